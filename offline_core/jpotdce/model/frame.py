"""Where the pilots lie in a frame, in samples of the radio's clock.

    | search pilots | guard | uplink pilots | uplink data | downlink slot | designed pilots |

The data pass while the worker designs. Frames start at whole multiples of the frame length.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jpotdce.checks import InputError, flag, positive_number, real_number, whole_number
from jpotdce.model.band import MAX_SUBCARRIERS
from jpotdce.model.scene import MAX_USERS, orthogonal_uplink_pilots
from jpotdce.model.waveform import TIMING_MARGIN, Chips, Ofdm, Waveform

# How early or late a user may be, in samples.
UPLINK_MARGIN = TIMING_MARGIN
# Data symbols between two known ones. Fewer would follow a faster phase, and carry less.
DATA_RUN = 8

_MAX_PILOTS = 1024
_MAX_DATA_SYMBOLS = 2**16
_DESIGNED_AT, _LEAD = 0.9, 0.15
# Of a `stage_gap_s`, this share is the radio's to take the burst, and the rest is the worker's.
_LEAD_IN_GAP = 0.25
_SHORTEST_GAP = 8
# The receiver listens this long behind a pilot, to see an echo clip that a radio's filters delay.
_LISTEN = 128

Span = tuple[int, int]  # a start and a length, in samples


@dataclass(frozen=True)
class FrameLayout:
    """The frame that emitter, emulator, capture, users and recorder must agree on.

    Attributes:
        sample_rate_hz: samples a second on each antenna.
        frame_rate_hz: frames a second; the frame is rounded to whole samples.
        search_pilots: P1, the omnidirectional pilots of Stage 1.
        designed_pilots: P2, the pilots of Stage 2.
        uplink_pilots: Q, at least one per user.
        users: users on orthogonal uplink pilots.
        symbol_samples: the samples over which a narrowband pilot is correlated.
        guard_samples: silence after the search pilots; also the longest loop delay.
        carrier_hz: turns Doppler into a range rate; zero if it is not known.
        subcarriers: F, which fill the middle 80% of the band; zero for a narrowband frame.
        pilot_interval_s: from one downlink pilot of a stage to the next; zero for back to back.
        stage_gap_s: from the uplink pilots' end to Stage 2; None puts that at 90% of the frame.
        ofdm: send narrowband pilots as OFDM too, which real radios need.
        burst_per_pilot: send each spread pilot as a timed burst, with no zeros streamed between.
        data_symbols: the data that each user sends in a frame, on each subcarrier.
        downlink_symbols: the data that the base station sends in a frame, on each subcarrier.
    """

    sample_rate_hz: float = 250e3
    frame_rate_hz: float = 20.0
    search_pilots: int = 1
    designed_pilots: int = 1
    uplink_pilots: int = 1
    users: int = 1
    symbol_samples: int = 32
    guard_samples: int = 512
    carrier_hz: float = 0.0
    subcarriers: int = 0
    pilot_interval_s: float = 0.0
    stage_gap_s: float | None = None
    ofdm: bool = False
    burst_per_pilot: bool = False
    data_symbols: int = 0
    downlink_symbols: int = 0

    def __post_init__(self) -> None:
        self._check_fields()
        orthogonal_uplink_pilots(self.uplink_pilots, self.users)
        self._check_band()
        self._check_room()

    def _check_fields(self) -> None:
        def settle(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name, least in (("sample_rate_hz", 1.0), ("frame_rate_hz", 1e-3)):
            settle(name, real_number(name, getattr(self, name), least, 1e10))
        for name, most in (("carrier_hz", 1e12), ("pilot_interval_s", 1e3)):
            given = getattr(self, name)
            settle(name, real_number(name, 0 if given is None else given, 0, most))
        if self.stage_gap_s is not None:
            settle("stage_gap_s", positive_number("stage_gap_s", self.stage_gap_s, 1e3))
        for name in ("ofdm", "burst_per_pilot"):
            settle(name, flag(name, getattr(self, name)))
        for name, low, high in (
            ("search_pilots", 1, _MAX_PILOTS),
            ("designed_pilots", 1, _MAX_PILOTS),
            ("uplink_pilots", 1, _MAX_PILOTS),
            ("users", 1, MAX_USERS),
            ("symbol_samples", 8, 1024),
            ("guard_samples", 4 * UPLINK_MARGIN, 65536),
            ("subcarriers", 0, MAX_SUBCARRIERS),
            ("data_symbols", 0, _MAX_DATA_SYMBOLS),
            ("downlink_symbols", 0, _MAX_DATA_SYMBOLS),
        ):
            settle(name, whole_number(name, getattr(self, name), low, high))

    def _check_band(self) -> None:
        if self.subcarriers == 1:
            raise InputError("subcarriers must be at least 2, or 0 for a narrowband frame")
        if self.subcarriers and 0 < self.carrier_hz < self.sample_rate_hz / 2:
            raise InputError(
                f"a carrier of {self.carrier_hz:g} Hz is too low for {self.sample_rate_hz:g} "
                "samples a second: give carrier_hz in hertz"
            )

    def _check_room(self) -> None:
        rate = self.sample_rate_hz
        if self.pilot_interval < self.waveform.length:
            raise InputError(
                f"pilot_interval_s must be at least a pilot's length, "
                f"{self.waveform.length / rate:.3g} s, or 0 for pilots back to back"
            )
        carries = bool(self.data_symbols or self.downlink_symbols)
        shortest_gap = self.slots_end - self.first_stage_samples + _SHORTEST_GAP
        if self._gap is not None and self._gap < shortest_gap:
            holds = " to hold the data slot" if carries else ""
            raise InputError(f"stage_gap_s must be at least {shortest_gap / rate:.3g} s{holds}")
        needed = self._shortest_frame()
        if self.frame_samples < needed:
            raise InputError(
                f"these pilots{' and data' * carries} do not fit in a frame of "
                f"{1e3 / self.frame_rate_hz:.3g} ms, or {self.frame_samples} samples: "
                f"{self._way_to_room(needed)}, or "
                f"lower the frame rate to {rate / needed * 0.99:.3g} Hz"
            )

    def _way_to_room(self, needed: float) -> str:
        """Name what takes most of the frame. What is given in seconds no sample rate shortens."""
        gap, rate = self._gap or 0, self.sample_rate_hz
        intervals = (self.search_pilots + self.designed_pilots - 2) * bool(self.pilot_interval_s)
        spread = intervals * self.pilot_interval
        left = gap - (needed - self.frame_samples)
        if left >= self.slots_end - self.first_stage_samples + _SHORTEST_GAP:
            return f"shorten stage_gap_s from {self.stage_gap_s:g} to {left / rate * 0.99:.3g} s"
        if gap + spread < min(needed / 2, self.frame_samples):
            return "raise the sample rate"
        names = ["stage_gap_s"] * bool(gap) + ["pilot_interval_s"] * bool(spread)
        return f"shorten {' and '.join(names)}" + " and raise the sample rate" * (not spread)

    def _shortest_frame(self) -> float:
        first, second = self.first_stage_samples + 2, self._designed_room
        if self._gap is not None:
            return first + self._gap + second
        at_usual_place = max(first / (_DESIGNED_AT - _LEAD), (self.slots_end + 2) / _DESIGNED_AT)
        if isinstance(self.waveform, Chips) and not self.pilot_interval_s:
            return max(at_usual_place, second / (1 - _DESIGNED_AT))
        return max(at_usual_place, (first + second) / (1 - _LEAD), self.slots_end + second)

    @cached_property
    def waveform(self) -> Waveform:
        if self.subcarriers:
            return Ofdm.wideband(self.subcarriers)
        return Ofdm.narrowband(self.symbol_samples) if self.ofdm else Chips(self.symbol_samples)

    @cached_property
    def tones_hz(self) -> np.ndarray | None:
        """An OFDM waveform's offsets from the carrier, in a narrowband frame too."""
        waveform = self.waveform
        return waveform.turns * self.sample_rate_hz if isinstance(waveform, Ofdm) else None

    @property
    def subcarriers_hz(self) -> np.ndarray | None:
        """Those of an `Observation`: None in a narrowband frame."""
        return self.tones_hz if self.subcarriers else None

    @cached_property
    def frame_samples(self) -> int:
        return round(self.sample_rate_hz / self.frame_rate_hz)

    @cached_property
    def pilot_interval(self) -> int:
        given = self.pilot_interval_s
        return round(given * self.sample_rate_hz) if given else self.waveform.length

    @cached_property
    def pilot_pitch(self) -> int:
        """The pilots' distance within a window, which leaves out the silence between them."""
        return min(self.pilot_interval, self.waveform.length + _LISTEN)

    @property
    def splits_bursts(self) -> bool:
        return self.burst_per_pilot and self.pilot_interval > self.pilot_pitch

    @cached_property
    def search_samples(self) -> int:
        return (self.search_pilots - 1) * self.pilot_interval + self.waveform.length

    @cached_property
    def uplink_start(self) -> int:
        return self.search_samples + self.waveform.reach + self.guard_samples

    @cached_property
    def uplink_samples(self) -> int:
        return self.uplink_pilots * self.waveform.length

    @cached_property
    def first_stage_samples(self) -> int:
        return self.uplink_start + self.uplink_samples + UPLINK_MARGIN

    @property
    def data_start(self) -> int:
        return self.first_stage_samples + UPLINK_MARGIN

    @cached_property
    def data_known(self) -> np.ndarray:
        """For each symbol of the data slot, whether it is a known one that shows the phase."""
        return known_among(self.data_symbols)

    @property
    def data_samples(self) -> int:
        return self.data_known.size * self.waveform.length

    @property
    def data_per_frame(self) -> int:
        """How many complex symbols each user sends in a frame."""
        return self.data_symbols * max(self.subcarriers, 1)

    @cached_property
    def data_end(self) -> int:
        """Where the receiver has heard all that the users send."""
        if not self.data_symbols:
            return self.first_stage_samples
        return self.data_start + self.data_samples + UPLINK_MARGIN

    @property
    def downlink_per_frame(self) -> int:
        """How many complex symbols the base station sends in a frame, all to one user."""
        return self.downlink_symbols * max(self.subcarriers, 1)

    @property
    def downlink_start(self) -> int:
        """The slot has an omnidirectional pilot, the beacon, and then a burst like a user's."""
        return self.data_end + self.guard_samples

    @cached_property
    def downlink_samples(self) -> int:
        symbols = 1 + self.uplink_pilots + known_among(self.downlink_symbols).size
        return symbols * self.waveform.length + 2 * UPLINK_MARGIN

    @property
    def slots_end(self) -> int:
        """Where the data of both directions have passed, and the downlink's echoes too."""
        if not self.downlink_symbols:
            return self.data_end
        echoes = self.waveform.zeros_behind + self.waveform.reach + self.guard_samples
        return self.downlink_start + self.downlink_samples + echoes

    @property
    def _gap(self) -> int | None:
        return None if self.stage_gap_s is None else round(self.stage_gap_s * self.sample_rate_hz)

    @cached_property
    def designed_samples(self) -> int:
        return (self.designed_pilots - 1) * self.pilot_interval + self.waveform.length

    @property
    def _designed_room(self) -> int:
        return self.designed_samples + self.waveform.zeros_behind + 2

    @cached_property
    def designed_start(self) -> int:
        if self._gap is not None:
            return self.first_stage_samples + self._gap
        return min(int(_DESIGNED_AT * self.frame_samples), self.frame_samples - self._designed_room)

    @cached_property
    def second_stage_end(self) -> int:
        return min(self.designed_start + self.designed_samples + _LISTEN, self.frame_samples)

    @cached_property
    def lead_samples(self) -> int:
        """How long before its slot a burst is handed to the radio at the latest."""
        usual = int(_LEAD * self.frame_samples)
        return usual if self._gap is None else min(usual, int(_LEAD_IN_GAP * self._gap))

    @cached_property
    def due(self) -> int:
        """The point in the frame at which search pilots replace designed ones that are not in."""
        return self.designed_start - self.lead_samples

    @property
    def deadline_ms(self) -> float:
        """The time between the end of Stage 1 and `due`."""
        return 1e3 * (self.due - self.first_stage_samples) / self.sample_rate_hz

    @cached_property
    def pilot_starts(self) -> np.ndarray:
        """Of each downlink pilot of both stages."""
        stages = (0, self.search_pilots), (self.designed_start, self.designed_pilots)
        return np.concatenate([at + self.pilot_interval * np.arange(count) for at, count in stages])

    @cached_property
    def burst_starts(self) -> tuple[int, ...]:
        pilots = self.pilot_starts.tolist() if self.splits_bursts else [0, self.designed_start]
        return tuple(sorted(pilots + [self.downlink_start] * bool(self.downlink_symbols)))

    @cached_property
    def pilot_times_s(self) -> np.ndarray:
        """The middle of what is correlated of each downlink pilot, from the frame's start."""
        middle = (self.waveform.length + self.waveform.reach - 1) / 2
        return (self.pilot_starts + middle) / self.sample_rate_hz

    @cached_property
    def uplink_symbols(self) -> np.ndarray:
        return orthogonal_uplink_pilots(self.uplink_pilots, self.users)

    @cached_property
    def windows(self) -> dict[str, list[Span]]:
        """What a receiver cuts out of a frame, in order: "first", any "data", and "second"."""

        def stage(starts: np.ndarray, end: int) -> list[Span]:
            *earlier, last = starts.tolist()
            return merged([*((at, self.pilot_pitch) for at in earlier), (last, end - last)])

        first_end, searched = self.first_stage_samples, self.search_pilots
        windows = {"first": stage(self.pilot_starts[:searched], first_end)}
        if self.data_symbols:
            windows["data"] = [(first_end, self.data_end - first_end)]
        return windows | {"second": stage(self.pilot_starts[searched:], self.second_stage_end)}

    def slots(self, behind: int = 0) -> list[Span]:
        """Return all that a radio must stream of a frame, at a loop delay of up to `behind`.

        The sample before `due` is among it, since the stream is the emitter's only clock.
        """
        heard = [(at, length + behind) for spans in self.windows.values() for at, length in spans]
        return merged([*heard, (self.due - 1, 1)])

    def frame_at_or_after(self, sample: int) -> int:
        return -(-sample // self.frame_samples) * self.frame_samples

    def to_time(self, sample: int) -> tuple[int, float]:
        """Return whole and fractional seconds, as UHD's time tags hold them."""
        samples, seconds = self.sample_rate_hz.as_integer_ratio()
        whole, rest = divmod(int(sample) * seconds, samples)
        return whole, rest / samples

    def to_sample(self, whole: int, fraction: float) -> int:
        """Whole seconds are turned exactly, since a float cannot count the samples since 1970."""
        samples, seconds = self.sample_rate_hz.as_integer_ratio()
        count, rest = divmod(int(whole) * samples, seconds)
        return count + round(rest / seconds + (whole % 1 + fraction) * self.sample_rate_hz)


def known_among(data_symbols: int) -> np.ndarray:
    """Return, for each symbol of a slot that carries so many, whether it is a known one."""
    runs = -(-data_symbols // DATA_RUN)
    known = np.arange(data_symbols + runs + bool(runs)) % (DATA_RUN + 1) == 0
    known[-1:] = True
    return known


def merged(spans: Iterable[Span]) -> list[Span]:
    """Sort spans, and join those that touch."""
    joined: list[Span] = []
    for start, length in sorted(spans):
        if joined and start <= sum(joined[-1]):
            first, had = joined.pop()
            start, length = first, max(had, start + length - first)
        joined.append((start, length))
    return joined
