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
  A variable that says where the pilots lie in a frame. Give its ID to each
  block's Frame Layout.

  Input:
    none

  Output:
    none

  Parameters:
    Sample Rate (Hz): of each antenna.
    Frame Rate (Hz): the frame is rounded to whole samples.
    Search Pilots: P1. Calibrating needs at least as many as there are
      antennas.
    Designed Pilots: P2.
    Uplink Pilots: Q, at least one for each user.
    Users: on orthogonal uplink pilots.
    Symbol (samples): the samples over which a narrowband pilot is correlated.
    Guard (samples): silence after the search pilots, and the longest loop
      delay.
    Carrier (Hz): turns Doppler into a range rate; 0 if it is not known.
    Subcarriers: F, for range and speed; 0 is a narrowband frame.
    Pilot Interval (s): from one pilot of a stage to the next; 0 is back to
      back. A longer one measures speed more finely, over a smaller span.
    Stage Gap (s): from the uplink pilots' end to Stage 2; None puts that at
      90% of the frame.
    Narrowband OFDM: send narrowband pilots as OFDM too. Real radios need it.
    Burst per Pilot: send each spread pilot as a timed burst, with no zeros
      streamed between them.
    Data Symbols: what each user sends in a frame, on each subcarrier.
    Downlink Symbols: what the base station sends in a frame, on each
      subcarrier, to one user at a time.

file_format: 1
