id: jpotdce_user_radio
label: Emulated User Radio
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: user
  label: User
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: message
  id: air

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 0 <= user < 64 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.user_radio(
        user=${user},
        seed=${seed},
    )

documentation: |-
  Stands in for a user's USRP Source. The Channel Emulator's scene needs a
  [[user]] table for that user, and its User Streams must include it.

  Input:
    air: from the Channel Emulator.

  Output:
    stream: what the user's radio receives, on its own clock, tagged rx_time.

  Parameters:
    User: which of the layout's users this is, counted from 0.
    Seed: fixes its noise.

file_format: 1
