id: jpotdce_user
label: User
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: layout
  label: Frame Layout
  dtype: raw
  default: None
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
- id: amplitude
  label: Amplitude
  dtype: real
  default: '1.0'
  hide: part
- id: start_s
  label: Start (s)
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: sent
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 0 <= user < 64 }
- ${ amplitude > 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.user(
        layout=${layout},
        user=${user},
        amplitude=${amplitude},
        start_s=${start_s},
    )

documentation: |-
  Sends one user's uplink pilots and data symbols, as timed bursts for the
  Channel Emulator or for a radio that shares the base station's clock. For a
  radio with a clock of its own, use User Station.

  Input:
    stream: complex symbols of mean power 1, one sample each, as from a
      Constellation Encoder. A frame takes the layout's Data Symbols on each
      subcarrier, and carries zeros if none are waiting.
    sent: from Base Station or Pilot Emitter. The user sends in each frame that
      is announced here.

  Output:
    stream: bursts tagged tx_sob, tx_time and tx_eob.

  Parameters:
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    User: which of the layout's users this is, counted from 0. Default: 0.
    Amplitude: the RMS amplitude of the bursts, where 1 is full scale. Keep 1
      for the emulator. A radio needs about 0.25, since OFDM data has high
      peaks. Default: 1.
    Start (s): a time on the radio's clock, from which to send in every frame.
      Use it where the base station is in another flowgraph. None follows the
      sent input.

file_format: 1
