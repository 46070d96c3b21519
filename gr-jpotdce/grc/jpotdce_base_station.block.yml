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
  Senses targets and estimates the users' channels with one antenna array. It is
  Pilot Emitter, Frame Capture and Worker Link, already wired. Connect its
  inputs to a USRP Source and its outputs to a USRP Sink, or both to a Channel
  Emulator.

  Each frame has two stages. Stage 1 sends search pilots in all directions.
  Stage 2 sends pilots that a worker, a separate process that runs the
  estimator, has designed from Stage 1's echoes.

  Input:
    streams: the samples that each antenna receives, tagged rx_time.
    async_msgs: from the USRP Sink or Channel Emulator. It tells of bursts that
      were sent too late, whose frames are then dropped.
    truth: the true scene from the Channel Emulator, against which results are
      scored.
    ready: during a calibration, any message says that you have done what the
      last prompt asked.
    downlink: PDUs of complex symbols of mean power 1, to send to the user whose
      number is under the key "user" in their metadata, or else to user 0. The
      layout needs Downlink Symbols.

  Output:
    streams: each antenna's bursts, tagged with the time at which to send them.
    results: a PDU for every frame, in order. Its metadata has frame, status
      (done, late or dropped) and targets_deg. In Python,
      jpotdce.read_result(pdu) gives all the detections as a dictionary.
    prompts: the instructions for each step of a calibration. Connect a Terminal
      Prompt, or the Channel Emulator, which follows them itself.
    sent: announces each frame to the User blocks.
    data: the received samples of the users' data, for an Uplink Combiner.
    calibrated: the name of the calibration file once it is written, for a
      Recorder.
    tracks: with Tracking, a PDU of floats for every frame, with a row for each
      track. Its metadata has frame, time_s, shape and the names of the columns.

  Parameters:
    Antennas: the number of antennas in the array, from 2 to 1024. Default: 4.
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Spacing (wavelengths): the distance between neighbouring antennas, which
      stand evenly on a line. Default: 0.5.
    Calibration File: the file of the radios' delay, leakage and gains. It is
      read or, with Calibrate First, written. Real radios need one. Empty
      corrects nothing.
    Calibrate First: with True, ask for an empty scene and then a reflector at
      two angles, write the Calibration File, and start sensing without
      retuning. The layout needs at least as many Search Pilots as there are
      antennas. Default: False.
    Vector Ports: with True there is one stream of vectors each way, as the
      Channel Emulator has. With False there is a stream for each antenna, as a
      USRP has. Default: False.
    Scheme: the estimator, with its pilots. "default" is ours; the others are
      the paper's method and its baselines (docs/paper.md). jpotdce and jdsdr
      take seconds a frame, so they need Lockstep.
    Seed: the seed of the random numbers that this block draws. Default: 0.
    Lockstep: with True, wait for the worker's answer in every frame, so that
      none is late. Set it alike on the Channel Emulator, whose clock then waits
      too. Leave it False with real radios. Default: False.
    Amplitude Limit: the largest sample that any antenna may send, where 1 is
      full scale. Default: 1.
    Endpoints: the ZMQ addresses of the workers, separated by commas, such as
      tcp://127.0.0.1:5591. Empty picks a free port for the block's own worker.
    Start Worker: with True, start a worker on this machine, and restart it if
      it dies. Set False to use one that you started with `jpotdce worker`.
      Default: True.
    Server Key: the public key file of a worker that was started with --key.
      Empty connects without encryption.
    Client Key: your secret key file from `jpotdce keys`, whose public half that
      worker allows.
    Reflector (deg): where you will first put the calibration's reflector,
      measured from broadside and positive on antenna 0's side. Default: 0.
    Check (deg): where you will put it second. This shows whether the antennas
      are wired in order. Default: 25.
    Reflector Range (m): its distance, which corrects for the curved wavefront
      of a near reflector. With None, a wideband frame measures it against the
      transmitter's leakage.
    Overwrite: with True, a calibration may replace an existing file.
      Default: False.
    Designer: the method that designs Stage 2's pilots: shaped, mm, sdr, direct,
      random (docs/paper.md), or the name of an installed plug-in. Empty uses
      the scheme's own.
    Tracking: with True, follow objects from frame to frame, and start each
      frame's estimate from the tracks. Default: False.
    Reflector RCS (dBsm): the reflector's radar cross-section, or None if it is
      unknown. With it, each result says out to what range a person could be
      detected.
    False Alarm Rate: the detection threshold, as the probability that a frame
      of pure noise shows a target. Lower it for fewer false targets, at the
      cost of faint ones. Only the schemes default and sd-mlts use it. It may
      change while the flowgraph runs. Default: 0.08.
    Largest Object (m): the length of the longest object that the tracker should
      expect. Lower it if a group of people is tracked as one vehicle. None is 9
      m, a bus.
    Top Speed (m/s): the highest speed that the tracker should expect. None is
      70 m/s.

file_format: 1
