"""What a user must know before trusting some directions."""

import numpy as np

from jpotdce.passive.cleaning import Notes
from jpotdce.passive.geometry import Geometry
from jpotdce.passive.selection import Explanation

# A misfit this many times the stated array error is worth a word.
POOR_FIT = 10.0
_STRAY_SHARE = 0.05
_DEVIATIONS = 3.0
# Two responses that differ by less than this, or than the misfit, cannot be told apart.
_ALIKE = 0.02


def of_fit(found: Explanation, antennas: int, array_error: float, calibrated: bool) -> Notes:
    notes = {}
    remedy = (
        "the calibration may be stale, or the geometry wrong, or there is multipath"
        if calibrated
        else "calibrate the receivers on a reference, and check the geometry and channel order"
    )
    if found.stray > _STRAY_SHARE:
        notes["fit"] = (
            f"a strong signal fits no direction: {remedy}. Or there are more signals than antennas"
        )
    elif found.misfit > POOR_FIT * array_error:
        notes["fit"] = (
            f"the directions leave a misfit only {-10 * np.log10(found.misfit):.0f} dB under "
            f"the signal, so they may be wrong: {remedy}"
        )
    if found.components == antennas - 1 > 1:
        notes["crowded"] = (
            f"{antennas} antennas can part no more than these {found.components} signals; if "
            "there are more, the angles are wrong: pick a narrower band or fewer samples"
        )
    elif 0 < found.components < found.at.size >= antennas / 2 and not calibrated:
        notes["coherent"] = (
            f"on {antennas} antennas, coherent sources look much like one source through "
            "receivers that are not calibrated"
        )
    return notes


def of_ambiguity(geometry: Geometry, found: Explanation) -> Notes:
    notes = {}
    columns = found.at, found.deviations, geometry.to_degrees(found.at)
    for at, deviation, angle_deg in np.array(columns).T.tolist():
        near_alias = abs(at) + _DEVIATIONS * deviation > geometry.period - 1
        if geometry.is_line and geometry.period > 1.99 and near_alias:
            notes["endfire"] = (
                f"the source at {angle_deg:.1f} degrees is so near endfire that it may as well "
                "be at the line's other end"
            )
        elif (rival := _rival(geometry, at, found.misfit)) is not None:
            notes["ambiguous"] = (
                f"the source at {angle_deg:.1f} degrees is ambiguous: this array responds almost "
                f"alike at {geometry.to_degrees(rival):.0f} degrees"
            )
    return notes


def _rival(geometry: Geometry, at: float, misfit: float) -> np.ndarray | None:
    """Return another peak of the beam that is steered here, if one is about as high."""
    if geometry.is_line and geometry.period < np.inf:  # its aliases are known beforehand
        return None
    beam = np.abs(geometry.responses(np.array([at]))[:, 0].conj() @ geometry.table) ** 2
    apart = np.abs(geometry.wrapped(geometry.grid - at) if geometry.wraps else geometry.grid - at)
    peaks = (beam >= np.roll(beam, 1)) & (beam >= np.roll(beam, -1))
    beam *= peaks & (apart > geometry.beamwidth / 2)
    return geometry.grid[beam.argmax()] if beam.max() > 1 - max(_ALIKE, misfit) else None


def of_aliasing(geometry: Geometry) -> Notes:
    if not geometry.is_line or geometry.period > 1 / 0.501:
        return {}
    return {
        "aliasing": f"a spacing of {1 / geometry.period:.3g} wavelengths aliases: a source beyond "
        f"±{np.degrees(np.arcsin(geometry.reach)):.1f} degrees is reported inside that sector"
    }
