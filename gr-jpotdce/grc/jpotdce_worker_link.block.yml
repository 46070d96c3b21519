id: jpotdce_worker_link
label: Worker Link
category: '[JPOTDCE]'
flags:
- python

parameters:
- id: endpoints
  label: Endpoints
  dtype: string
  default: ''
- id: start_worker
  label: Start Own Worker
  dtype: bool
  default: 'True'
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
- id: server_key
  label: Worker's Public Key
  dtype: file_open
  default: ''
  hide: part
- id: client_key
  label: Own Secret Key
  dtype: file_open
  default: ''
  hide: part
- id: designer
  label: Designer
  dtype: string
  default: ''
  hide: part
- id: tracking
  label: Tracking
  dtype: bool
  default: 'False'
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
- domain: message
  id: observations
- domain: message
  id: truth
  optional: true

outputs:
- domain: message
  id: results
  optional: true
- domain: message
  id: pilots
  optional: true
- domain: message
  id: tracks
  optional: true

asserts:
- ${ start_worker or len(endpoints) > 0 }
- ${ seed >= 0 }
- ${ bool(server_key) == bool(client_key) }
- ${ 1e-12 <= false_alarm_rate <= 1 }
- ${ largest_object_m is None or largest_object_m > 0 }
- ${ top_speed_m_per_s is None or top_speed_m_per_s > 0 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.worker_link(
        endpoints=${endpoints},
        start_worker=${start_worker},
        scheme=${scheme},
        seed=${seed},
        lockstep=${lockstep},
        server_key=${server_key},
        client_key=${client_key},
        designer=${designer},
        tracking=${tracking},
        false_alarm_rate=${false_alarm_rate},
        largest_object_m=${largest_object_m},
        top_speed_m_per_s=${top_speed_m_per_s},
    )
  callbacks:
  - set_false_alarm_rate(${false_alarm_rate})

documentation: |-
  Sends observations to workers over ZMQ, and never holds up the stream. The
  first start compiles the worker's loops, which takes about a minute.

  Input:
    observations: from Frame Capture.
    truth: from Channel Emulator or Replay Source.

  Output:
    results: a PDU for every frame, in order. Its metadata has frame, status
      and targets_deg; jpotdce.read_result gives the rest.
    pilots: designed pilots, for Pilot Emitter.
    tracks: with Tracking, a PDU of floats for every frame, a row for each
      track. Its metadata has frame, time_s, shape and columns.

  Parameters:
    Endpoints: workers' ZMQ addresses, separated by commas. Empty picks a free
      port for the link's own.
    Start Own Worker: start a worker at the first endpoint, restart it if it
      dies, and stop it at the end.
    Scheme: the same for emitter and link. Run jpotdce and jdsdr in lockstep:
      they take seconds. An installed estimator's name may be typed.
    Seed: fixes all that is random.
    Lockstep: the emulated clock waits for the worker. Set it alike on
      emitter, emulator and link.
    Worker's Public Key: for a worker that was started with --key.
    Own Secret Key: whose public half that worker allows.
    Designer: of Stage 2's pilots: shaped, mm, sdr, direct, random or an
      installed one. Empty is the scheme's own.
    Tracking: follow objects from frame to frame, and let each estimate start
      from the tracks.
    False Alarm Rate: the share of frames of pure noise that may show a target.
      It may change while the flowgraph runs.
    Largest Object (m): the longest that the tracker expects, so that runners
      are not taken for a car. None allows for a bus.
    Top Speed (m/s): the highest that it expects. None allows for 70 m/s.

file_format: 1
