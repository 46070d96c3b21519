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
  Stands in for the array and its radios: echoes, uplink pilots, noise, moving
  targets and, if the scene file asks, impairments.

  Input:
    stream: timed bursts. Late ones are dropped.
    user: a User block's timed bursts, in place of that user's built-in pilots.
    prompts: from a Base Station that calibrates. The emulator places the
      reflector as asked.
    status: from each User Station, so that lockstep waits for its bursts.

  Output:
    stream: what the array hears, tagged rx_time at its start and after each
      gap.
    async_msgs: whether each burst went out, as a USRP sink reports it.
    truth: each frame's scene, for Worker Link to score against.
    ready: tells the Base Station that a prompt has been followed.
    air: what the users hear, for each Emulated User Radio.

  Parameters:
    Antennas: M, the length of the stream's vectors.
    Frame Layout: a Frame Layout variable, the same for all blocks; None is
      the default frame.
    Spacing (wavelengths): between neighbouring antennas.
    Scene File: a TOML file, or the name of a shipped scene such as walkers.
      Without one, a scene is drawn from the seed.
    Seed: fixes all that is random.
    SNR (dB): per antenna and pilot symbol; None is the scene's. May change
      while running.
    Speed (times the scene's): may change while running.
    Lockstep: the emulated clock waits for the worker. Set it alike on
      emitter, emulator and link.
    Slots Only: stream just the slots, each with its time tag, as a radio does
      on timed receive commands.
    User Streams: how many users send from an input, counted from user 0.

file_format: 1
