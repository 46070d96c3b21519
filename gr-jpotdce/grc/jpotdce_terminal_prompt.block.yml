id: jpotdce_terminal_prompt
label: Terminal Prompt
category: '[JPOTDCE]'
flags:
- python

parameters: []

inputs:
- domain: message
  id: prompts

outputs:
- domain: message
  id: ready

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.terminal_prompt()

documentation: |-
  Lets you step through a calibration with the Enter key. Base Station prints
  what to do, and this block tells it when you press Enter. Run the flowgraph
  from a terminal, with Run Options set to Run to Completion, so that nothing
  else reads the keyboard.

  Input:
    prompts: from Base Station.

  Output:
    ready: back to Base Station.

  Parameters:
    none

file_format: 1
