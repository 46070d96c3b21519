id: jpotdce_uplink_combiner
label: Uplink Combiner
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: layout
  label: Frame Layout
  dtype: raw
  default: None
  hide: part
- id: max_wait_frames
  label: Max Wait (frames)
  dtype: int
  default: '8'
  hide: part

inputs:
- domain: message
  id: data
- domain: message
  id: results
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ layout.users if layout else 1 }

asserts:
- ${ 0 <= max_wait_frames <= 64 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.uplink_combiner(
        layout=${layout},
        max_wait_frames=${max_wait_frames},
    )

documentation: |-
  Parts the users' data by MMSE with each frame's own channel estimate, and
  follows each user's phase through the slot.

  Input:
    data: from Base Station or Frame Capture.
    results: from Base Station or Worker Link.

  Output:
    streams: each user's symbols, at the scale sent. A frame's first symbol is
      tagged frame, frame_start, channel (estimate or least_squares) and
      user_state (heard, not heard, off frequency, early or late). A frame
      that would be noise holds zeros.

  Parameters:
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Max Wait (frames): a frame whose result has not come after this many more
      is combined with least squares, as is one that was dropped.

file_format: 1
