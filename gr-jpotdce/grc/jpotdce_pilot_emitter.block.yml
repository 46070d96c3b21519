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
  Sends each frame's pilots as timed bursts: omnidirectional ones, then those
  that the worker has designed. If they miss their slot, search pilots go out
  instead.

  Input:
    clock: the radio's time, from Frame Capture.
    pilots: designed pilots, from Worker Link.
    calibrated: the name of a calibration file to use from then on.
    downlink: PDUs of complex symbols, for the user that their metadata names.

  Output:
    stream: bursts tagged tx_sob, tx_time and tx_eob, for the emulator or a
      USRP sink.
    sent: what each burst held, for Frame Capture.

  Parameters:
    Antennas: M, the length of the stream's vectors.
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Scheme: the same for emitter and link. Run jpotdce and jdsdr in lockstep:
      they take seconds.
    Seed: fixes all that is random.
    Lockstep: the emulated clock waits for the worker. Set it alike on
      emitter, emulator and link.
    Amplitude Limit (full scale): no antenna sends more. The pilot's power is
      kept if that fits.
    Calibration File: from `jpotdce calibrate`; the same for emitter, capture
      and recorder.
    Calibrating: sound the array until calibrated comes. Base Station sets it.

file_format: 1
