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
  Prints results to standard output, scored against the truth if there is one.

  Input:
    results: from Worker Link.

  Output:
    none

  Parameters:
    Style: a table for people, a JSON line for every frame, or the radio's levels and leak.
    Interval (s): between the table's lines; 0 prints every frame.

file_format: 1
