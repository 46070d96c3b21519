"""Cutting each frame's windows out of a stream that arrives in arbitrary pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jpotdce.model.frame import FrameLayout
from jpotdce.model.spans import Span


class FrameWindow(NamedTuple):
    """The received (N, M) samples of one part of a frame: Stage 1, the data slot or Stage 2."""

    frame_start: int
    name: str  # a key of `FrameLayout.windows`
    samples: np.ndarray | None  # its spans, end to end; None if some were lost
    early_samples: float = 0.0  # as the time tag before it says


class WindowCutter:
    """Collects each window's spans, which come `delay_samples` after the layout's times."""

    def __init__(self, layout: FrameLayout, delay_samples: int) -> None:
        self._layout, self._delay = layout, delay_samples
        self._windows = list(layout.windows.items())
        self._frame_start: int | None = None
        self._window = self._span = self._filled = 0
        self._pieces: list[np.ndarray] = []
        self._next, self._was_continuous = 0, False
        self._gaps: set[int] = set()  # the window's spans that had a gap before them

    def restart(self) -> None:
        """Start again at the next whole frame, as after the clock was set back."""
        self._frame_start = None

    def feed(
        self, first: int, samples: np.ndarray, early_samples: float = 0.0
    ) -> Iterator[FrameWindow]:
        """Take (N, M) samples from time `first` on, and yield each window that is whole or lost."""
        layout, first = self._layout, first - self._delay
        if self._frame_start is None:
            self._frame_start = layout.frame_at_or_after(first)
            self._await(0)
        if first != self._next and self._span:
            self._gaps.add(self._span)
        self._next = first + len(samples)
        while True:
            frame_start, (name, spans) = self._frame_start, self._windows[self._window]
            start, length = spans[self._span]
            wanted = frame_start + start + self._filled - first
            if wanted >= len(samples):
                return
            if wanted >= 0:
                piece = samples[wanted : wanted + length - self._filled]
                self._pieces.append(piece.copy())
                self._filled += len(piece)
                if self._filled < length:
                    return
                self._span, self._filled = self._span + 1, 0
                if self._span < len(spans):
                    continue
            whole = _joined(self._pieces) if wanted >= 0 and not self._overflowed(spans) else None
            self._await((self._window + 1) % len(self._windows))
            if self._window == 0:  # after a long gap, go straight to the frame at hand
                current = first // layout.frame_samples * layout.frame_samples
                self._frame_start = max(frame_start + layout.frame_samples, current)
            yield FrameWindow(frame_start, name, whole, early_samples)

    def _overflowed(self, spans: list[Span]) -> bool:
        """Say whether the stream overflowed between two of the window's spans.

        That loses neither pilot, but shifts the later by part of a sample. A stream of slots alone
        has a gap before every span of every window, which is no overflow.
        """
        if len(spans) == 1:
            return False
        was_continuous, self._was_continuous = self._was_continuous, not self._gaps
        return bool(self._gaps) and (was_continuous or len(self._gaps) < len(spans) - 1)

    def _await(self, window: int) -> None:
        """Begin to collect the frame's window of this index."""
        self._window, self._span, self._filled = window, 0, 0
        self._pieces, self._gaps = [], set()


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def pilots_in(window: np.ndarray, layout: FrameLayout, count: int) -> np.ndarray:
    """Return a stage's downlink pilots, (count, a symbol's length, M)."""
    length, pitch = layout.waveform.length, layout.pilot_pitch
    if (missing := count * pitch - len(window)) > 0:  # the frame ends soon after the last pilot
        window = np.pad(window, ((0, missing), (0, 0)))
    return window[: count * pitch].reshape(count, pitch, -1)[:, :length]


def uplink_at(layout: FrameLayout) -> int:
    """Return where the uplink pilots begin in the first window."""
    left_out = (layout.search_pilots - 1) * (layout.pilot_interval - layout.pilot_pitch)
    return layout.uplink_start - left_out
