"""Bursts that wait for their time, and leave in trains whose echoes are worked out together."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from jpotdce.emulator.space import RINGING_SAMPLES
from jpotdce.emulator.stream import NEVER
from jpotdce.model.frame import FrameLayout

# A silence within a burst is skipped if it is longer than this; a shorter one costs less to keep.
_LONG_SILENCE_SAMPLES = 8 * RINGING_SAMPLES
# A train's samples times its elements or scatterers. This bounds each working array to a few MB.
_MOST_VALUES = 2**18


class WaitingBursts:
    """A queue of bursts, in the order of their start times."""

    def __init__(self, layout: FrameLayout) -> None:
        self._layout, self._order = layout, itertools.count()
        self._waiting: list[tuple[int, int, np.ndarray]] = []

    @property
    def next_start(self) -> int:
        return self._waiting[0][0] if self._waiting else NEVER

    def add(self, start: int, burst: np.ndarray) -> None:
        """Queue an (N, M) burst."""
        for offset, piece in _pieces(burst):
            heapq.heappush(self._waiting, (start + offset, next(self._order), piece))

    def take_train(self, scatterers: int) -> tuple[np.ndarray, np.ndarray]:
        """Remove the next burst, and those of its length that follow it in the same stage.

        Return their (B,) starts and their (B, M, N) samples.
        """
        layout, (start, _, first) = self._layout, self._waiting[0]
        stage_end = start - start % layout.frame_samples + layout.designed_start
        if stage_end <= start:
            stage_end += layout.frame_samples - layout.designed_start
        most = _MOST_VALUES // (len(first) * max(first.shape[1], scatterers))
        train = [heapq.heappop(self._waiting)]
        while (
            len(train) < most
            and self.next_start < stage_end
            and len(self._waiting[0][2]) == len(first)
        ):
            train.append(heapq.heappop(self._waiting))
        starts, _, bursts = zip(*train)
        return np.array(starts), np.array(bursts, np.complex64).transpose(0, 2, 1)


def _pieces(burst: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Cut a burst at its long silences. Each piece keeps some of the silence behind it."""
    if len(burst) <= _LONG_SILENCE_SAMPLES:
        yield 0, burst
        return
    iq = np.ascontiguousarray(burst, np.complex64).view(np.float32)
    loud = np.flatnonzero(np.einsum("nm,nm->n", iq, iq))
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > _LONG_SILENCE_SAMPLES) + 1):
        if run.size:
            yield int(run[0]), burst[run[0] : run[-1] + 1 + RINGING_SAMPLES].copy()
