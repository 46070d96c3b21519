id: jpotdce_recorder
label: Recorder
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
- id: path
  label: Recording
  dtype: file_save
  default: ''
- id: whole_stream
  label: Whole Stream
  dtype: bool
  default: 'False'
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  hide: part
- id: max_frames
  label: Max Frames
  dtype: int
  default: '0'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: part
- id: keep_data
  label: Keep Data Slot
  dtype: bool
  default: 'True'
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
- domain: message
  id: results
- domain: message
  id: calibrated
  optional: true

outputs:
- domain: message
  id: recorded
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ spacing_wavelengths > 0 }
- ${ max_frames >= 0 }
- ${ carrier_hz >= 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.recorder(
        antennas=${antennas},
        layout=${layout},
        spacing_wavelengths=${spacing_wavelengths},
        path=${path},
        whole_stream=${whole_stream},
        overwrite=${overwrite},
        max_frames=${max_frames},
        carrier_hz=${carrier_hz},
        calibration=${calibration},
        keep_data=${keep_data},
    )

documentation: |-
  Writes the stream to SigMF, with each frame's pilots, result and truth.
  Completed frames survive a crash or a full disk.

  Input:
    stream: the received stream.
    results: from Worker Link; without one, Frame Capture's observations.
    calibrated: from Base Station. The recording begins again with that
      calibration.

  Output:
    recorded: the same messages, once their frames are on disk.

  Parameters:
    Antennas: M, the length of the stream's vectors.
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Spacing (wavelengths): between neighbouring antennas.
    Recording: the files' stem. Empty records nothing.
    Whole Stream: keep every sample, and not only the pilot slots.
    Overwrite: replace an existing recording.
    Max Frames: close the recording after this many; 0 is never.
    Carrier (Hz): gives the recording its geometry in metres; 0 takes the
      layout's.
    Calibration File: from `jpotdce calibrate`; the same for emitter, capture
      and recorder.
    Keep Data Slot: keep the users' data too, if the layout has any.

file_format: 1
