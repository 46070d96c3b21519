id: jpotdce_display_sink
label: JPOTDCE Display
category: '[JPOTDCE]'
flags:
- python
- need_qt_gui

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: results

templates:
  imports: |-
    from gnuradio import jpotdce
    import jpotdce_apps
  make: |-
    <% win = 'self._%s_win' % id %>\
    jpotdce.display_sink()
    ${win} = jpotdce_apps.display_for(self.${id})
    ${gui_hint() % win}

documentation: |-
  Shows the results in a QT GUI flowgraph: the detections and tracks, the
  probability of a target at each angle, the transmit beams, and how many frames
  were on time. It draws the newest frame and skips the rest. If drawing makes
  frames late, use JPOTDCE Display Window instead.

  Input:
    results: from Base Station or Worker Link.

  Output:
    none

  Parameters:
    GUI Hint: where the display goes in the window, as row, column, row span,
      column span. Rows share the height equally, so let it span many.

file_format: 1
