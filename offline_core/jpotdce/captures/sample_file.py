"""Interleaved IQ on disk, read a piece at a time so that memory stays flat."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.captures.stream import as_complex
from jpotdce.checks import InputError


@dataclass(frozen=True)
class SampleFile:
    """Interleaved I and Q in a file, from byte `offset` on. Slicing reads them."""

    path: Path
    offset: int
    component: np.dtype  # of I, and of Q
    shape: tuple[int, int]  # (samples, channels)
    keeper: Any = field(default=None, compare=False)  # a temporary file lasts as long as this

    @classmethod
    def of(
        cls,
        path: Path,
        offset: int,
        size: int,
        component: np.dtype,
        channels: int,
        whole_rows: bool,
    ) -> "SampleFile":
        """Describe `size` bytes of a file. With `whole_rows`, refuse a cut last sample."""
        rows, left_over = divmod(size, 2 * component.itemsize * channels)
        if whole_rows and left_over:
            raise InputError(
                f"{path} is truncated, or of another type: its {size} bytes are not whole samples "
                f"of {channels} channel(s) at {2 * component.itemsize} bytes each"
            )
        if whole_rows and not rows:
            raise InputError(f"{path} is empty")
        return cls(path, offset, component, (rows, channels))

    def __getitem__(self, span: slice) -> np.ndarray:
        """Return (samples, channels)."""
        start, stop, _ = span.indices(self.shape[0])
        width, kind = 2 * self.shape[1], self.component
        at = self.offset + start * width * kind.itemsize
        parts = np.fromfile(self.path, kind, max(stop - start, 0) * width, offset=at)
        return as_complex(parts.reshape(-1, width))
