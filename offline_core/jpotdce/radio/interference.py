"""Detecting somebody else's signal in the guard, when the base station itself is silent.

A narrowband frame has too few pilots to tell such a signal from an echo. But noise is independent
from antenna to antenna, and a signal is not.
"""

import numpy as np

from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout
from jpotdce.powers import inner_product
from jpotdce.radio.windows import uplink_at

# Only the guard's end is tested, where the echoes have died away.
_MOST_SAMPLES = 128
# Noise alone passes so many deviations, and so much more, far less than once in a million frames.
_SIGMAS = 7.0
_EXTRA_THRESHOLD = 12.0
# Summed over the array, a signal needs this SNR to be taken for a target now and then.
_HARMFUL_SNR = 2.0
# Under this share of the window's power, what is in the guard may be the tail of an echo.
_TAIL_SHARE = 1e-5
# Packets come and go, and most miss the guard. So the warning stands for this many frames.
_HELD_FRAMES = 30
_WARNING = (
    "somebody else's signal is heard between the pilots, and a narrowband frame may report it as a "
    "target or a path. Change the carrier, or use subcarriers"
)


class InterferenceWatch:
    """Holds a `warning` for some frames after an interferer was detected in the guard."""

    def __init__(self, layout: FrameLayout) -> None:
        end = uplink_at(layout) - UPLINK_MARGIN
        self._guard = slice(end - min(_MOST_SAMPLES, layout.guard_samples // 2), end)
        self._frames_to_go = 0

    @property
    def warning(self) -> str:
        return _WARNING if self._frames_to_go else ""

    def look(self, window: np.ndarray) -> None:
        """Test the guard in the (N, M) samples of a frame's first window."""
        coherent = _is_coherent(
            window[self._guard], inner_product(window, window).real / window.size
        )
        self._frames_to_go = _HELD_FRAMES if coherent else max(self._frames_to_go - 1, 0)


def _is_coherent(guard: np.ndarray, window_power: float) -> bool:
    """Say whether the (N, M) guard holds a signal that is strong enough to do harm.

    The test is on the correlation `rho` of neighbouring channels, which needs no calibration.
    For noise, `N sum(|rho|^2)` over the M - 1 pairs has a gamma distribution of that shape. One
    signal, at an SNR of `s` on each antenna, gives `|rho| = s / (1 + s)`.
    """
    guard = guard - guard.mean(axis=0)  # the receivers' DC offsets are alike too
    (samples, antennas), energy = guard.shape, float(inner_product(guard, guard).real)
    if not _TAIL_SHARE * window_power * guard.size < energy < np.inf:
        return False
    products = (guard[:, 1:] * guard[:, :-1].conj()).sum(axis=0) * (antennas / energy)
    pairs, total = antennas - 1, float(inner_product(products, products).real)
    if samples * total < pairs + _SIGMAS * pairs**0.5 + _EXTRA_THRESHOLD:
        return False
    return (total / pairs) ** 0.5 > _HARMFUL_SNR / (antennas + _HARMFUL_SNR)
