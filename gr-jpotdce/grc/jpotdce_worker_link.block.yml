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
  Sends each frame's observations over ZMQ to a worker, a separate process that
  estimates the targets and channels and designs the next pilots. It returns the
  answers, and runs the tracker. Base Station contains this block.

  The first start compiles the estimator, which takes about a minute.

  Input:
    observations: from Frame Capture.
    truth: the true scene from Channel Emulator or Replay Source, against which
      results are scored.

  Output:
    results: a PDU for every frame, in order. Its metadata has frame, status
      (done, late or dropped) and targets_deg. In Python,
      jpotdce.read_result(pdu) gives all the detections as a dictionary.
    pilots: for Pilot Emitter, the pilots of a frame's second stage (Stage 2),
      designed from the echoes of its search pilots (Stage 1).
    tracks: with Tracking, a PDU of floats for every frame, with a row for each
      track. Its metadata has frame, time_s, shape and the names of the columns.

  Parameters:
    Endpoints: the ZMQ addresses of the workers, separated by commas, such as
      tcp://127.0.0.1:5591. Empty picks a free port for the block's own worker.
    Start Own Worker: with True, start a worker at the first endpoint, restart
      it if it dies, and stop it at the end. Set False to use one that you
      started with `jpotdce worker`. Default: True.
    Scheme: the estimator, with its pilots. "default" is ours; the others are
      the paper's method and its baselines (docs/paper.md). jpotdce and jdsdr
      take seconds a frame, so they need Lockstep. Give Pilot Emitter the same
      one. You may also type the name of an installed plug-in.
    Seed: the seed of the random numbers that this block draws. Default: 0.
    Lockstep: with True, emulated time stands still until the worker (the
      process that estimates) has answered, so no frame is late and a seed fixes
      the run. Set it alike on Pilot Emitter, Channel Emulator and Worker Link.
      Leave it False with real radios. Default: False.
    Worker's Public Key: the public key file of a worker that was started with
      --key. Empty connects without encryption.
    Own Secret Key: your secret key file from `jpotdce keys`, whose public half
      that worker allows.
    Designer: the method that designs Stage 2's pilots: shaped, mm, sdr, direct,
      random (docs/paper.md), or the name of an installed plug-in. Empty uses
      the scheme's own.
    Tracking: with True, follow objects from frame to frame, and start each
      frame's estimate from the tracks. Default: False.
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
