id: jpotdce_direction_display
label: Direction Display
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
  id: sources

templates:
  imports: |-
    from gnuradio import jpotdce
    import jpotdce_apps
  make: |-
    <% win = 'self._%s_win' % id %>\
    jpotdce.direction_display()
    ${win} = jpotdce_apps.display_for(self.${id})
    ${gui_hint() % win}

documentation: |-
  Shows a Direction Finder's results in a QT GUI flowgraph: the power against
  angle, the bearings over time, the newest sources and any warnings. An array
  that is not a line also gets a compass.

  Input:
    sources: from Direction Finder.

  Output:
    none

  Parameters:
    GUI Hint: where the display goes in the window, as row, column, row span,
      column span. Rows share the height equally, so let it span many.

file_format: 1
