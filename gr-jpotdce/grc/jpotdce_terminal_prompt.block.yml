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
  Answers each prompt of a guided calibration, which Base Station prints, when
  Enter is pressed. Run the flowgraph from a terminal, with Run Options set to
  Run to Completion, so that nothing else reads the keyboard.

  Input:
    prompts: from Base Station.

  Output:
    ready: back to Base Station.

  Parameters:
    none

file_format: 1
