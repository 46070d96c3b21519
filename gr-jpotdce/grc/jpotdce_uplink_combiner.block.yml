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
  Recovers each user's data symbols from the array. It separates the users by
  MMSE combining with the same frame's channel estimate, and follows each user's
  phase through the frame. Connect a Constellation Decoder to each output.

  Input:
    data: from Base Station or Frame Capture.
    results: from Base Station or Worker Link, for the channel estimates.

  Output:
    streams: each user's symbols, at the scale at which they were sent. A
      frame's first symbol is tagged frame, frame_start, channel (estimate or
      least_squares) and user_state (heard, not heard, off frequency, early or
      late). A frame that cannot be read holds zeros.

  Parameters:
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Max Wait (frames): how many frames to wait for a channel estimate. After
      that, or if the frame was dropped, a least-squares estimate from the
      pilots is used. Default: 8.

file_format: 1
