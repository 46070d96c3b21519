id: jpotdce_user_station
label: User Station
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
- id: loop_delay_samples
  label: Loop Delay (samples)
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  label: radio
  dtype: complex
- domain: stream
  label: symbols
  dtype: complex

outputs:
- domain: stream
  label: bursts
  dtype: complex
- domain: stream
  label: symbols
  dtype: complex
- domain: message
  id: status
  optional: true

asserts:
- ${ 0 <= user < 64 }
- ${ amplitude > 0 }
- ${ loop_delay_samples is None or 0 <= loop_delay_samples <= 4096 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.user_station(
        layout=${layout},
        user=${user},
        amplitude=${amplitude},
        loop_delay_samples=${loop_delay_samples},
    )

documentation: |-
  A user on a radio with a clock of its own. It locks to the base station's
  pilots, sends in its slot, and receives the downlink. Put it between a
  one-channel USRP Source and Sink.

  Input:
    radio: the received stream, tagged rx_time.
    symbols: those to send, of power one. A frame takes the layout's Data
      Symbols on each subcarrier, and is filled up with zeros.

  Output:
    bursts: tagged tx_sob, tx_time and tx_eob. There are none until it is locked.
    symbols: the downlink's, equalised. A frame's first is tagged frame.
    status: a dictionary, twice a frame, with state, clock_ppm and snr_db.

  Parameters:
    Frame Layout: the same as the base station's, with its carrier.
    User: which of the layout's users this is, counted from 0.
    Amplitude: the bursts' RMS. Keep 1 for the emulator; a radio needs about
      0.25, since OFDM data has peaks.
    Loop Delay (samples): from sending a sample to hearing it. With None it is
      measured, for which the radio must hear itself.

file_format: 1
