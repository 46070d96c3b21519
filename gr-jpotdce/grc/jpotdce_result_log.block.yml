id: jpotdce_result_log
label: Result Log
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: style
  label: Style
  dtype: string
  default: table
  options:
  - table
  - json
  - bench
- id: interval_s
  label: Interval (s)
  dtype: real
  default: '1.0'
  hide: part

inputs:
- domain: message
  id: results

asserts:
- ${ style in ('table', 'json', 'bench') }
- ${ interval_s >= 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.result_log(
        style=${style},
        interval_s=${interval_s},
    )

documentation: |-
  Prints the results to standard output. With an emulated scene, they are scored
  against the truth. Each kind of warning goes to standard error once.

  Input:
    results: from Base Station or Worker Link.

  Output:
    none

  Parameters:
    Style: "table" prints a line now and then, and totals at the end. "json"
      prints a JSON line for every frame. "bench" is for setting a radio's
      gains: it prints the receive levels, the headroom, and the leakage from
      transmitter to receiver. Default: table.
    Interval (s): the time between the lines of table or bench. 0 prints every
      frame. Default: 1.

file_format: 1
