"""Interleaved IQ on disk, read a piece at a time so that memory stays flat."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jpotdce.checks import InputError


@dataclass(frozen=True)
class SampleFile:
    path: Path
    offset: int
    component: np.dtype  # of I, and of Q
    shape: tuple[int, int]  # (samples, channels)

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
        """Return (samples, channels). Integers keep their scale; unsigned ones are centred."""
        start, stop, _ = span.indices(self.shape[0])
        width, kind = 2 * self.shape[1], self.component
        at = self.offset + start * width * kind.itemsize
        parts = np.fromfile(self.path, kind, max(stop - start, 0) * width, offset=at)
        single = kind.itemsize < 4 or (kind.kind, kind.itemsize) == ("f", 4)
        parts = parts.astype(np.float32 if single else np.float64, copy=False)
        if kind.kind == "u":
            parts -= 2 ** (8 * kind.itemsize - 1) - 0.5
        return parts.view(np.complex64 if single else np.complex128).reshape(-1, self.shape[1])
