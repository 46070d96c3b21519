id: jpotdce_replay_source
label: Replay Source
category: '[JPOTDCE]'
flags:
- python
- throttle

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
  hide: part
- id: path
  label: Recording
  dtype: file_open
  default: ''
- id: speed
  label: Speed (times real time)
  dtype: real
  default: '1.0'

inputs:
- domain: message
  id: results

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
- domain: message
  id: truth
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ speed >= 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.replay_source(
        antennas=${antennas},
        path=${path},
        speed=${speed},
    )

documentation: |-
  Plays a recording's pilot slots into Frame Capture. Put Worker Link in
  lockstep, so that no frame is dropped.

  Input:
    results: from Worker Link, so that the replay never runs far ahead of it.

  Output:
    stream: the slots. Their tags bring the recording's layout, spacing,
      calibration and pilots.
    truth: each frame's scene, if it was emulated.

  Parameters:
    Antennas: M, the length of the stream's vectors.
    Recording: either file of a recording, or their stem.
    Speed (times real time): 0 is as fast as the worker goes.

file_format: 1
