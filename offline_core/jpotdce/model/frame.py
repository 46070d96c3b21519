"""Where the pilots lie in a frame, in samples of the radio's clock.

    | search pilots | guard | uplink pilots | uplink data | downlink slot | designed pilots |

The data pass while the worker designs. Frames start at whole multiples of the frame length.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jpotdce.checks import (
    check_fields,
    checked_field,
    flag,
    positive_number,
    real_number,
    whole_number,
)
from jpotdce.model.band import MAX_SUBCARRIERS
from jpotdce.model.frame_checks import check_band, check_room
from jpotdce.model.scene import MAX_USERS, orthogonal_uplink_pilots
from jpotdce.model.spans import Span, merged
from jpotdce.model.waveform import TIMING_MARGIN, Chips, Ofdm, Waveform

# How early or late a user may be, in samples.
UPLINK_MARGIN = TIMING_MARGIN
# Data symbols between two known ones. Fewer would follow a faster phase, and carry less.
DATA_RUN = 8

# The settings' limits are far beyond any radio's, and catch wrong units.
_MAX_PILOTS = 1024
_MAX_DATA_SYMBOLS = 2**16
_LONGEST_S = 1e3
# Without a `stage_gap_s`, Stage 2 starts at this share of the frame, to leave the worker the most.
_DESIGNED_AT_SHARE = 0.9
# A burst goes to the radio this share of a frame before its time, to cover the way there.
_LEAD_SHARE = 0.15
# Of a `stage_gap_s`, this share is the radio's to take the burst, and the rest is the worker's.
_LEAD_SHARE_OF_GAP = 0.25
# The least pause between the data and Stage 2, so that the gap's lead is a few whole samples.
_LEAST_PAUSE_SAMPLES = 8
# Spare samples behind each stage, since the places in a frame are rounded to whole ones.
_SPARE_SAMPLES = 2
# The receiver listens this long behind a pilot, to see an echo clip that a radio's filters delay.
_LISTEN_SAMPLES = 128


@dataclass(frozen=True)
class FrameLayout:
    """The timing of a frame. Give the same layout to every block of a flowgraph.

    A frame has two stages. Stage 1 sends omnidirectional search pilots and receives the users'
    uplink pilots. Stage 2 sends pilots that were designed from Stage 1's estimate. The properties
    are in samples from the frame's start, unless their names give a unit. Settings that do not fit
    in a frame raise `InputError`, which says what to change.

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

    sample_rate_hz: float = checked_field(250e3, real_number, 1.0, 1e10)
    frame_rate_hz: float = checked_field(20.0, real_number, 1e-3, 1e10)
    search_pilots: int = checked_field(1, whole_number, 1, _MAX_PILOTS)
    designed_pilots: int = checked_field(1, whole_number, 1, _MAX_PILOTS)
    uplink_pilots: int = checked_field(1, whole_number, 1, _MAX_PILOTS)
    users: int = checked_field(1, whole_number, 1, MAX_USERS)
    symbol_samples: int = checked_field(32, whole_number, 8, 1024)
    guard_samples: int = checked_field(512, whole_number, 4 * UPLINK_MARGIN, 65536)
    carrier_hz: float = checked_field(0.0, real_number, 0, 1e12)
    subcarriers: int = checked_field(0, whole_number, 0, MAX_SUBCARRIERS)
    pilot_interval_s: float = checked_field(0.0, real_number, 0, _LONGEST_S)
    stage_gap_s: float | None = checked_field(None, positive_number, _LONGEST_S)
    ofdm: bool = checked_field(False, flag)
    burst_per_pilot: bool = checked_field(False, flag)
    data_symbols: int = checked_field(0, whole_number, 0, _MAX_DATA_SYMBOLS)
    downlink_symbols: int = checked_field(0, whole_number, 0, _MAX_DATA_SYMBOLS)

    def __post_init__(self) -> None:
        for name in ("carrier_hz", "pilot_interval_s"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, 0)
        check_fields(self)
        orthogonal_uplink_pilots(self.uplink_pilots, self.users)  # refuses too few for the users
        check_band(self)
        least_gap = self.slots_end - self.first_stage_samples + _LEAST_PAUSE_SAMPLES
        check_room(self, self._gap, least_gap, self._shortest_frame())

    def _shortest_frame(self) -> float:
        """Return the fewest samples that hold both stages, the data and the radio's lead."""
        first, second = self.first_stage_samples + _SPARE_SAMPLES, self._designed_room
        if self._gap is not None:
            return first + self._gap + second
        at_usual_place = max(
            first / (_DESIGNED_AT_SHARE - _LEAD_SHARE),
            (self.slots_end + _SPARE_SAMPLES) / _DESIGNED_AT_SHARE,
        )
        if isinstance(self.waveform, Chips) and not self.pilot_interval_s:
            return max(at_usual_place, second / (1 - _DESIGNED_AT_SHARE))
        return max(at_usual_place, (first + second) / (1 - _LEAD_SHARE), self.slots_end + second)

    @cached_property
    def waveform(self) -> Waveform:
        """What carries each symbol: OFDM, or in a narrowband frame by default a chip sequence."""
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
        """The subcarriers' offsets from the carrier, for an `Observation`; None if narrowband."""
        return self.tones_hz if self.subcarriers else None

    @cached_property
    def frame_samples(self) -> int:
        return round(self.sample_rate_hz / self.frame_rate_hz)

    @cached_property
    def pilot_interval(self) -> int:
        """From the start of one downlink pilot of a stage to that of the next."""
        given = self.pilot_interval_s
        return round(given * self.sample_rate_hz) if given else self.waveform.length

    @cached_property
    def pilot_pitch(self) -> int:
        """The pilots' distance within a window, which leaves out the silence between them."""
        return min(self.pilot_interval, self.waveform.length + _LISTEN_SAMPLES)

    @property
    def splits_bursts(self) -> bool:
        """Whether each pilot goes to the radio as a timed burst of its own."""
        return self.burst_per_pilot and self.pilot_interval > self.pilot_pitch

    @cached_property
    def search_samples(self) -> int:
        """The length of the search pilots, with the pauses between them."""
        return (self.search_pilots - 1) * self.pilot_interval + self.waveform.length

    @cached_property
    def uplink_start(self) -> int:
        """Where the uplink pilots are due: behind the search pilots' echoes and the guard."""
        return self.search_samples + self.waveform.reach + self.guard_samples

    @cached_property
    def uplink_samples(self) -> int:
        return self.uplink_pilots * self.waveform.length

    @cached_property
    def first_stage_samples(self) -> int:
        """Where Stage 1 ends: behind the uplink pilots, with a margin for a late user."""
        return self.uplink_start + self.uplink_samples + UPLINK_MARGIN

    @property
    def data_start(self) -> int:
        """Where the users' data are due."""
        return self.first_stage_samples + UPLINK_MARGIN

    @cached_property
    def data_known(self) -> np.ndarray:
        """For each symbol of the data slot, whether it is a known one that shows the phase."""
        return known_among(self.data_symbols)

    @property
    def data_samples(self) -> int:
        """The length of a user's data, with the known symbols among them."""
        return self.data_known.size * self.waveform.length

    @property
    def data_per_frame(self) -> int:
        """How many complex symbols each user sends in a frame."""
        return self.data_symbols * max(self.subcarriers, 1)

    @cached_property
    def data_end(self) -> int:
        """Where the receiver has all that the users send."""
        if not self.data_symbols:
            return self.first_stage_samples
        return self.data_start + self.data_samples + UPLINK_MARGIN

    @property
    def downlink_per_frame(self) -> int:
        """How many complex symbols the base station sends in a frame, all to one user."""
        return self.downlink_symbols * max(self.subcarriers, 1)

    @property
    def downlink_start(self) -> int:
        """Where the downlink starts: an omnidirectional beacon, and then a burst like a user's."""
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
        """The length of the designed pilots, with the pauses between them."""
        return (self.designed_pilots - 1) * self.pilot_interval + self.waveform.length

    @property
    def _designed_room(self) -> int:
        return self.designed_samples + self.waveform.zeros_behind + _SPARE_SAMPLES

    @cached_property
    def designed_start(self) -> int:
        """Where Stage 2's pilots start."""
        if self._gap is not None:
            return self.first_stage_samples + self._gap
        return min(
            int(_DESIGNED_AT_SHARE * self.frame_samples), self.frame_samples - self._designed_room
        )

    @cached_property
    def second_stage_end(self) -> int:
        """Where the receiver stops listening for Stage 2's echoes."""
        return min(
            self.designed_start + self.designed_samples + _LISTEN_SAMPLES, self.frame_samples
        )

    @cached_property
    def lead_samples(self) -> int:
        """How long before its slot a burst is handed to the radio at the latest."""
        usual = int(_LEAD_SHARE * self.frame_samples)
        return usual if self._gap is None else min(usual, int(_LEAD_SHARE_OF_GAP * self._gap))

    @cached_property
    def due(self) -> int:
        """The deadline for the designed pilots. If they are not in, search pilots go instead."""
        return self.designed_start - self.lead_samples

    @property
    def deadline_ms(self) -> float:
        """The time that the worker has to design pilots: from the end of Stage 1 to `due`."""
        return 1e3 * (self.due - self.first_stage_samples) / self.sample_rate_hz

    @cached_property
    def pilot_starts(self) -> np.ndarray:
        """(P1 + P2,), the start of each downlink pilot of both stages."""
        stages = (0, self.search_pilots), (self.designed_start, self.designed_pilots)
        return np.concatenate([at + self.pilot_interval * np.arange(count) for at, count in stages])

    @cached_property
    def burst_starts(self) -> tuple[int, ...]:
        """The start of each timed burst that the base station sends."""
        pilots = self.pilot_starts.tolist() if self.splits_bursts else [0, self.designed_start]
        return tuple(sorted(pilots + [self.downlink_start] * bool(self.downlink_symbols)))

    @cached_property
    def pilot_times_s(self) -> np.ndarray:
        """The middle of what is correlated of each downlink pilot, from the frame's start."""
        middle = (self.waveform.length + self.waveform.reach - 1) / 2
        return (self.pilot_starts + middle) / self.sample_rate_hz

    @cached_property
    def uplink_symbols(self) -> np.ndarray:
        """The users' orthogonal pilots: (Q,) for one user, and otherwise (Q, users)."""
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
        received = [
            (at, length + behind) for spans in self.windows.values() for at, length in spans
        ]
        return merged([*received, (self.due - 1, 1)])

    def frame_at_or_after(self, sample: int) -> int:
        """Return the first start of a frame that is not before this sample of the clock."""
        return -(-sample // self.frame_samples) * self.frame_samples

    def to_time(self, sample: int) -> tuple[int, float]:
        """Return a sample's time in whole and fractional seconds, as UHD's time tags hold it."""
        samples, seconds = self.sample_rate_hz.as_integer_ratio()
        whole, rest = divmod(int(sample) * seconds, samples)
        return whole, rest / samples

    def to_sample(self, whole: int, fraction: float) -> int:
        """Return the sample at a time in whole and fractional seconds; the inverse of `to_time`.

        The whole seconds are converted in integers, since a float cannot count the samples since
        1970.
        """
        samples, seconds = self.sample_rate_hz.as_integer_ratio()
        count, rest = divmod(int(whole) * samples, seconds)
        return count + round(rest / seconds + (whole % 1 + fraction) * self.sample_rate_hz)


def known_among(data_symbols: int) -> np.ndarray:
    """Return, for each symbol of a slot that carries so many, whether it is a known one.

    The first and the last are known, and so is one after every `DATA_RUN` data symbols.
    """
    runs = -(-data_symbols // DATA_RUN)
    known = np.arange(data_symbols + runs + bool(runs)) % (DATA_RUN + 1) == 0
    known[-1:] = True
    return known
