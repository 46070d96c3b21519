"""Scene files: the TOML that says what the emulator plays. docs/formats.md lists the keys."""

import sys
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jpotdce.checks import InputError, checked_seed, flag, known_keys, real_number, whole_number
from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.motion import MovingScene, drifting, swinging
from jpotdce.files import PathLike, blaming, plain_integers, read_text, require_version
from jpotdce.model.array import LinearArray
from jpotdce.model.cdl import cdl_scene
from jpotdce.model.scene import SNR_RANGE_DB, Scene, burst_scene

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SCENE_VERSION = 1

_MAX_MEGABYTES = 1
_MAX_SCATTERERS = 1000
_KEYS = ("version", "snr_db", "bursts", "cdl", "target", "path", "impairments")
_POINT_KEYS = ("angle_deg", "power_db", "phase_deg", "speed_deg_per_s")


@dataclass(frozen=True)
class Setting:
    """All that a scene file says."""

    scene: MovingScene
    impairments: Impairments
    snr_db: float


def load_setting(path: PathLike | None, array: LinearArray, users: int, seed: int) -> Setting:
    """With no path, the scene is drawn from the seed alone."""
    if not path:
        return parse_setting({}, array, users, seed)
    with blaming(path):
        text = read_text(path, _MAX_MEGABYTES)
        if not text.strip():
            raise InputError("the file is empty; a scene needs at least `version = 1`")
        try:
            document = plain_integers(tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        return parse_setting(document, array, users, seed)


def parse_setting(document: dict[str, Any], array: LinearArray, users: int, seed: int) -> Setting:
    require_version("scene", document.get("version", SCENE_VERSION), SCENE_VERSION)
    known_keys("scene", document, _KEYS)
    kinds = [key for key in ("bursts", "cdl") if key in document]
    listed = "target" in document or "path" in document
    if len(kinds) + listed > 1:
        raise InputError("give one of [bursts], [cdl], or lists of [[target]] and [[path]]")
    rng = np.random.default_rng([checked_seed(seed), 0])
    if listed:
        scene = _listed(document, array, users, rng)
    elif "cdl" in document:
        scene = _cdl(document["cdl"], array, users, rng)
    else:
        scene = _bursts(document.get("bursts", {}), array, users, rng)
    names = [field.name for field in fields(Impairments)]
    impairments = Impairments(**known_keys("[impairments]", document.get("impairments", {}), names))
    for index in impairments.dead_antennas:
        whole_number("each of dead_antennas", index, 0, array.antennas - 1)
    if array.antennas - len(set(impairments.dead_antennas)) < 2:
        raise InputError("dead_antennas must leave two antennas alive")
    snr_db = real_number("snr_db", document.get("snr_db", 3.0), *SNR_RANGE_DB)
    return Setting(scene, impairments, snr_db)


def _speed(table: dict[str, Any], default: float) -> float:
    return real_number("speed_deg_per_s", table.get("speed_deg_per_s", default), -1e4, 1e4)


def _bursts(table: Any, array: LinearArray, users: int, rng: np.random.Generator) -> MovingScene:
    known_keys("[bursts]", table, ("count", "length", "common_ratio", "speed_deg_per_s"))
    ratio, count, length = table.get("common_ratio", 0.5), table.get("count"), table.get("length")
    for name in ("count", "length"):
        whole_number(f"[bursts] {name}", table.get(name, 1), 0, _MAX_SCATTERERS)
    return drifting(
        burst_scene(array, rng, 0, ratio, count, length, users), _speed(table, 0.5), rng
    )


def _cdl(table: Any, array: LinearArray, users: int, rng: np.random.Generator) -> MovingScene:
    known_keys("[cdl]", table, ("model", "rays", "common_ratio", "speed_deg_per_s"))
    model, rays = table.get("model", "C"), flag("rays", table.get("rays", False))
    scene = cdl_scene(array, rng, model, 0, table.get("common_ratio", 0.5), rays, users)
    return drifting(scene, _speed(table, 0.5), rng)


def _listed(
    document: dict[str, Any], array: LinearArray, users: int, rng: np.random.Generator
) -> MovingScene:
    targets_deg, target_gains, target_speeds = _points(document, "target", _POINT_KEYS, rng)
    paths_deg, path_gains, path_speeds = _points(document, "path", (*_POINT_KEYS, "user"), rng)
    owners = [
        whole_number(
            f"a path's user, with {users} in the frame,", path.get("user", 0), 0, users - 1
        )
        for path in document.get("path", [])
    ]
    scene = Scene(array, targets_deg, target_gains, paths_deg, path_gains, np.array(owners), users)
    return swinging(scene, np.r_[target_speeds, path_speeds], rng)


def _points(
    document: dict[str, Any], kind: str, keys: tuple[str, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    tables = document.get(kind, [])
    if not isinstance(tables, list):
        raise InputError(f"write each {kind} as [[{kind}]], in double brackets")
    if len(tables) > _MAX_SCATTERERS:
        raise InputError(f"{len(tables)} of [[{kind}]] are over the limit of {_MAX_SCATTERERS}")
    rows = []
    for number, table in enumerate(tables, 1):
        where = f"[[{kind}]] {number}"
        if "angle_deg" not in known_keys(where, table, keys):
            raise InputError(f"{where} needs an angle_deg")
        angle = real_number(f"{where} angle_deg", table["angle_deg"], -90, 90)
        power = real_number(f"{where} power_db", table.get("power_db", 0.0), -200, 200)
        phase = real_number(f"{where} phase_deg", table.get("phase_deg", rng.uniform(0, 360)))
        rows.append((angle, power, phase, _speed(table, 0.0)))
    angles, powers, phases, speeds = np.reshape(rows, (-1, 4)).T
    return angles, 10 ** (powers / 20) * np.exp(1j * np.radians(phases)), speeds
