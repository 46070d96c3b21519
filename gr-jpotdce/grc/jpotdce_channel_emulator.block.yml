id: jpotdce_channel_emulator
label: Channel Emulator
category: '[JPOTDCE]'
flags:
- python
- throttle

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
  hide: part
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
- id: scene
  label: Scene File
  dtype: file_open
  default: ''
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: None
- id: speed_scale
  label: Speed (times the scene's)
  dtype: real
  default: '1.0'
  hide: part
- id: lockstep
  label: Lockstep
  dtype: bool
  default: 'False'
- id: slots_only
  label: Slots Only
  dtype: bool
  default: 'False'
  hide: ${ 'none' if slots_only else 'part' }
- id: user_streams
  label: User Streams
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
- domain: stream
  label: user
  dtype: complex
  multiplicity: ${ max(user_streams, 1) }
  hide: ${ user_streams == 0 }
- domain: message
  id: prompts
  optional: true
- domain: message
  id: status
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas }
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
  id: air
  optional: true

asserts:
- ${ 2 <= antennas <= 1024 }
- ${ spacing_wavelengths > 0 }
- ${ seed >= 0 }
- ${ snr_db is None or -100 <= snr_db <= 150 }
- ${ abs(speed_scale) <= 1e6 }
- ${ 0 <= user_streams <= 64 }

templates:
  imports: from gnuradio import jpotdce
  make: |-
    jpotdce.channel_emulator(
        antennas=${antennas},
        layout=${layout},
        spacing_wavelengths=${spacing_wavelengths},
        scene=${scene},
        seed=${seed},
        snr_db=${snr_db},
        speed_scale=${speed_scale},
        lockstep=${lockstep},
        slots_only=${slots_only},
        user_streams=${user_streams},
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_speed_scale(${speed_scale})

documentation: |-
  Simulates the antenna array, its radios and the scene before it, in place of a
  USRP Sink and Source. It returns the echoes of the bursts that it is given,
  with the users' uplink, noise, and any radio impairments that the scene file
  lists.

  Input:
    stream: timed bursts from Base Station or Pilot Emitter. As on a USRP, a
      burst that comes after its time is dropped.
    user: the timed bursts of a User or User Station. There are as many of these
      inputs as User Streams says.
    prompts: from a Base Station that calibrates. The emulator places the
      reflector as asked.
    status: from each User Station, so that Lockstep waits for its bursts too.

  Output:
    stream: the received samples, tagged rx_time at the start and after each
      gap.
    async_msgs: whether each burst went out in time, as a USRP Sink reports it.
    truth: each frame's true targets and paths. It is used only to score the
      results.
    ready: tells the Base Station that the reflector is in place.
    air: the signals that reach the users, for each Emulated User Radio.

  Parameters:
    Antennas: the number of antennas in the array, M, from 2 to 1024. Each
      stream item is a vector of M samples. Default: 64.
    Frame Layout: the ID of a Frame Layout variable, which says when the pilots
      are sent. Give every block the same one. None is a narrowband frame at 250
      kS/s and 20 frames a second.
    Spacing (wavelengths): the distance between neighbouring antennas, which
      stand evenly on a line. Default: 0.5.
    Scene File: a TOML file of targets and users (docs/scenes.md), or the name
      of a shipped scene such as walkers. Empty draws a random scene from the
      seed.
    Seed: the seed of the noise, and of whatever is random in the scene.
      Default: 0.
    SNR (dB): the echoes' signal-to-noise ratio, per antenna and pilot symbol.
      None uses the scene's. It may change while the flowgraph runs.
    Speed (times the scene's): multiplies every speed in the scene; 0 stops all
      motion. It may change while the flowgraph runs. Default: 1.
    Lockstep: with True, emulated time stands still until the worker (the
      process that estimates) has answered, so no frame is late and a seed fixes
      the run. With False, samples flow in real time. Set it alike on Base
      Station, or on Pilot Emitter and Worker Link. Default: False.
    Slots Only: with True, stream only the slots (the parts of a frame that hold
      pilots or data), each with its time tag, and skip the idle time between
      them. This saves CPU time at high sample rates. Default: False.
    User Streams: the number of extra inputs, one for each user from user 0 on.
      Users without an input send only their pilots. Default: 0.

file_format: 1
