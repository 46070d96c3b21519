"""Scenes from the clustered delay line models of 3GPP TR 38.901."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.checks import flag, one_of, real_number, whole_number
from jpotdce.model.array import LinearArray
from jpotdce.model.scene import MAX_USERS, Scene, complex_noise
from jpotdce.powers import from_db

MODELS = ("A", "B", "C", "D", "E")

# Each draw is rotated by up to this angle, since the tables fix every cluster's direction.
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
    """Draw a scene whose uplink follows a clustered delay line model of 3GPP TR 38.901.

    There are as many radar targets as a user has paths. Some lie at the paths' angles, and the rest
    come from a second draw of the model. Each draw is rotated by up to 30 degrees.

    Args:
        array, rng: the base station's array, and the source of all that is random.
        model: "A" to "E". D and E have a line of sight.
        snr_db: per antenna and pilot symbol, of the echoes and of each user's uplink.
        common_ratio: the share of all distinct scatterers that are both a target and a path.
        rays: whether a cluster is all 20 of its rays, or one point.
        users: their number. They share the paths' angles, with gains of their own.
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
        powers[key] = powers.get(key, 0.0) + from_db(power_db)

    clusters = []
    for (azimuth, zenith, spread), power in powers.items():
        own = offsets if spread else np.zeros(1)
        azimuths = np.radians(azimuth + turn + table["c_asd_deg"] * own)
        zeniths = np.radians(zenith + table["c_zsd_deg"] * rng.permutation(own))
        # A horizontal line of antennas sees only the cone about its axis.
        angles = np.degrees(np.arcsin(np.sin(azimuths) * np.sin(zeniths)))
        clusters.append(np.array([angles, np.full(own.size, power / own.size)]))
    return clusters
