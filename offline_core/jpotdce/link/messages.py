"""What the messages between blocks and worker say. docs/formats.md lists their fields."""

from typing import Any

import numpy as np

from jpotdce.checks import InputError, finite_array, flag, one_of, real_number, whole_number
from jpotdce.link.wire import Message
from jpotdce.model.frame import FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.hearing import VERDICTS
from jpotdce.radio.receiver import ReceivedStage
from jpotdce.radio.schedule import Burst
from jpotdce.radio.state import ReceiverState
from jpotdce.radio.uplink_sync import UplinkOffsets
from jpotdce.results.truth import truth_of

# The two kinds of frame, each with an estimator of its own.
BANDS = ("narrowband", "wideband")

# The attributes of an `Observation` that travel as arrays, and those that go in the header.
_OBSERVED = ("pilots", "echoes", "uplink_pilots", "uplink", "times_s", "subcarriers_hz")
_KNOWN = ("echo_noise_power", "uplink_noise_power", "dead_antennas", "carrier_hz", "symmetric")
# The arrays of a `DataSlot`.
_DATA = ("values", "least_squares", "known_places", "known_symbols")


def expect(message: Message, kind: str) -> dict[str, Any]:
    """Return a message's fields, or raise `InputError` if it is of another kind."""
    if message.kind != kind:
        raise InputError(f"expected a {kind!r} message, not {message.kind!r:.40}")
    return message.fields


def burst_message(
    burst: Burst, offsets: UplinkOffsets | None = None, state: ReceiverState | None = None
) -> Message:
    """Return the message that says which pilots were sent, with what the receiver then knew."""
    fields = {"frame": burst.frame, "frame_start": burst.frame_start, "slot": burst.kind}
    fields |= {"uplink_offsets": offsets, "calibrating": burst.calibrating}
    fields |= {"receiver": state.document()} if state else {}
    return Message("burst", fields, {"pilots": burst.pilots})


def read_burst(message: Message) -> tuple[Burst, UplinkOffsets | None, ReceiverState | None]:
    """Undo `burst_message`, checking each field."""
    fields = expect(message, "burst")
    burst = Burst(
        whole_number("frame", fields.get("frame")),
        whole_number("frame_start", fields.get("frame_start")),
        one_of("slot", fields.get("slot"), ("search", "designed", "fallback")),
        finite_array("pilots", message.arrays.get("pilots")),
        flag("calibrating", fields.get("calibrating", False)),
    )
    offsets = fields.get("uplink_offsets")
    state = ReceiverState.read(fields.get("receiver"))
    return burst, None if offsets is None else UplinkOffsets.checked(offsets), state


def observation_message(observation: Observation, **fields: Any) -> Message:
    """Return an observation as a request to a worker, with these further fields."""
    arrays = {name: getattr(observation, name) for name in _OBSERVED}
    fields |= {name: getattr(observation, name) for name in _KNOWN}
    return Message("observation", fields, {k: v for k, v in arrays.items() if v is not None})


def heard_message(heard: ReceivedStage, layout: FrameLayout, spacing_wavelengths: float) -> Message:
    """Return the request for one received stage, or a message with its `fault` if it has one."""
    fields: dict[str, Any] = {"frame": heard.frame, "frame_start": heard.frame_start}
    start_s = heard.frame_start / layout.sample_rate_hz
    fields |= {"start_s": start_s, "time_s": start_s + float(layout.pilot_times_s.mean())}
    if heard.users:
        fields["users"] = list(heard.users)
    if heard.radio:
        fields["radio"] = heard.radio
        fields["receiver"] = [state.document() for state in heard.states]
    if heard.observation is None:
        return Message("observation", fields | {"stage": heard.stage, "fault": heard.fault})
    message = observation_message(
        heard.observation,
        stage=heard.stage,
        spacing_wavelengths=spacing_wavelengths,
        search_pilots=layout.search_pilots,
        designed_pilots=layout.designed_pilots,
        deadline_ms=layout.deadline_ms,
        slot=heard.bursts[-1].kind,
        uplink_offsets=heard.offsets,
        clipped=heard.clipped,
        warning=heard.warning,
        **fields,
    )
    return message.adding({"sent": np.vstack([burst.pilots for burst in heard.bursts])})


def read_observation(message: Message) -> Observation:
    """Undo `observation_message`, checking each field."""
    fields = expect(message, "observation")
    if not isinstance(fields.get("dead_antennas", []), list | tuple):
        raise InputError("dead_antennas must be a list")
    given: dict[str, Any] = {name: message.arrays.get(name) for name in (*_OBSERVED, "valid")}
    return Observation(**given, **{name: fields[name] for name in _KNOWN if name in fields})


def band_for(layout: FrameLayout) -> str:
    """Return which of `BANDS` a layout's frames are."""
    return "wideband" if layout.subcarriers else "narrowband"


def band_of(observation: Message) -> str | None:
    """Return which of `BANDS` a frame is, or None if the receiver gave it up."""
    if observation.fields.get("fault"):
        return None
    return "wideband" if "subcarriers_hz" in observation.arrays else "narrowband"


def data_message(slot: DataSlot) -> Message:
    fields: dict[str, Any] = {"frame": slot.frame, "frame_start": slot.frame_start}
    fields["noise_power"] = slot.noise_power
    fields["verdicts"] = list(slot.verdicts)
    return Message("data", fields, {name: getattr(slot, name) for name in _DATA})


def read_data(message: Message) -> DataSlot:
    fields = expect(message, "data")
    return DataSlot(
        whole_number("frame", fields.get("frame")),
        whole_number("frame_start", fields.get("frame_start")),
        noise_power=real_number("noise_power", fields.get("noise_power"), 0),
        verdicts=tuple(one_of("a verdict", each, VERDICTS) for each in fields.get("verdicts", ())),
        **{name: message.arrays[name] for name in _DATA},
    )


def truth_message(frame_start: int, scene: Scene) -> Message:
    """Return the message in which an emulator tells the true scene of a frame."""
    return Message("truth", {"frame_start": frame_start}, truth_of(scene))


def spacing_of(message: Message) -> float:
    """Return the antennas' spacing that a message states, in wavelengths; by default a half."""
    return real_number("spacing_wavelengths", message.fields.get("spacing_wavelengths", 0.5))


def starts_warm(request: Message, prior_arrays: dict[str, np.ndarray]) -> bool:
    """Say whether a request's fit starts from this prior's scatterers, and not from Stage 1's."""
    fields = request.fields
    default = fields.get("scheme", "default") == "default" and not fields.get("designer")
    return default and np.size(prior_arrays.get("prior_scatterers", ())) > 0
