"""The `jpotdce` SigMF extension, whose keys docs/formats.md lists."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import (
    Calibration,
    calibration_for,
    from_document,
    from_pairs,
    to_document,
    to_pairs,
)
from jpotdce.checks import InputError, finite_array, known_keys, real_number
from jpotdce.files import require_version
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import checked_name
from jpotdce.results.truth import (
    NAMES_ARRAY,
    OPTIONAL_TRUTH_ARRAYS,
    TRUTH_ARRAYS,
    names_in,
    packed_names,
)

RECORDING_VERSION = 4
# Above any radio's, so a larger value is damage.
_HIGHEST_CARRIER_HZ = 1e12

_TRUTH = (*TRUTH_ARRAYS, *OPTIONAL_TRUTH_ARRAYS)
_EXTENSIONS = [
    {"name": "jpotdce", "version": f"{RECORDING_VERSION}.0.0", "optional": True},
    {"name": "spatial", "version": "1.0.0", "optional": True},
]


@dataclass(frozen=True)
class Setup:
    """The frame layout, array and calibration, which stay the same throughout a recording."""

    layout: FrameLayout
    array: LinearArray
    calibration: Calibration | None = None
    carrier_hz: float = 0.0  # zero if unknown
    version: int = RECORDING_VERSION
    # In a replay with another calibration, the one that the pilots went out with.
    recorded: "Setup | None" = None

    def __post_init__(self) -> None:
        calibration_for(self.calibration, self.array.antennas, self.layout)
        real_number("carrier_hz", self.carrier_hz, 0, _HIGHEST_CARRIER_HZ)

    @property
    def sent_with(self) -> Calibration:
        """The calibration that was applied to the pilots when they were sent."""
        return calibration_for((self.recorded or self).calibration, self.array.antennas)

    @cached_property
    def corrections(self) -> Corrections:
        calibration = calibration_for(self.calibration, self.array.antennas)
        return Corrections(calibration, self.version > 1, self.sent_with)


class WindowLocation(NamedTuple):
    """Where one of a frame's receive windows (`FrameLayout.windows`) lies in the data file."""

    starts: list[int]  # of each of its spans, at the delay that it was recorded with
    delays: range  # the loop delays, in samples, at which none of its samples is missing


def global_object(setup: Setup) -> dict[str, Any]:
    """Return the SigMF `global` object that describes a setup."""
    return {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:sample_rate": setup.layout.sample_rate_hz,
        "core:num_channels": setup.array.antennas,
        "core:recorder": "gr-jpotdce",
        "core:extensions": _EXTENSIONS,
        "spatial:num_elements": setup.array.antennas,
        "spatial:channel_index": 0,
        "jpotdce:version": setup.version,
        "jpotdce:layout": asdict(setup.layout),
        "jpotdce:spacing_wavelengths": setup.array.spacing_wavelengths,
        **({"jpotdce:calibration": to_document(setup.calibration)} if setup.calibration else {}),
    }


def read_setup(header: dict[str, Any]) -> Setup:
    """Return the setup that a SigMF `global` object describes, of any released version."""
    if "jpotdce:version" not in header:
        raise InputError("this is not a jpotdce recording; `jpotdce aoa` reads other SigMF files")
    require_version("recording", header["jpotdce:version"], RECORDING_VERSION)
    names = [field.name for field in fields(FrameLayout)]
    layout = FrameLayout(**known_keys("jpotdce:layout", header.get("jpotdce:layout"), names))
    array = LinearArray(
        header.get("core:num_channels", 1), header.get("jpotdce:spacing_wavelengths", 0)
    )
    calibration = header.get("jpotdce:calibration")
    calibration = None if calibration is None else from_document(calibration)
    return Setup(layout, array, calibration, version=header["jpotdce:version"])


def capture_object(
    setup: Setup, file_sample: int, device_sample: int | None = None
) -> dict[str, Any]:
    """Return the SigMF capture that starts at a row of the file, and at a time of the radio."""
    capture: dict[str, Any] = {"core:sample_start": file_sample}
    if device_sample is not None:
        capture["core:global_index"] = device_sample
    if setup.carrier_hz:
        capture["core:frequency"] = setup.carrier_hz
    if file_sample == 0:  # the geometry never changes, and would outweigh all else if repeated
        capture["spatial:element_geometry"] = _geometry(setup)
    return capture


def _geometry(setup: Setup) -> list[dict[str, Any]]:
    """Return the antennas' positions in metres, by channel, for the `spatial` extension.

    Boresight is +x and element 0 lies toward +y, so an azimuth is minus our angle.
    """
    array = setup.array
    if not setup.carrier_hz:
        return [{"unknown": True}] * array.antennas
    pitch_m = array.spacing_wavelengths * LIGHT_M_PER_S / setup.carrier_hz
    places = setup.corrections.in_array_order((array.antennas - 1) / 2 - np.arange(array.antennas))
    return [{"point": [0.0, place * pitch_m, 0.0]} for place in places.tolist()]


def bearing(record: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return the `spatial` key for the strongest of a result's "targets" or "paths", if any."""
    if not record.get(kind):
        return {}
    strongest = max(record[kind], key=lambda found: found["power_db"])
    direction = {"azimuth": -strongest["angle_deg"], "az_error": strongest["std_deg"]}
    return {"spatial:signal_bearing": direction}


def truth_object(arrays: dict[str, np.ndarray]) -> dict[str, list]:
    """Return a true scene's arrays as the JSON of `jpotdce:truth`."""
    stored = {
        name: to_pairs(arrays[name]) if name.endswith("gains") else arrays[name].tolist()
        for name in _TRUTH
        if name in arrays
    }
    return stored | ({NAMES_ARRAY: list(names_in(arrays))} if NAMES_ARRAY in arrays else {})


def truth_arrays(truth: Any) -> dict[str, np.ndarray]:
    """Return the checked arrays in a `jpotdce:truth` object. It undoes `truth_object`."""
    known_keys("jpotdce:truth", truth, (*_TRUTH, NAMES_ARRAY))
    arrays = {
        name: from_pairs(name, values)
        if name.endswith("gains")
        else finite_array(name, values, float)
        for name, values in truth.items()
        if name != NAMES_ARRAY
    }
    if not isinstance(names := truth.get(NAMES_ARRAY, []), list):
        raise InputError(f"{NAMES_ARRAY} must be a list, not {names!r:.60}")
    if names:
        arrays[NAMES_ARRAY] = packed_names([checked_name(NAMES_ARRAY, each) for each in names])
    return arrays
