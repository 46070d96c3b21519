"""Scenes from the clustered delay line models of 3GPP TR 38.901."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.checks import flag, one_of, real_number, whole_number
from jpotdce.model.array import LinearArray
from jpotdce.model.scene import MAX_USERS, Scene, complex_noise

MODELS = ("A", "B", "C", "D", "E")

_TURN_DEG = 30.0


@cache
def _tables() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("cdl_tables.json").read_text())


def cdl_scene(
    array: LinearArray,
    rng: np.random.Generator,
    model: str = "C",
    snr_db: float = 3.0,
    common_ratio: float = 0.5,
    rays: bool = False,
    users: int = 1,
) -> Scene:
    """Draw an uplink from CDL-A to E, and as many radar targets, some at the paths' angles.

    `common_ratio` is the share of all distinct scatterers that both channels see. The other targets
    come from a second draw of the model. Each draw is turned by up to 30 degrees. A cluster is one
    point, or with `rays` all 20 of its rays. Users share the angles, with gains of their own.
    """
    model = one_of("CDL model", str(model).upper().removeprefix("CDL-"), MODELS)
    real_number("common_ratio", common_ratio, 0, 1)
    whole_number("users", users, 1, MAX_USERS)
    paths, others = (_clusters(model, flag("rays", rays), rng) for _ in range(2))
    common = round(2 * len(paths) * common_ratio / (1 + common_ratio))
    order = rng.permutation(len(paths))
    targets = [paths[k] for k in order[:common]] + [others[k] for k in order[common:]]

    def draw(clusters: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        angles, powers = np.hstack(clusters)
        return angles, np.sqrt(powers) * np.exp(1j * np.angle(complex_noise(rng, angles.size)))

    paths_deg, path_gains = draw(paths * users)
    owners = np.repeat(np.arange(users), paths_deg.size // users)
    return Scene(array, *draw(targets), paths_deg, path_gains, owners, users).at_snr(snr_db)


def _clusters(model: str, rays: bool, rng: np.random.Generator) -> list[np.ndarray]:
    """Return each cluster's (2, points) array of angles from broadside, and of powers.

    A narrowband array cannot tell apart clusters that differ in delay alone, so those are one.
    """
    table = _tables()["models"][model]
    offsets = np.array(_tables()["ray_offsets"]) if rays else np.zeros(1)
    turn = rng.uniform(-_TURN_DEG, _TURN_DEG)
    powers: dict[tuple[float, float, bool], float] = {}
    specular = [(*table["los_ray"], not rays)] if table["los_ray"] else []
    for power_db, azimuth, zenith, spread in specular + [(*c, True) for c in table["clusters"]]:
        key = (azimuth, zenith, spread)
        powers[key] = powers.get(key, 0.0) + 10 ** (power_db / 10)

    clusters = []
    for (azimuth, zenith, spread), power in powers.items():
        own = offsets if spread else np.zeros(1)
        azimuths = np.radians(azimuth + turn + table["c_asd_deg"] * own)
        zeniths = np.radians(zenith + table["c_zsd_deg"] * rng.permutation(own))
        # A horizontal line of antennas sees only the cone about its axis.
        angles = np.degrees(np.arcsin(np.sin(azimuths) * np.sin(zeniths)))
        clusters.append(np.array([angles, np.full(own.size, power / own.size)]))
    return clusters
