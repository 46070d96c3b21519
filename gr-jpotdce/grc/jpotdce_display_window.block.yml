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
  Opens the display in a process of its own, so that drawing takes no time
  from the other blocks. It works in a No GUI flowgraph too. With no screen,
  or once the window is closed, the flowgraph runs without it.

  Input:
    results: from Base Station or Worker Link.
    prompts: from Base Station, to show the steps of a calibration.

  Output:
    none

  Parameters:
    Show: whether to open the window.

file_format: 1
