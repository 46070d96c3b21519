id: jpotdce_frame_layout
label: Frame Layout
category: '[JPOTDCE]'
flags:
- show_id
- python

parameters:
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '250000.0'
- id: frame_rate_hz
  label: Frame Rate (Hz)
  dtype: real
  default: '20.0'
- id: search_pilots
  label: Search Pilots
  dtype: int
  default: '1'
- id: designed_pilots
  label: Designed Pilots
  dtype: int
  default: '1'
- id: uplink_pilots
  label: Uplink Pilots
  dtype: int
  default: '1'
- id: users
  label: Users
  dtype: int
  default: '1'
- id: symbol_samples
  label: Symbol (samples)
  dtype: int
  default: '32'
  hide: part
- id: guard_samples
  label: Guard (samples)
  dtype: int
  default: '512'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0.0'
  hide: part
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: '0'
  hide: part
- id: pilot_interval_s
  label: Pilot Interval (s)
  dtype: real
  default: '0.0'
  hide: part
- id: stage_gap_s
  label: Stage Gap (s)
  dtype: raw
  default: None
  hide: part
- id: ofdm
  label: Narrowband OFDM
  dtype: bool
  default: 'False'
  hide: part
- id: burst_per_pilot
  label: Burst per Pilot
  dtype: bool
  default: 'False'
  hide: part
- id: data_symbols
  label: Data Symbols
  dtype: int
  default: '0'
  hide: part
- id: downlink_symbols
  label: Downlink Symbols
  dtype: int
  default: '0'
  hide: part

asserts:
- ${ sample_rate_hz >= 1 }
- ${ 0 < frame_rate_hz < sample_rate_hz }
- ${ 1 <= search_pilots <= 1024 }
- ${ 1 <= designed_pilots <= 1024 }
- ${ users <= uplink_pilots <= 1024 }
- ${ 1 <= users <= 64 }
- ${ 8 <= symbol_samples <= 1024 }
- ${ 64 <= guard_samples <= 65536 }
- ${ carrier_hz >= 0 }
- ${ subcarriers == 0 or 2 <= subcarriers <= 4096 }
- ${ pilot_interval_s >= 0 }
- ${ data_symbols >= 0 }
- ${ downlink_symbols >= 0 }

value: ${ jpotdce.FrameLayout(sample_rate_hz, frame_rate_hz, search_pilots, designed_pilots, uplink_pilots, users, symbol_samples, guard_samples, carrier_hz, subcarriers, pilot_interval_s, stage_gap_s, ofdm, burst_per_pilot, data_symbols, downlink_symbols) }

templates:
  imports: from gnuradio import jpotdce
  var_make: |-
    self.${id} = ${id} = jpotdce.FrameLayout(
        sample_rate_hz=${sample_rate_hz},
        frame_rate_hz=${frame_rate_hz},
        search_pilots=${search_pilots},
        designed_pilots=${designed_pilots},
        uplink_pilots=${uplink_pilots},
        users=${users},
        symbol_samples=${symbol_samples},
        guard_samples=${guard_samples},
        carrier_hz=${carrier_hz},
        subcarriers=${subcarriers},
        pilot_interval_s=${pilot_interval_s},
        stage_gap_s=${stage_gap_s},
        ofdm=${ofdm},
        burst_per_pilot=${burst_per_pilot},
        data_symbols=${data_symbols},
        downlink_symbols=${downlink_symbols},
    )

documentation: |-
  A variable that says what is sent when in each frame. Enter its ID as the
  Frame Layout of every other block.

  A frame holds, in this order: the search pilots (Stage 1), which go in all
  directions; a silent guard; the users' uplink pilots; any data; and the
  designed pilots (Stage 2), which are aimed at what Stage 1 found.

  Input:
    none

  Output:
    none

  Parameters:
    Sample Rate (Hz): the sample rate of each antenna. It must equal the radio's
      exactly. Default: 250000.
    Frame Rate (Hz): the number of frames a second. A frame is rounded to whole
      samples. Default: 20.
    Search Pilots: the number of pilots in Stage 1, P1. A calibration needs at
      least one for each antenna. Default: 1.
    Designed Pilots: the number of pilots in Stage 2, P2. Default: 1.
    Uplink Pilots: the number of pilots that each user sends, Q. It must be at
      least the number of users. Default: 1.
    Users: the number of users. They send at the same time, on orthogonal
      pilots. Default: 1.
    Symbol (samples): the length over which a narrowband pilot is correlated.
      Default: 32.
    Guard (samples): the silence after the search pilots, in which the noise is
      measured. It must cover the radio's loop delay, from sending a sample to
      receiving it. Default: 512.
    Carrier (Hz): the centre frequency, which turns Doppler shifts into speeds.
      0 means unknown. Default: 0.
    Subcarriers: the number of OFDM subcarriers, which fill the middle 80% of
      the band. With them the frame is wideband, and measures range and speed. 0
      is a narrowband frame, which measures angles. Default: 0.
    Pilot Interval (s): the time from one pilot of a stage to the next; 0 is
      back to back. A longer one measures speed more finely, but fast targets
      alias sooner. Default: 0.
    Stage Gap (s): the time from the end of the uplink pilots to Stage 2, in
      which its pilots must be designed. None puts Stage 2 at 90% of the frame.
    Narrowband OFDM: with True, narrowband pilots are sent as OFDM symbols too.
      Real radios need that. Default: False.
    Burst per Pilot: with True, pilots that have a Pilot Interval are each a
      timed burst, and no zeros are streamed between them. With False a stage is
      one burst. Default: False.
    Data Symbols: the number of symbols that each user sends in a frame, on each
      subcarrier. Default: 0.
    Downlink Symbols: the number of symbols that the base station sends in a
      frame, on each subcarrier. Each frame serves one user. Default: 0.

file_format: 1
