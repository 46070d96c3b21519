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

asserts:
- ${ sample_rate_hz >= 1 }
- ${ 0 < frame_rate_hz < sample_rate_hz }
- ${ 1 <= search_pilots <= 1024 }
- ${ 1 <= designed_pilots <= 1024 }
- ${ users <= uplink_pilots <= 1024 }
- ${ 1 <= users <= 64 }
- ${ 8 <= symbol_samples <= 1024 }
- ${ 64 <= guard_samples <= 65536 }

value: ${ jpotdce.FrameLayout(sample_rate_hz, frame_rate_hz, search_pilots, designed_pilots, uplink_pilots, users, symbol_samples, guard_samples) }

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
    Search Pilots: P1. To record for a calibration, set it to the number of
      antennas.
    Designed Pilots: P2.
    Uplink Pilots: Q, at least one for each user.
    Users: on orthogonal uplink pilots.
    Symbol (samples): length of the sequence that carries one pilot.
    Guard (samples): silence after the search pilots, and the longest loop
      delay.

file_format: 1
