id: jpotdce_direction_finder
label: Direction Finder
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 1e6
- id: result_rate_hz
  label: Results a Second
  dtype: real
  default: '10.0'
- id: shape
  label: Shape
  dtype: string
  default: line
  options:
  - line
  - circle
  - positions
- id: spacing_wavelengths
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: ${ 'none' if shape == 'line' else 'all' }
- id: radius_wavelengths
  label: Radius (wavelengths)
  dtype: real
  default: '0.35'
  hide: ${ 'none' if shape == 'circle' else 'all' }
- id: positions_wavelengths
  label: Positions (wavelengths)
  dtype: raw
  default: None
  hide: ${ 'none' if shape == 'positions' else 'all' }
- id: band_hz
  label: Band (Hz)
  dtype: raw
  default: None
- id: reference
  label: Take Reference
  dtype: bool
  default: 'False'
- id: reference_angle_deg
  label: Reference Angle (deg)
  dtype: real
  default: '0.0'
  hide: part
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: part
- id: array_error_db
  label: Array Error (dB)
  dtype: real
  default: '-25.0'
  hide: part
- id: keep_dc
  label: Keep DC
  dtype: bool
  default: 'False'
  hide: part
- id: reference_elevation_deg
  label: Reference Elevation (deg)
  dtype: real
  default: '0.0'
  hide: ${ 'all' if shape == 'line' else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- domain: message
  id: reference
  optional: true

outputs:
- domain: message
  id: sources
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ result_rate_hz > 0 and 16 <= sample_rate_hz / result_rate_hz <= 2**24 / antennas }
- ${ shape in ('line', 'circle', 'positions') }
- ${ shape != 'positions' or (positions_wavelengths is not None and len(positions_wavelengths) == antennas) }
- ${ band_hz is None or -sample_rate_hz / 2 <= band_hz[0] < band_hz[1] <= sample_rate_hz / 2 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.direction_finder(
        antennas=${antennas},
        sample_rate_hz=${sample_rate_hz},
        result_rate_hz=${result_rate_hz},
        shape=${shape},
        spacing_wavelengths=${spacing_wavelengths},
        radius_wavelengths=${radius_wavelengths},
        positions_wavelengths=${positions_wavelengths},
        band_hz=${band_hz},
        reference=${reference},
        reference_angle_deg=${reference_angle_deg},
        calibration=${calibration},
        array_error_db=${array_error_db},
        keep_dc=${keep_dc},
        reference_elevation_deg=${reference_elevation_deg},
    )
  callbacks:
  - set_band_hz(${band_hz})
  - set_reference_angle_deg(${reference_angle_deg})
  - set_reference(${reference})

documentation: |-
  Estimates how many unknown signals reach an antenna array, and from which
  directions. It only listens, and needs no pilots and no time tags. Real
  receivers have unknown phases, so take a reference or give a calibration
  before you trust the angles.

  Input:
    streams: the complex samples of each antenna, in the array's order.
    reference: any message acts as Take Reference does. The pair (angle_deg .
      number) also gives the angle of the reference source.

  Output:
    sources: a dictionary for each window of samples, with each source's
      angle_deg, std_deg, probability and power_db. Connect Direction Display or
      Message Debug.

  Parameters:
    Antennas: the number of input streams, from 2 to 1024. Default: 4.
    Sample Rate (Hz): the sample rate of each stream. Default: 1e6.
    Results a Second: how often a result comes. Each uses the window of samples
      since the last one, so a lower rate finds weaker signals. Default: 10.
    Shape: "line" is evenly spaced, with angles from broadside that are positive
      on antenna 0's side. "circle" has antenna 0 at 0 degrees and the rest
      counter-clockwise. "positions" is any other array. All but a line also
      give elevation. Default: line.
    Spacing (wavelengths): the distance between neighbouring antennas of a line.
      Default: 0.5.
    Radius (wavelengths): the radius of a circle. Default: 0.35.
    Positions (wavelengths): a list with (x, y) or (x, y, z) for each antenna.
      Angles run from +x toward +y, and z is up. Default: None.
    Band (Hz): the frequencies to use, as (low, high) offsets from the carrier.
      None uses all.
    Take Reference: when this turns True, the receivers' gains, phases and time
      offsets are measured on one source in a known direction. That source must
      be alone, and stay on for four windows. If it is True from the start, the
      first window is used. Default: False.
    Reference Angle (deg): the direction of that source. Default: 0.
    Calibration: a file from `jpotdce calibrate`, which is used until a
      reference is taken. Empty corrects nothing.
    Array Error (dB): the power by which the array's response departs from an
      ideal one, relative to the signal. Raise it if a strong source brings
      false weak ones with it. Default: -25.
    Keep DC: with True, a constant in the samples is taken for a carrier at the
      centre frequency, and never removed as the receivers' DC offset.
      Default: False.
    Reference Elevation (deg): the reference source's angle above the horizon.
      Default: 0.

file_format: 1
