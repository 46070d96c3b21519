id: jpotdce_base_station
label: Base Station
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: layout
  label: Frame Layout
  dtype: raw
  default: None
  hide: part
- id: spacing_wavelengths
  label: Spacing (wavelengths)
  dtype: real
  default: '0.5'
  hide: part
- id: calibration
  label: Calibration File
  dtype: string
  default: ''
- id: calibrate
  label: Calibrate First
  dtype: bool
  default: 'False'
- id: vectors
  label: Vector Ports
  dtype: bool
  default: 'False'
  hide: part
- id: scheme
  label: Scheme
  dtype: string
  default: default
  options:
  - default
  - jpotdce
  - jpotdce-direct
  - jdsdr
  - jdrp
  - sd-sbi
  - sd-mlts
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: lockstep
  label: Lockstep
  dtype: bool
  default: 'False'
  hide: part
- id: amplitude_limit
  label: Amplitude Limit
  dtype: real
  default: '1.0'
  hide: part
- id: endpoints
  label: Endpoints
  dtype: string
  default: ''
  category: Link
  hide: part
- id: start_worker
  label: Start Worker
  dtype: bool
  default: 'True'
  category: Link
  hide: part
- id: server_key
  label: Server Key
  dtype: file_open
  default: ''
  category: Link
  hide: part
- id: client_key
  label: Client Key
  dtype: file_open
  default: ''
  category: Link
  hide: part
- id: reflector_deg
  label: Reflector (deg)
  dtype: real
  default: '0.0'
  hide: ${ 'part' if calibrate else 'all' }
- id: check_deg
  label: Check (deg)
  dtype: real
  default: '25.0'
  hide: ${ 'part' if calibrate else 'all' }
- id: reflector_range_m
  label: Reflector Range (m)
  dtype: raw
  default: None
  hide: ${ 'part' if calibrate else 'all' }
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  hide: ${ 'part' if calibrate else 'all' }
- id: designer
  label: Designer
  dtype: string
  default: ''
  hide: part
- id: tracking
  label: Tracking
  dtype: bool
  default: 'False'
- id: reflector_dbsm
  label: Reflector RCS (dBsm)
  dtype: raw
  default: None
  hide: ${ 'part' if calibrate else 'all' }
- id: false_alarm_rate
  label: False Alarm Rate
  dtype: real
  default: '0.08'
- id: largest_object_m
  label: Largest Object (m)
  dtype: raw
  default: None
  hide: ${ 'part' if tracking else 'all' }
- id: top_speed_m_per_s
  label: Top Speed (m/s)
  dtype: raw
  default: None
  hide: ${ 'part' if tracking else 'all' }

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vectors else 1 }
  multiplicity: ${ 1 if vectors else antennas }
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: truth
  optional: true
- domain: message
  id: ready
  optional: true
- domain: message
  id: downlink
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vectors else 1 }
  multiplicity: ${ 1 if vectors else antennas }
- domain: message
  id: results
  optional: true
- domain: message
  id: prompts
  optional: true
- domain: message
  id: sent
  optional: true
- domain: message
  id: data
  optional: true
- domain: message
  id: calibrated
  optional: true
- domain: message
  id: tracks
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ spacing_wavelengths > 0 }
- ${ amplitude_limit > 0 }
- ${ seed >= 0 }
- ${ -80 <= reflector_deg <= 80 }
- ${ -80 <= check_deg <= 80 }
- ${ 1e-12 <= false_alarm_rate <= 1 }
- ${ largest_object_m is None or largest_object_m > 0 }
- ${ top_speed_m_per_s is None or top_speed_m_per_s > 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.base_station(
        antennas=${antennas},
        layout=${layout},
        spacing_wavelengths=${spacing_wavelengths},
        calibration=${calibration},
        calibrate=${calibrate},
        vectors=${vectors},
        scheme=${scheme},
        seed=${seed},
        lockstep=${lockstep},
        amplitude_limit=${amplitude_limit},
        endpoints=${endpoints},
        start_worker=${start_worker},
        server_key=${server_key},
        client_key=${client_key},
        reflector_deg=${reflector_deg},
        check_deg=${check_deg},
        reflector_range_m=${reflector_range_m},
        overwrite=${overwrite},
        designer=${designer},
        tracking=${tracking},
        reflector_dbsm=${reflector_dbsm},
        false_alarm_rate=${false_alarm_rate},
        largest_object_m=${largest_object_m},
        top_speed_m_per_s=${top_speed_m_per_s},
    )
  callbacks:
  - set_false_alarm_rate(${false_alarm_rate})

documentation: |-
  Pilot Emitter, Frame Capture and Worker Link in one block. Put it between a
  USRP Source and a USRP Sink, or around the Channel Emulator.

  Input:
    streams: what each antenna receives, tagged rx_time.
    async_msgs: the sink's reports, so that a late burst is not used.
    truth: from the Channel Emulator, for scoring.
    ready: any message says that the scene of the last prompt is in place.
    downlink: PDUs of complex symbols of power one, for the user that their
      metadata names, or else user 0. The layout needs Downlink Symbols.

  Output:
    streams: each antenna's timed bursts.
    results: one for every frame, in order.
    prompts: what a guided calibration asks for. Connect a Terminal Prompt, or
      the Channel Emulator.
    sent: the frames that are about to begin, for User blocks.
    data: each frame's data slot, for an Uplink Combiner.
    calibrated: the file's name once it is written, for a Recorder.
    tracks: with Tracking, a PDU of floats for every frame, a row for each
      track. Its metadata has frame, time_s, shape and columns.

  Parameters:
    Antennas: M.
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Spacing (wavelengths): between neighbouring antennas.
    Calibration File: the one to use or, with Calibrate First, to write.
    Calibrate First: ask for an empty scene and a reflector at two angles, save
      the file, and go on into the loop without retuning. The layout needs a
      search pilot for each antenna.
    Vector Ports: one stream of vectors each way, in place of M streams.
    Scheme: the estimator and pilot designer.
    Seed: fixes all that is random.
    Lockstep: wait for the worker, as the emulator then does. Not for radios.
    Amplitude Limit: no sample that is sent exceeds it.
    Endpoints: of workers, parted by commas; empty for the block's own.
    Start Worker: start a worker, and start it again if it ends.
    Server Key: a secured worker's public key.
    Client Key: this client's secret key.
    Reflector (deg): the reflector's first angle.
    Check (deg): its second angle, which shows the order of the antennas.
    Reflector Range (m): for its wavefront's curvature. A wideband frame with a leak measures it.
    Reflector RCS (dBsm): Its cross-section. With it, each record says how far a person could be seen.
    Overwrite: replace an existing calibration file.
    Designer: of Stage 2's pilots, in place of the scheme's own.
    Tracking: follow objects from frame to frame, and let each estimate start
      from the tracks.
    False Alarm Rate: the share of frames of pure noise that may show a target.
      It may change while the flowgraph runs.
    Largest Object (m): the longest that the tracker expects, so that runners
      are not taken for a car. None allows for a bus.
    Top Speed (m/s): the highest that it expects. None allows for 70 m/s.

file_format: 1
