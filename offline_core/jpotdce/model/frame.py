"""Where the pilots lie in a frame, in samples of the radio's clock.

    | search pilots | guard | uplink pilots | the worker's time | designed pilots | data |

Frames start at whole multiples of the frame length, so the user needs nothing but the clock.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from jpotdce.checks import InputError, real_number, whole_number
from jpotdce.model.scene import MAX_USERS, orthogonal_uplink_pilots

# How early or late a user may be, in samples.
UPLINK_MARGIN = 16

_MAX_PILOTS = 1024
_DESIGNED_AT, _LEAD = 0.9, 0.15


@dataclass(frozen=True)
class FrameLayout:
    """The frame that emitter, emulator, capture and recorder must agree on.

    Attributes:
        sample_rate_hz: samples a second on each antenna.
        frame_rate_hz: frames a second; the frame is rounded to whole samples.
        search_pilots: P1, the omnidirectional pilots of Stage 1.
        designed_pilots: P2, the pilots of Stage 2.
        uplink_pilots: Q, at least one per user.
        users: users on orthogonal uplink pilots.
        symbol_samples: length of the sequence that carries one pilot.
        guard_samples: silence after the search pilots; also the longest loop delay.
    """

    sample_rate_hz: float = 250e3
    frame_rate_hz: float = 20.0
    search_pilots: int = 1
    designed_pilots: int = 1
    uplink_pilots: int = 1
    users: int = 1
    symbol_samples: int = 32
    guard_samples: int = 512

    def __post_init__(self) -> None:
        for name, least in (("sample_rate_hz", 1.0), ("frame_rate_hz", 1e-3)):
            object.__setattr__(self, name, real_number(name, getattr(self, name), least, 1e10))
        for name, low, high in (
            ("search_pilots", 1, _MAX_PILOTS),
            ("designed_pilots", 1, _MAX_PILOTS),
            ("uplink_pilots", 1, _MAX_PILOTS),
            ("users", 1, MAX_USERS),
            ("symbol_samples", 8, 1024),
            ("guard_samples", 4 * UPLINK_MARGIN, 65536),
        ):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))
        orthogonal_uplink_pilots(self.uplink_pilots, self.users)
        needed = max(
            (self.first_stage_samples + 2) / (_DESIGNED_AT - _LEAD),
            (self.designed_samples + 2) / (1 - _DESIGNED_AT),
        )
        if self.frame_samples < needed:
            raise InputError(
                f"these pilots do not fit in a frame of {self.frame_samples} samples: raise the "
                "sample rate, or "
                f"lower the frame rate to {self.sample_rate_hz / needed * 0.99:.3g} Hz"
            )

    @property
    def frame_samples(self) -> int:
        return round(self.sample_rate_hz / self.frame_rate_hz)

    @property
    def search_samples(self) -> int:
        return self.search_pilots * self.symbol_samples

    @property
    def uplink_start(self) -> int:
        return self.search_samples + self.guard_samples

    @property
    def uplink_samples(self) -> int:
        return self.uplink_pilots * self.symbol_samples

    @property
    def first_stage_samples(self) -> int:
        return self.uplink_start + self.uplink_samples + UPLINK_MARGIN

    @property
    def designed_start(self) -> int:
        return int(_DESIGNED_AT * self.frame_samples)

    @property
    def designed_samples(self) -> int:
        return self.designed_pilots * self.symbol_samples

    @property
    def lead_samples(self) -> int:
        """How long before its slot a burst is handed to the radio at the latest."""
        return int(_LEAD * self.frame_samples)

    @property
    def due(self) -> int:
        """The point in the frame at which search pilots replace designed ones that are not in."""
        return self.designed_start - self.lead_samples

    @property
    def deadline_ms(self) -> float:
        """The time between the end of Stage 1 and `due`."""
        return 1e3 * (self.due - self.first_stage_samples) / self.sample_rate_hz

    @cached_property
    def pilot_times_s(self) -> np.ndarray:
        """The middle of each downlink pilot of both stages, from the frame's start."""
        stages = (0, self.search_pilots), (self.designed_start, self.designed_pilots)
        middles = [
            start + (np.arange(count) + 0.5) * self.symbol_samples for start, count in stages
        ]
        return (np.concatenate(middles) - 0.5) / self.sample_rate_hz

    @cached_property
    def uplink_symbols(self) -> np.ndarray:
        return orthogonal_uplink_pilots(self.uplink_pilots, self.users)

    def frame_at_or_after(self, sample: int) -> int:
        return -(-sample // self.frame_samples) * self.frame_samples

    def to_time(self, sample: int) -> tuple[int, float]:
        """Return whole and fractional seconds, as UHD's time tags hold them."""
        whole, fraction = divmod(sample / Fraction(self.sample_rate_hz), 1)
        return int(whole), float(fraction)

    def to_sample(self, whole: int, fraction: float) -> int:
        return round((whole + Fraction(fraction)) * Fraction(self.sample_rate_hz))
