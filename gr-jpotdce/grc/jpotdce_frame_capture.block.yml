id: jpotdce_frame_capture
label: Frame Capture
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
- id: spacing_wavelengths
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: part
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: sent
  optional: true

outputs:
- domain: message
  id: observations
- domain: message
  id: clock
  optional: true
- domain: message
  id: data
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ spacing_wavelengths > 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.frame_capture(
        antennas=${antennas},
        layout=${layout},
        spacing_wavelengths=${spacing_wavelengths},
        calibration=${calibration},
    )

documentation: |-
  Finds the slots from time tags, demodulates each pilot, measures the noise
  in the guard, and corrects the uplink's offsets.

  Input:
    stream: the received stream.
    async_msgs: the radio's reports, so that a burst that came too late is not
      used.
    sent: from Pilot Emitter. A replay needs none.

  Output:
    observations: Stage 1 and Stage 2 of each frame, or why it is broken.
    clock: the radio's time, for Pilot Emitter.
    data: each frame's data slot, for Uplink Combiner.

  Parameters:
    Antennas: M, the length of the stream's vectors.
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Spacing (wavelengths): between neighbouring antennas.
    Calibration File: from `jpotdce calibrate`; the same for emitter, capture
      and recorder.

file_format: 1
