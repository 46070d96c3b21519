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
  Shows posteriors, detections, beams and the loop's health in a QT GUI
  flowgraph. It draws the newest frame and skips the rest.

  Input:
    results: from Worker Link.

  Output:
    none

  Parameters:
    GUI Hint: where the display goes in the window. Rows share the height
      equally, so let it span many.

file_format: 1
