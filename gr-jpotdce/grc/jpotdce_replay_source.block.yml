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
  Plays a recording from Recorder or `jpotdce demo --record` into Frame Capture,
  in place of a radio. Set Lockstep on Worker Link, so that it waits for every
  estimate and drops no frame.

  Input:
    results: from Worker Link, so that the replay stays at most four frames
      ahead of the estimates.

  Output:
    stream: the recorded samples. Their tags give Frame Capture the recording's
      layout, spacing, calibration and pilots.
    truth: each frame's true scene, if the recording is of the emulator.

  Parameters:
    Antennas: the number of antennas, which must be that of the recording.
      Default: 64.
    Recording: the .sigmf-meta or .sigmf-data file, or their path without the
      ending.
    Speed (times real time): the pace of the replay. 0 is as fast as the
      estimates come. Default: 1.

file_format: 1
