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
  Outputs each frame's estimated channels as PDUs of complex floats, which stock
  blocks such as PDU to Tagged Stream can read. The values go row by row, and
  the metadata has frame and shape. A dropped frame gives no PDU.

  Input:
    results: from Base Station or Worker Link.

  Output:
    radar: the channel from the M transmit antennas to the M receive antennas,
      as an M by M matrix. A wideband frame has one for each subcarrier.
    uplink: the channel from a user to the M antennas, for each user and
      subcarrier.

  Parameters:
    none

file_format: 1
