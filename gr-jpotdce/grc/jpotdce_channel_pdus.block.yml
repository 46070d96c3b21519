id: jpotdce_channel_pdus
label: Channel PDUs
category: '[JPOTDCE]'
flags:
- python

parameters: []

inputs:
- domain: message
  id: results

outputs:
- domain: message
  id: radar
  optional: true
- domain: message
  id: uplink
  optional: true

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.channel_pdus()

documentation: |-
  Turns each result's estimated channels into PDUs of complex floats, which
  stock blocks such as PDU to Tagged Stream can read. The values go row by row,
  and the metadata has frame and shape.

  Input:
    results: from Base Station or Worker Link.

  Output:
    radar: M by M, for each subcarrier if there are any.
    uplink: M, for each user and subcarrier.

  Parameters:
    none

file_format: 1
