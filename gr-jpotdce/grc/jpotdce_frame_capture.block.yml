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
  Turns the received stream into the observations that the estimator takes. It
  finds each frame's pilots by the stream's time tags, demodulates them,
  measures the noise, and corrects the users' timing and frequency offsets. Base
  Station contains this block.

  Input:
    stream: the received samples, tagged rx_time.
    async_msgs: from the USRP Sink or Channel Emulator. It tells of bursts that
      were sent too late, whose frames are then dropped.
    sent: from Pilot Emitter, the pilots that went out. Behind a Replay Source,
      leave it open.

  Output:
    observations: for Worker Link, two messages a frame: after the search pilots
      (Stage 1) and after the designed pilots (Stage 2). For a broken frame they
      give the reason.
    clock: the radio's time, for Pilot Emitter.
    data: the received samples of the users' data, for Uplink Combiner.

  Parameters:
    Antennas: the number of antennas in the array, M, from 2 to 1024. Each
      stream item is a vector of M samples. Default: 64.
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Spacing (wavelengths): the distance between neighbouring antennas, which
      stand evenly on a line. Default: 0.5.
    Calibration File: a file from `jpotdce calibrate` or a Base Station, with
      the radios' delay, leakage and gains. Give Pilot Emitter, Frame Capture
      and Recorder the same one. Empty corrects nothing.

file_format: 1
