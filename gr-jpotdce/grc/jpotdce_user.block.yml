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
  Frames complex symbols behind one user's pilots, as timed bursts for the
  Channel Emulator or a second radio on the same clock.

  Input:
    stream: symbols of power one, one sample each. A frame takes the layout's
      Data Symbols on each subcarrier, and carries zeros if there are none.
    sent: from Base Station or Pilot Emitter. It sends in each frame announced.

  Output:
    stream: bursts tagged tx_sob, tx_time and tx_eob.

  Parameters:
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    User: which of the layout's users this is, counted from 0.
    Amplitude: the bursts' RMS. Keep 1 for the emulator; a radio needs about
      0.25, since OFDM data has peaks.
    Start (s): with no base station to follow, send in every frame from this
      time on the radio's clock. None follows the sent port.

file_format: 1
