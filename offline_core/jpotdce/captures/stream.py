"""What every reader is told, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np


class LazySamples(Protocol):
    """(samples, channels) complex, read when sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Stream:
    """One file's channels, or one variable's.

    Attributes:
        carriers_hz: by the sample from which each holds, in order.
        clock: the radio's own count of samples, at those that were stamped.
        date_s: when it began, in Unix time.
    """

    name: str
    samples: LazySamples
    sample_rate_hz: float | None = None
    carriers_hz: dict[int, float] = field(default_factory=dict)
    clock: dict[int, int] = field(default_factory=dict)
    date_s: float | None = None

    def carrier_at(self, sample: int) -> float | None:
        return next((hz for at, hz in reversed(self.carriers_hz.items()) if at <= sample), None)


@dataclass
class Hints:
    """The user's options for reading the files. Readers `take` each, so unused ones are known."""

    given: dict[str, Any]
    several: bool  # each stream is only part of the array
    heeded: set[str] = field(default_factory=set)

    def take(self, name: str) -> Any:
        self.heeded.add(name)
        return self.given[name]


@dataclass(frozen=True)
class Joined:
    """Stretches of samples, one after another."""

    parts: list[LazySamples]

    @property
    def shape(self) -> tuple[int, int]:
        return sum(part.shape[0] for part in self.parts), self.parts[0].shape[1]

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(self.shape[0])
        pieces = []
        for part in self.parts:
            if stop > 0 and start < part.shape[0]:
                pieces.append(part[max(start, 0) : stop])
            start, stop = start - part.shape[0], stop - part.shape[0]
        return np.concatenate(pieces or [self.parts[0][0:0]])


@dataclass(frozen=True)
class Stacked:
    """An array of shape (..., channels, 2) or (..., channels), whose first axes are all time."""

    values: np.ndarray
    paired: bool  # the last axis is I and Q

    @property
    def shape(self) -> tuple[int, int]:
        *times, channels = self.values.shape[: self.values.ndim - self.paired]
        return int(np.prod(times)), channels

    def __getitem__(self, span: slice) -> np.ndarray:
        times = self.values.shape[: self.values.ndim - 1 - self.paired]
        rows = np.arange(*span.indices(self.shape[0]))
        chosen = self.values[np.unravel_index(rows, times) if len(times) > 1 else span]
        return as_complex(chosen.reshape(rows.size, 2 * self.shape[1])) if self.paired else chosen


def as_complex(parts: np.ndarray) -> np.ndarray:
    """Convert rows of I, Q, I, Q to complex. Integers are not scaled; unsigned are centred."""
    kind = parts.dtype
    single = kind.itemsize < 4 or (kind.kind, kind.itemsize) == ("f", 4)
    parts = np.ascontiguousarray(parts, np.float32 if single else np.float64)
    if kind.kind == "u":
        parts -= 2 ** (8 * kind.itemsize - 1) - 0.5
    return parts.view(np.complex64 if single else np.complex128)
