"""The worker's mathematics: one reply for each request, with no sockets in sight."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.checks import InputError, all_finite, checked_seed, flag, one_of, whole_number
from jpotdce.link.messages import BANDS, read_observation, spacing_of, starts_warm
from jpotdce.link.stages import WholeFrame, aimed_search, finish_frame, first_stage
from jpotdce.link.views import maps
from jpotdce.link.warm_up import warm_up_worker
from jpotdce.link.wire import Message, request_id, usable_id
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior
from jpotdce.plugins import origin_of
from jpotdce.results.record import detections
from jpotdce.results.truth import read_truth
from jpotdce.scheme import (
    DEFAULT_FALSE_ALARM_RATE,
    Scheme,
    checked_designer,
    checked_false_alarm_rate,
    checked_scheme,
)

# The most that a `FrameLayout` allows in one stage, and in both.
_MAX_STAGE_PILOTS = 1024
_MAX_PILOTS = 2 * _MAX_STAGE_PILOTS
# An unexpected error's text is cut to this, since it may quote a whole array.
_LONGEST_CAUSE_CHARACTERS = 300
# Of Stage 1, until their Stage 2 comes: enough for all that a client lets a worker owe.
_KEPT_ESTIMATES = 32

_scheme = lru_cache(maxsize=16)(Scheme)


class Service:
    """Answers a worker's requests: hellos, and both stages of a frame.

    It keeps nothing that a request could not bring again. Its cache of Stage 1 only saves time.
    """

    def __init__(self, greeting: dict, bands: Sequence[str] = BANDS) -> None:
        """`bands` are those to warm up for when a client does not name its own."""
        self._greeting, self._bands, self._lock = greeting, bands, threading.Lock()
        self._first_estimates: OrderedDict[Hashable, Estimate] = OrderedDict()
        self.warmed: set[tuple[str, str | None, str]] = set()

    def reply_to(self, request: Message, described: bool = True) -> Message:
        """Return the reply to a request. Any failure becomes an `error` message.

        Unless `described`, a reply lacks what only displays and other listeners read. That of Stage
        1 then has the designed pilots alone, and that of Stage 2 has no maps and no radar channel.
        """
        try:
            with np.errstate(all="ignore"):
                reply = self._answer(request, described)
            if not all(map(all_finite, reply.arrays.values())):
                raise InputError("the numbers are too large or too small to work with")
        except InputError as error:
            reply = Message("error", {"message": f"{origin_of(error)}{error}"})
        except Exception as error:  # one client's request must not end the others' service
            cause = f"{type(error).__name__}: {error}"[:_LONGEST_CAUSE_CHARACTERS]
            reply = Message("error", {"message": origin_of(error) + cause})
        return reply.adding(id=usable_id(request.fields))

    def _answer(self, request: Message, described: bool) -> Message:
        fields = request.fields
        name = checked_scheme(fields.get("scheme", "default"))
        designer = checked_designer(fields.get("designer") or None)
        if one_of("kind", request.kind, ("hello", "observation")) == "hello":
            return self._greet(name, designer, fields.get("band"))

        observation = read_observation(request)
        if observation.pilots is not None:
            whole_number("the number of pilots", len(observation.pilots), 1, _MAX_PILOTS)
        seed = checked_seed(fields.get("seed", 0))
        rate = checked_false_alarm_rate(fields.get("false_alarm_rate", DEFAULT_FALSE_ALARM_RATE))
        senders = request.arrays.get("transmitters_wavelengths")
        scheme = _scheme(
            name,
            observation.antennas,
            spacing_of(request),
            seed,
            false_alarm_rate=rate,
            designer=designer,
            transmitters_wavelengths=None if senders is None else tuple(senders.ravel().tolist()),
        )
        if whole_number("stage", fields.get("stage"), 1, 2) == 1:
            return self._first_stage(scheme, observation, request, described)
        return self._second_stage(scheme, observation, request, described)

    def _greet(self, name: str, designer: str | None, asked: object) -> Message:
        """Compile a scheme for the band that a hello asks for, and return the `ready` message."""
        for band in self._bands if asked is None else [one_of("band", asked, BANDS)]:
            warm_up_worker(name, designer, band)
            self.warmed.add((name, designer, band))
        bands = [band for band in BANDS if (name, designer, band) in self.warmed]
        return Message("ready", self._greeting | {"bands": bands})

    def _first_stage(
        self, scheme: Scheme, observation: Observation, request: Message, described: bool
    ) -> Message:
        """Estimate from the search pilots, keep that for Stage 2, and reply with new pilots."""
        frame = whole_number("frame", request.fields.get("frame", 0))
        count = whole_number(
            "designed_pilots", request.fields.get("designed_pilots", 1), 1, _MAX_STAGE_PILOTS
        )
        first = first_stage(scheme, observation, Prior.from_arrays(request.arrays))
        with self._lock:
            self._first_estimates[_key(scheme, observation, _MAX_PILOTS, request)] = first
            if len(self._first_estimates) > _KEPT_ESTIMATES:
                self._first_estimates.popitem(last=False)
        designed = {"designed": scheme.design_pilots(observation, first, count)}
        reply = Message("result", {"stage": 1, "frame": frame}, designed)
        return reply.adding(maps(first), **detections(first)) if described else reply

    def _second_stage(
        self, scheme: Scheme, observation: Observation, request: Message, described: bool
    ) -> Message:
        """Estimate from the whole frame, and reply with its record and, given a prior, its scan."""
        fields = request.fields
        searched = whole_number("search_pilots", fields.get("search_pilots", 1), 1)
        with self._lock:
            first = self._first_estimates.pop(_key(scheme, observation, searched, request), None)
        same_prior = first and first._prior and not starts_warm(request, request.arrays)
        prior = first._prior if first and same_prior else Prior.from_arrays(request.arrays)
        symbols = observation.uplink_pilots
        users = 1 if symbols is None or symbols.ndim == 1 else symbols.shape[1]
        frame = WholeFrame(
            whole_number("frame", fields.get("frame", 0)),
            observation,
            searched,
            one_of("slot", fields.get("slot", "designed"), ("designed", "fallback")),
            flag("clipped", fields.get("clipped", False)),
            str(fields.get("warning") or ""),
            fields.get("time_s"),
            fields.get("radio"),
            read_truth(request.arrays, scheme.array, users, observation.subcarriers_hz),
            fields.get("users", ()),
        )
        view, scan = finish_frame(scheme, frame, prior, first, described)
        if scan is not None:
            numbers, arrays = scan.parts()
            if (search := aimed_search(scheme, frame, prior)) is not None:
                arrays["search"] = search
            view = view.adding(arrays, scan=numbers)
        return view.adding(loop=fields.get("loop"))


def refusal(parts: Sequence[bytes], error: InputError) -> Message:
    """Return the reply to what could not be decoded."""
    return Message("error", {"message": str(error), "id": request_id(parts)})


def _key(scheme: Scheme, observation: Observation, pilots: int, request: Message) -> Hashable:
    """Return all that was known after the first `pilots`, in a form that can be looked up."""
    known: dict[str, Any] = vars(observation) | {"scheme": scheme}
    if not starts_warm(request, request.arrays):
        known |= {name: each for name, each in request.arrays.items() if name.startswith("prior")}
    for name in ("pilots", "echoes", "times_s", "valid"):
        if known[name] is not None:
            known[name] = known[name][:pilots]
    return tuple(
        (each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each
        for each in known.values()
    )
