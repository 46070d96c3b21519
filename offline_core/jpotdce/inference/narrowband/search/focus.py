"""Finding a near scatterer, whose curved wavefront spreads it over many cells of the scan."""

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import highest, squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.wavefront import curvature_of, most_curvature
from jpotdce.inference.narrowband.search.matched_filter import ResidualScan
from jpotdce.inference.spectrum import FineGrid, fft

# A smaller lag at the array's ends keeps one peak, from which Gauss-Newton finds it.
_FIRST_LAG_RADIANS = 3.0
# Half a step off, the focus loses 0.4 dB.
_LAG_STEP_RADIANS = 2.0
# A curved wave spreads over this many cells for each radian of lag.
CELLS_PER_RADIAN = 4 / np.pi
# Such a plateau stands this far over the noise...
_PLATEAU_SNR = 3.0
# ...and has this share of the highest peak.
_PLATEAU_SHARE = 0.05
# The focused peak must beat every plane wave by this factor...
_SHARPER_RATIO = 1.6
# ...plus this margin, which a burst of plane waves seldom does by chance.
_SHARPER_NATS = 12.0


@subroutine
def focus(
    frame: Frame, grid: FineGrid, scan: ResidualScan, residual: np.ndarray
) -> tuple[float, float]:
    """Return the position and curvature of the strongest clear curved wave, or two zeros.

    A curved wave is a chirp across the array, so each trial lag is dechirped and transformed.
    """
    antennas, best, found = residual.shape[1], 0.0, (0.0, 0.0)
    plane, row = np.zeros(grid.positions.size), np.zeros(antennas, np.complex128)
    for c in range(len(scan.snr)):
        r = _loudest_row(frame, scan, c)
        for n in range(plane.size):
            plane[n] = squared(scan.measured[n, r]) / scan.noise[r]
        lag, widest = _FIRST_LAG_RADIANS, _widest_plateau(grid, plane) / CELLS_PER_RADIAN
        while lag <= min(widest, most_curvature(frame.aperture)):
            _flatten(residual[r], lag, 1 / np.sqrt(antennas * scan.noise[r]), row)
            position, snr = _sharp_peak(grid, plane, fft(row, grid.size), lag)
            curvature = curvature_of(lag, position, frame.aperture)
            if snr > best and curvature <= most_curvature(frame.aperture):
                best, found = snr, (position, curvature)
            lag += _LAG_STEP_RADIANS
    return found


@inner_loop
def _flatten(row: np.ndarray, lag: float, scale: float, out: np.ndarray) -> None:
    """Undo a parabolic wavefront that lags by this many radians at the array's ends."""
    for m in range(row.size):
        phase = lag * ((2 * m + 1 - row.size) / row.size) ** 2
        out[m] = row[m] * complex(scale * np.cos(phase), scale * np.sin(phase))


@inner_loop
def _loudest_row(frame: Frame, scan: ResidualScan, channel: int) -> int:
    """Return the channel's row whose scan has the most energy over its noise."""
    loudest, top = frame.data.first_row[channel], 0.0
    for r in range(frame.data.first_row[channel], frame.data.first_row[channel + 1]):
        energy = 0.0
        for n in range(len(scan.measured)):
            energy += squared(scan.measured[n, r])
        if energy / scan.noise[r] > top:
            loudest, top = r, energy / scan.noise[r]
    return loudest


@inner_loop
def _widest_plateau(grid: FineGrid, snr: np.ndarray) -> float:
    """Return the most cells over which `snr` stays high, but for dips under a cell wide."""
    level = max(_PLATEAU_SNR, _PLATEAU_SHARE * highest(snr))
    widest, start, last = 0.0, -np.inf, -np.inf
    for n in range(snr.size):
        if snr[n] > level:
            start, last = (
                start if grid.positions[n] - last < 1 else grid.positions[n],
                grid.positions[n],
            )
            widest = max(widest, last - start)
    return widest


@inner_loop
def _sharp_peak(
    grid: FineGrid, plane: np.ndarray, spectrum: np.ndarray, lag: float
) -> tuple[float, float]:
    """Return a focus's peak and its SNR, or zero unless it clearly beats the plane waves there."""
    position, top, rival = 0.0, 0.0, 0.0
    for n in range(plane.size):
        if squared(spectrum[grid.bins[n]]) > top:
            position, top = grid.positions[n], squared(spectrum[grid.bins[n]])
    for n in range(plane.size):
        if abs(grid.positions[n] - position) < CELLS_PER_RADIAN * lag / 2 + 1:
            rival = max(rival, plane[n])
    return position, top if top > _SHARPER_RATIO * rival + _SHARPER_NATS else 0.0
