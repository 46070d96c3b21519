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
  Finds the directions of unknown signals, and infers their number. It needs no
  pilots and no time tags.

  Input:
    A complex stream from each antenna, in the array's order.
    reference: any message takes a reference. The pair (angle_deg . number)
      also says where its source is.

  Output:
    sources: a dictionary for each window, for Direction Display or Message Debug.

  Parameters:
    Antennas: how many streams there are.
    Sample Rate (Hz): of each stream.
    Results a Second: each is from all the samples since the last.
    Shape: a line, with antenna 0 toward positive angles; a circle, with antenna 0
      at 0 degrees and the rest counter-clockwise; or any positions. All but a
      line also give elevation.
    Spacing (wavelengths): between a line's antennas.
    Radius (wavelengths): of a circle.
    Positions (wavelengths): a list of (x, y) or (x, y, z). Angles run from +x
      toward +y, and z is up.
    Band (Hz): (low, high) as offsets from the carrier, or None for all of it.
    Take Reference: as this turns true, the receivers' gains, phases and offsets are
      measured on one source, which must stay on for four windows. If it is true
      from the start, the first window is used.
    Reference Angle (deg): where that source is.
    Reference Elevation (deg): how far over the horizon it is.
    Calibration: a file from `jpotdce calibrate`, used until a reference is taken.
    Array Error (dB): how far under the signal the array departs from an ideal one.
    Keep DC: take the constant part for a carrier at the centre.

file_format: 1
