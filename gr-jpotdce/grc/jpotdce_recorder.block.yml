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
  Records the received stream as SigMF, with each frame's pilots, result and any
  true scene. Play it with `jpotdce replay`, `jpotdce display` or Replay Source.
  Finished frames survive a crash or a full disk.

  Input:
    stream: the received samples, tagged rx_time.
    results: from Base Station or Worker Link. To record without estimating,
      connect Frame Capture's observations here.
    calibrated: from Base Station. The recording begins again with the new
      calibration.

  Output:
    recorded: the messages from results, each once its frame is on disk.

  Parameters:
    Antennas: the number of antennas in the array, M, from 2 to 1024. Each
      stream item is a vector of M samples. Default: 64.
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Spacing (wavelengths): the distance between neighbouring antennas, which
      stand evenly on a line. Default: 0.5.
    Recording: the path without an ending. NAME.sigmf-meta and NAME.sigmf-data
      are written. Empty records nothing.
    Whole Stream: with True, keep every sample. With False, keep only the slots,
      the parts of a frame that hold pilots or data. Default: False.
    Overwrite: with True, replace an existing recording. Default: False.
    Max Frames: close the recording after this many frames. 0 sets no limit.
      Default: 0.
    Carrier (Hz): the centre frequency, with which the antennas' positions are
      stored in metres. 0 takes the layout's. Default: 0.
    Calibration File: a file from `jpotdce calibrate` or a Base Station, with
      the radios' delay, leakage and gains. Give Pilot Emitter, Frame Capture
      and Recorder the same one. Empty corrects nothing.
    Keep Data Slot: with True, keep the samples of the users' data too, if the
      layout has Data Symbols. Default: True.

file_format: 1
