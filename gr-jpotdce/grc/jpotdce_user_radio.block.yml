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
  Simulates the receiver of a user that has its own radio, in place of the USRP
  Source before a User Station. The Channel Emulator's scene needs a [[user]]
  table for that user, and its User Streams must be greater than the user's
  number.

  Input:
    air: from the Channel Emulator.

  Output:
    stream: the samples that the user receives, tagged rx_time by its own clock.

  Parameters:
    User: which of the layout's users this is, counted from 0. Default: 0.
    Seed: the seed of the receiver's noise. Default: 0.

file_format: 1
