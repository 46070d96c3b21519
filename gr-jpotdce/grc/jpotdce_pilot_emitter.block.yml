id: jpotdce_pilot_emitter
label: Pilot Emitter
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
  hide: part
- id: layout
  label: Frame Layout
  dtype: raw
  default: None
  hide: part
- id: scheme
  label: Scheme
  dtype: string
  default: default
  options:
  - default
  - jpotdce
  - jpotdce-direct
  - jdsdr
  - jdrp
  - sd-sbi
  - sd-mlts
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: lockstep
  label: Lockstep
  dtype: bool
  default: 'False'
- id: amplitude_limit
  label: Amplitude Limit (full scale)
  dtype: real
  default: '1.0'
  hide: part
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: part
- id: calibrating
  label: Calibrating
  dtype: bool
  default: 'False'
  hide: all

inputs:
- domain: message
  id: clock
- domain: message
  id: pilots
  optional: true
- domain: message
  id: calibrated
  optional: true
- domain: message
  id: downlink
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
- domain: message
  id: sent

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ seed >= 0 }
- ${ amplitude_limit > 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.pilot_emitter(
        antennas=${antennas},
        layout=${layout},
        scheme=${scheme},
        seed=${seed},
        lockstep=${lockstep},
        amplitude_limit=${amplitude_limit},
        calibration=${calibration},
        calibrating=${calibrating},
    )

documentation: |-
  Sends the base station's pilots, as timed bursts. Base Station contains this
  block.

  Each frame has two stages. Stage 1 sends search pilots in all directions.
  Stage 2 sends pilots that a worker, a separate process that runs the
  estimator, has designed from Stage 1's echoes. If those come too late, search
  pilots go out in their place or, with tracking, the newest earlier design.

  Input:
    clock: the radio's time, from Frame Capture.
    pilots: the designed pilots, from Worker Link.
    calibrated: the name of a calibration file to use from then on.
    downlink: PDUs of complex symbols of mean power 1, to send to the user whose
      number is under the key "user" in their metadata, or else to user 0. The
      layout needs Downlink Symbols.

  Output:
    stream: bursts tagged tx_sob, tx_time and tx_eob, for a USRP Sink or the
      Channel Emulator.
    sent: the pilots that each burst held, for Frame Capture and any User
      blocks.

  Parameters:
    Antennas: the number of antennas in the array, M, from 2 to 1024. Each
      stream item is a vector of M samples. Default: 64.
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Scheme: chooses the search pilots. Give Worker Link the same one. "default"
      is ours; the others are the paper's method and its baselines
      (docs/paper.md).
    Seed: the seed of the random numbers that this block draws. Default: 0.
    Lockstep: with True, emulated time stands still until the worker (the
      process that estimates) has answered, so no frame is late and a seed fixes
      the run. Set it alike on Pilot Emitter, Channel Emulator and Worker Link.
      Leave it False with real radios. Default: False.
    Amplitude Limit (full scale): the largest sample that any antenna may send.
      The power that this cuts off goes to the other antennas, if they have
      room. Default: 1.
    Calibration File: a file from `jpotdce calibrate` or a Base Station, with
      the radios' delay, leakage and gains. Give Pilot Emitter, Frame Capture
      and Recorder the same one. Empty corrects nothing.
    Calibrating: with True, send orthogonal pilots for a calibration until a
      message comes on calibrated. Base Station sets this itself.
      Default: False.

file_format: 1
