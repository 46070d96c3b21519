id: jpotdce_display_window
label: JPOTDCE Display Window
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: show
  label: Show
  dtype: bool
  default: 'True'

inputs:
- domain: message
  id: results
- domain: message
  id: prompts
  optional: true

asserts:
- ${ show in (False, True) }

templates:
  imports: from gnuradio import jpotdce
  make: jpotdce.display_window(show=${show})

documentation: |-
  Shows the detections, tracks and transmit beams in a window of its own. The
  window is a separate process, so drawing does not hold up the other blocks,
  and it works in a No GUI flowgraph too. With no screen, or once the window is
  closed, the flowgraph runs on without it.

  Input:
    results: from Base Station or Worker Link.
    prompts: from Base Station, to show the instructions of a calibration.

  Output:
    none

  Parameters:
    Show: with False, no window opens. Default: True.

file_format: 1
