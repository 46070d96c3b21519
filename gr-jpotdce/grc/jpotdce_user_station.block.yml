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
  A user on a radio with a clock of its own. It synchronises to the base
  station's pilots, sends its own pilots and data at the right time, and
  receives the downlink. Put it between a one-channel USRP Source and USRP Sink.

  Input:
    radio: the received samples, tagged rx_time.
    symbols: the complex symbols to send, of mean power 1. A frame takes the
      layout's Data Symbols on each subcarrier, and is filled up with zeros.

  Output:
    bursts: for the USRP Sink, tagged tx_sob, tx_time and tx_eob. No data is
      sent until the station is synchronised.
    symbols: the downlink's symbols, equalised. A frame's first is tagged frame.
    status: a dictionary, twice a frame, with state, clock_ppm (the offset
      between the two clocks) and snr_db.

  Parameters:
    Frame Layout: the ID of a Frame Layout variable with the same values as the
      base station's. Set its Carrier. Default: None.
    User: which of the layout's users this is, counted from 0. Default: 0.
    Amplitude: the RMS amplitude of the bursts, where 1 is full scale. Keep 1
      for the emulator. A radio needs about 0.25, since OFDM data has high
      peaks. Default: 1.
    Loop Delay (samples): the radio's delay from sending a sample to receiving
      it. With None it is measured, for which the radio must receive its own
      bursts.

file_format: 1
