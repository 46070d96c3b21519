"""From a stage's pilot weights to the timed samples that the base station's radio sends."""

from dataclasses import replace

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.model.frame import FrameLayout
from jpotdce.pilots.limit import limit_amplitude
from jpotdce.radio.schedule import Burst
from jpotdce.radio.transmit import downlink_bursts, peak_amplitude
from jpotdce.scheme import Scheme


class PilotSender:
    """Applies the transmit calibration and the amplitude limit to pilots, and modulates them.

    Args:
        amplitude_limit: the largest sample that any antenna may send, in units of full scale.

    Attributes:
        steady: whether a wideband frame repeats one search pilot. Set it once a design has come.
    """

    def __init__(
        self, layout: FrameLayout, corrections: Corrections, amplitude_limit: float = 1.0
    ) -> None:
        self._layout, self.corrections = layout, corrections
        self._weight_limit = amplitude_limit / peak_amplitude(layout, corrections.equaliser)
        # Bursts that take their phase from a calibrated leak are best repeated from the start.
        self.steady = corrections.calibration.leakage is not None and layout.splits_bursts

    def search_pilots(self, scheme: Scheme, count: int) -> np.ndarray:
        """Return the scheme's (count, M) search pilots, all alike in a `steady` wideband frame.

        A wideband frame does best on one pilot repeated, and a calibration needs them to differ.
        So they differ until a worker answers, which it never does in a recording made for one.
        """
        return scheme.search_pilots(count, self.steady and self._layout.subcarriers > 0)

    def channel_weights(self, pilots: np.ndarray) -> np.ndarray:
        """Return (P, M) pilots by transmit channel, with phases corrected and peaks limited."""
        return limit_amplitude(self.corrections.to_send(pilots), self._weight_limit)

    def as_sent(self, burst: Burst) -> Burst:
        """Return a scheduled burst with the weights that really go out, for the receiver."""
        return replace(burst, pilots=self.channel_weights(burst.pilots))

    def modulate(self, sent: Burst) -> list[tuple[int, np.ndarray]]:
        """Return each transmission of a burst from `as_sent`: its start, and (N, M) samples."""
        bursts = downlink_bursts(self._layout, sent.pilots, self.corrections.equaliser)
        return [(sent.start(self._layout) + offset, samples) for offset, samples in bursts]
