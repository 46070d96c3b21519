"""Cutting each frame's two windows out of a stream that arrives in arbitrary pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jpotdce.model.frame import FrameLayout


class Window(NamedTuple):
    frame_start: int
    stage: int
    samples: np.ndarray | None  # None if some were lost


class WindowCutter:
    """Stage 1's window runs from the search pilots to the uplink's end; Stage 2's is its slot."""

    def __init__(self, layout: FrameLayout, delay_samples: int) -> None:
        self._layout, self._delay = layout, delay_samples
        self._frame_start: int | None = None
        self._stage, self._filled = 1, 0
        self._pieces: list[np.ndarray] = []

    def restart(self) -> None:
        self._frame_start = None

    def feed(self, first: int, samples: np.ndarray) -> Iterator[Window]:
        """Take samples that begin at time `first`, and yield the windows that they settle."""
        layout, last = self._layout, first + len(samples)
        if self._frame_start is None:
            self._await(layout.frame_at_or_after(first - self._delay), 1)
        while self._frame_start is not None:
            frame_start, stage = self._frame_start, self._stage
            length = layout.first_stage_samples if stage == 1 else layout.designed_samples
            wanted = frame_start + self._delay + self._filled
            wanted += 0 if stage == 1 else layout.designed_start
            if wanted >= last:
                return
            whole = None
            if wanted >= first:
                piece = samples[wanted - first : wanted - first + length - self._filled]
                self._pieces.append(piece.copy())
                self._filled += len(piece)
                if self._filled < length:
                    return
                whole = self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces)
            if stage == 1:
                self._await(frame_start, 2)
            else:  # after a long gap, go straight to the frame at hand
                current = (first - self._delay) // layout.frame_samples * layout.frame_samples
                self._await(max(frame_start + layout.frame_samples, current), 1)
            yield Window(frame_start, stage, whole)

    def _await(self, frame_start: int, stage: int) -> None:
        self._frame_start, self._stage, self._filled, self._pieces = frame_start, stage, 0, []
