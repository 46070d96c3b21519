"""What a user must know before trusting some directions."""

from collections.abc import Iterator

import numpy as np

from jpotdce.model.estimate import Caveat
from jpotdce.passive.arrivals import Arrivals
from jpotdce.passive.components import Components
from jpotdce.passive.evidence import POOR_FIT
from jpotdce.passive.geometry import Geometry
from jpotdce.powers import to_db

# A signal that fits no direction is worth a warning from this share of the power.
_DIFFUSE_SHARE = 0.05
# A source may lie this many standard deviations nearer to endfire than it seems.
_DEVIATIONS = 3.0
# Half a wavelength, with room for rounding. A wider spacing aliases.
_WIDEST_SPACING_WAVELENGTHS = 0.501
# With a period of about two in the sine, or more, the two ends of a line may look alike.
_ENDFIRE_PERIOD = 1.99


def of_fit(found: Arrivals, seen: Components, error: float, calibrated: bool) -> Iterator[Caveat]:
    """Yield warnings on how well the directions explain the signals, given the array's `error`."""
    antennas, count = seen.noise.size, len(found.sources)
    remedy = "calibrate the receivers on a reference, and check the geometry and channel order"
    if calibrated:
        remedy = "the calibration may be stale, or the geometry wrong, or there is multipath"
    if found.diffuse > _DIFFUSE_SHARE:
        crowded = "Or there are more signals than antennas"
        yield Caveat("fit", f"a strong signal fits no direction: {remedy}. {crowded}")
    elif found.misfit > POOR_FIT * error:
        left = f"a misfit only {-to_db(found.misfit):.0f} dB under the signal"
        yield Caveat("fit", f"the directions leave {left}, so they may be wrong: {remedy}")
    elif not count and seen.count and not seen.noise.any():
        yield Caveat("few", "there are too few independent samples to tell a source from noise")
    elif not count:
        yield Caveat("noise", "no direction stands clear of the noise")
    if found.components == antennas - 1 > 1:
        limit = f"{antennas} antennas can part no more than these {found.components} signals"
        advice = "if there are more, the angles are wrong: pick a narrower band or fewer samples"
        yield Caveat("crowded", f"{limit}; {advice}")
    elif 0 < found.components < count >= antennas / 2 and not calibrated:
        alike = "look much like one source through receivers that are not calibrated"
        yield Caveat("coherent", f"on {antennas} antennas, coherent sources {alike}")


def of_ambiguity(geometry: Geometry, found: Arrivals) -> Iterator[Caveat]:
    """Yield a warning for each source that another direction would explain as well."""
    if not geometry.is_line and not geometry.grid[:, 2].any():
        yield Caveat("wide", "the array is so wide that sources are sought only in its own plane")
    for each in found.sources:
        source = f"the source at {each.angles[0]:.1f} degrees"
        furthest = np.radians(min(abs(each.angles[0]) + _DEVIATIONS * each.deviations[0], 90))
        if np.isfinite(each.rival_deg):
            rival = f"this array responds almost alike at {each.rival_deg:.0f} degrees"
            yield Caveat("ambiguous", f"{source} is ambiguous: {rival}")
        elif geometry.period > _ENDFIRE_PERIOD and np.sin(furthest) >= geometry.period - 1 - 1e-9:
            rival = "it may as well be at the line's other end"
            yield Caveat("endfire", f"{source} is so near endfire that {rival}")


def of_aliasing(geometry: Geometry) -> list[Caveat]:
    """Return a warning if a line's antennas are more than half a wavelength apart."""
    text = (
        f"a spacing of {1 / geometry.period:.3g} wavelengths aliases: a source beyond "
        f"±{np.degrees(np.arcsin(geometry.reach)):.1f} degrees is reported inside that sector"
    )
    return [Caveat("aliasing", text)] if geometry.period <= 1 / _WIDEST_SPACING_WAVELENGTHS else []
