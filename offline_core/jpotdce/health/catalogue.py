"""Every warning that the estimators give about a frame, and those about a run of frames.

Each estimator's `faults.py` has the tests that raise them.
"""

from jpotdce.model.estimate import Caveat

# Of narrowband frames. The texts hold no figures, so that Python says each once.
LOST = Caveat("lost", "Some echoes are exactly zero. They are taken for lost, and left out.")
UNEXPLAINED = Caveat(
    "unexplained",
    "The targets leave much of the echoes unexplained, so weaker ones may be missed. "
    "There may be more scatterers than the array can resolve. If not, look for leakage, "
    "interference, clipping, a stale calibration or a wrong noise power.",
)
CROWDED_ANGLES = Caveat(
    "crowded",
    "Echoes fill nearly every direction, so only targets that stand out from them are reported. "
    "Look for the transmitter's leak, or dense clutter.",
)
INCOHERENT_ECHOES = Caveat(
    "incoherent",
    "Several targets' echoes do not follow the pilots. They may be interference, or move too fast.",
)
INTERFERENCE = Caveat(
    "interference",
    "A target's echo does not follow the pilots. It may be somebody else's signal, or else it "
    "fades or moves too fast.",
)
CLIPPED = Caveat(
    "clipped",
    "The echoes are clipped, which mixes strong ones into weaker false targets. Lower the gain.",
)

# Of wideband frames.
REAL_SAMPLES = Caveat(
    "real",
    "The samples are real-valued, so each echo has a mirror image. Targets past half the "
    "unambiguous range read as nearer ones, with angle and speed reversed.",
)
BAND_ERRORS = Caveat(
    "band",
    "Each subcarrier or frequency step has a phase of its own, so every echo is spread "
    "over the ranges, which mean little. Measure the phases on a known reflector, and remove them.",
)
INCOHERENT_PILOTS = Caveat(
    "incoherent",
    "Each pilot comes with a phase of its own, or an unlocked signal drowns the "
    "echoes, so they cannot be added up. Align their phases.",
)
PACKETS_ALIGNED = Caveat(
    "packets",
    "The uplink's packets each have a phase and delay of their own. They were aligned, "
    "so delays and phases are those of the first.",
)
# Naming more would only make the warning too long to read.
_MOST_PAIRS_NAMED = 3


def too_many_scatterers(fitted: int) -> Caveat:
    return Caveat(
        "crowded",
        f"The frame holds more than the {fitted} scatterers that can be fitted. The strongest "
        "are reported, and the rest count as clutter.",
    )


def array_errors(error_db: float) -> Caveat:
    return Caveat(
        "array",
        f"The receivers fit no direction: their errors are {error_db:.0f} dB of an echo, so "
        "the angles mean little. Calibrate them, and check their order, spacing and polarity.",
    )


def leaking_users(pairs: list[tuple[int, int]]) -> Caveat:
    """Return the warning that the first user of each pair leaks into the second."""
    named = ", ".join(f"user {m} into user {n}" for m, n in pairs[:_MOST_PAIRS_NAMED])
    return Caveat(
        "crosstalk",
        f"The users' pilots leak into one another ({named}), so their frequency "
        "offsets probably differ. Those paths are left out, but the channels still hold them.",
    )


# Of a run of frames, by the cause that `FitWatch` finds. Each is formatted with a level in dB.
POOR_FIT_TEXTS = {
    "array": (
        "The model fits badly: the array's response is off by {:.0f} dB. "
        "The calibration is probably stale or missing, or the elements are coupled."
    ),
    "shapeless": (
        "The model fits badly: the echoes do not come from a few directions. Either there are more "
        "scatterers than the array can resolve, or its calibration is missing."
    ),
    "noise": (
        "The model fits badly: what it leaves is {:.0f} dB over the noise. "
        "Look for interference, leakage, clipping, dense clutter or a wrong noise power."
    ),
    "clipping": (
        "The model fits badly: what it leaves is {:.0f} dB over the noise, and the ADC clips. "
        "Lower the gain."
    ),
}
