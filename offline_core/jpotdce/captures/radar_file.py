"""radar.toml: the settings of an FMCW radar, and the order of the axes in its saved samples."""

from dataclasses import MISSING, dataclass, fields
from typing import Any

from jpotdce.checks import InputError, known_keys, one_of, real_number, whole_number
from jpotdce.files import PathLike, blaming, parse_toml, read_text, require_version
from jpotdce.model.array import MAX_ANTENNAS

RADAR_VERSION = 1
# A radar file is a few lines, so a larger one is some other file.
_MAX_MEGABYTES = 1
_NEEDED_AXES = ("chirp", "receiver", "sample")
_AXES = ("frame", *_NEEDED_AXES, "transmitter", "iq")

# By key: the range that radars have, in the key's unit. Outside it, the unit was probably another.
_RANGES = {
    "start_hz": (1e6, 1e12, "hertz, such as 60e9"),
    "slope_hz_per_s": (1e6, 1e17, "hertz a second: 30 MHz/us is 30e12"),
    "sample_rate_hz": (1e2, 1e11, "hertz, such as 2e6"),
    "chirp_interval_s": (1e-8, 10.0, "seconds, such as 100e-6"),
    "frame_interval_s": (1e-7, 1e4, "seconds, such as 0.05"),
}

TEMPLATE = """\
start_hz = 60e9                 # at the first sample
slope_hz_per_s = 30e12
sample_rate_hz = 2e6
chirp_interval_s = 100e-6       # from one chirp to the next, whoever sends it
frame_interval_s = 0.05
axes = ["frame", "chirp", "receiver", "sample"]     # in the array's order
# These are optional.
# spacing_wavelengths = 0.5
# transmitters_wavelengths = [0]    # several take turns
# receivers = [0, 1, 2, 3]          # those on one line, in order
# beat = "rising"                   # the phase of complex samples, with range; or "falling\""""


def how_to_replay(path: PathLike) -> str:
    """Return the advice for someone who has a radar's samples, and has not described the radar."""
    return (
        "If it is an FMCW radar's, save these lines as radar.toml, put in your radar's values, and "
        f"run `jpotdce replay {path} --radar radar.toml`:\n\n{TEMPLATE}\n"
    )


@dataclass(frozen=True)
class Radar:
    """An FMCW radar's settings: the checked keys of radar.toml, which docs/formats.md explains."""

    start_hz: float
    slope_hz_per_s: float
    sample_rate_hz: float
    chirp_interval_s: float
    frame_interval_s: float
    axes: list[str]
    spacing_wavelengths: float = 0.5
    transmitters_wavelengths: list[float] | tuple[float] = (0.0,)
    receivers: list[int] | None = None
    beat: str = "rising"
    variable: str | None = None

    def __post_init__(self) -> None:
        for key, (low, high, unit) in _RANGES.items():
            value = real_number(key, getattr(self, key))
            if not low <= (abs(value) if key == "slope_hz_per_s" else value) <= high:
                raise InputError(f"{key} cannot be {value:g}: give it in {unit}")
        axes = [one_of("axis", axis, _AXES) for axis in _listed("axes", self.axes)]
        if len(set(axes)) < len(axes) or not set(_NEEDED_AXES) <= set(axes):
            raise InputError(f"axes must name {', '.join(_NEEDED_AXES)}, and no axis twice: {axes}")
        for place in _listed("transmitters_wavelengths", self.transmitters_wavelengths):
            real_number("each of transmitters_wavelengths", place)
        if self.receivers is not None:
            chosen = _listed("receivers", self.receivers)
            if len({whole_number("each of receivers", each) for each in chosen}) < len(chosen):
                raise InputError(f"receivers names one twice: {chosen}")
        one_of("beat", self.beat, ("rising", "falling"))


def read_radar(path: PathLike) -> Radar:
    """Read and check a radar.toml. Any error names the file."""
    with blaming(path):
        document = parse_toml(read_text(path, _MAX_MEGABYTES))
        require_version("radar file", document.pop("version", RADAR_VERSION), RADAR_VERSION)
        known_keys("radar", document, [each.name for each in fields(Radar)])
        needed = (each.name for each in fields(Radar) if each.default is MISSING)
        if missing := [key for key in needed if key not in document]:
            raise InputError(f"it lacks {', '.join(missing)}. A whole file is:\n\n{TEMPLATE}\n")
        return Radar(**document)


def _listed(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= MAX_ANTENNAS:
        raise InputError(f"{key} must be a list in square brackets, not {value!r:.60}")
    return list(value)
