"""Scene files: the TOML that says what the emulator plays. docs/scenes.md lists the keys."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.checks import (
    InputError,
    checked_seed,
    flag,
    keys_of,
    known_keys,
    read_table,
    real_number,
    whole_number,
)
from jpotdce.emulator.budget import LinkBudget
from jpotdce.emulator.clusters import MAX_RANGE_M, MAX_SPEED_DEG_PER_S, Clusters
from jpotdce.emulator.impairments import Impairments
from jpotdce.emulator.interferer import Interferer
from jpotdce.emulator.listed import (
    LISTED_KEYS,
    MAX_SCATTERERS,
    OUT_OF_PLANE,
    listed_scene,
    tables_in,
)
from jpotdce.emulator.motion import Cast, MovingScene, drifting
from jpotdce.emulator.user_radio import UserRadio
from jpotdce.emulator.usrp import Usrp
from jpotdce.emulator.walls import Wall, walls_scene
from jpotdce.files import PathLike, blaming, parse_toml, read_text, require_version
from jpotdce.model.array import LinearArray
from jpotdce.model.cdl import cdl_scene
from jpotdce.model.scene import MAX_USERS, SNR_RANGE_DB, Scene, burst_scene

SCENE_VERSION = 4
DEFAULT_CARRIER_HZ = 2.45e9  # the middle of the 2.4 GHz ISM band
CARRIER_RANGE_HZ = (1e6, 1e12)  # wide, but it catches a carrier that is given in GHz or MHz

# Limits that bound the memory and the work of a frame.
_MAX_MEGABYTES = 1
_MAX_WALLS = 30
_MAX_INTERFERERS = 16
# Where the default scene of a wideband frame lies, in shares of the unambiguous range.
_DEFAULT_RANGE_SHARES = (0.2, 0.8)
# The tables that draw a scene at random.
_DRAWN = ("bursts", "cdl", "clusters")
_KEYS = (
    "version",
    "snr_db",
    "carrier_hz",
    *_DRAWN,
    "target",
    "path",
    "impairments",
    "usrp",
    "link_budget",
    "wall",
    "interferer",
    "user",
    "demo",
)
# Keys that a link budget takes the place of, and what to give instead.
_SET_BY_A_BUDGET = {
    "snr_db": "transmit_power_dbm, and each target's rcs_dbsm",
    "leakage_db": "isolation_db",
    "adc_headroom_db": "full_scale_dbm",
} | dict.fromkeys(_DRAWN, "a list of [[target]], each with its rcs_dbsm")
# Options of `jpotdce demo` that a scene may give defaults for.
_DEMO_KEYS = (
    *("antennas", "spacing_wavelengths", "sample_rate_hz", "frame_rate_hz", "slots_only"),
    *("search_pilots", "designed_pilots", "uplink_pilots", "users", "subcarriers", "ofdm"),
    *("pilot_interval_s", "stage_gap_s"),
)
_BURSTS_KEYS = ("count", "length", "common_ratio", "speed_deg_per_s")
_CDL_KEYS = ("model", "rays", "common_ratio", "speed_deg_per_s")
_TABLES = {
    "impairments": Impairments,
    "usrp": Usrp,
    "clusters": Clusters,
    "link_budget": LinkBudget,
    "wall": Wall,
    "interferer": Interferer,
}
_KEYS_BY_TABLE = {
    "": _KEYS,
    "demo": _DEMO_KEYS,
    **LISTED_KEYS,
    "bursts": _BURSTS_KEYS,
    "cdl": _CDL_KEYS,
    **{name: keys_of(kind) for name, kind in _TABLES.items()},
}
_IN_DOUBLE_BRACKETS = (*LISTED_KEYS, "wall", "interferer")


@dataclass(frozen=True)
class SceneSetting:
    """All that a scene file says: the scatterers, the radio's faults, and the levels."""

    scene: MovingScene
    impairments: Impairments
    snr_db: float
    array: LinearArray = field(default_factory=LinearArray)
    carrier_hz: float | None = None
    usrp: Usrp | None = None
    budget: LinkBudget | None = None
    walls: MovingScene | None = None
    interferers: tuple[Interferer, ...] = ()
    user_radios: tuple[UserRadio, ...] = ()


def shipped_scenes() -> dict[str, Path]:
    """Return the scene files that come with the package, by name.

    They lie beside the packages in a checkout, and under the prefix of an installation.
    """
    above = Path(__file__).resolve().parents
    folders = [
        *above[3:4],
        *(prefix / "share" / "jpotdce" for prefix in (*above, Path(sys.prefix))),
    ]
    found = (sorted(folder.glob("flowgraphs/scenes/*.toml")) for folder in folders)
    return {file.stem: file for file in next(filter(None, found), [])}


def read_scene_file(path: PathLike | None) -> dict[str, Any]:
    """Return a file's tables. A bare name that is no file's may be a shipped scene's."""
    if not path:
        return {}
    if not Path(path).expanduser().is_file() and Path(path).name == str(path):
        shipped = shipped_scenes()
        if (name := str(path).removesuffix(".toml")) not in shipped:
            raise InputError(f"{path} does not exist; the shipped scenes are {', '.join(shipped)}")
        path = shipped[name]
    with blaming(path):
        text = read_text(path, _MAX_MEGABYTES)
        if not text.strip():
            raise InputError("the file is empty; a scene needs at least `version = 4`")
        document = parse_toml(text)
        require_version("scene", document.get("version", SCENE_VERSION), SCENE_VERSION)
        return document


def load_setting(
    path: PathLike | None, array: LinearArray, users: int, seed: int, reach_m: float = 0.0
) -> SceneSetting:
    """Read a scene file for this array and number of users.

    With no path the scene is drawn from the seed alone, within any unambiguous range `reach_m`.
    """
    document = read_scene_file(path)
    if reach_m and not path:
        ranges_m = [share * min(reach_m, MAX_RANGE_M) for share in _DEFAULT_RANGE_SHARES]
        clusters = {"size": [1, 2], "gap_cells": [1, 3], "range_m": ranges_m}
        document = {"carrier_hz": DEFAULT_CARRIER_HZ, "clusters": clusters | {"speed_m_per_s": 1.5}}
    with blaming(path or ""):
        return parse_setting(document, array, users, seed)


def parse_setting(
    document: dict[str, Any], array: LinearArray, users: int, seed: int
) -> SceneSetting:
    """Check a scene file's tables, and draw from the seed whatever they leave to chance."""
    demo_defaults(document)
    known_keys("scene", document, _KEYS)
    budget = _budget(document)
    scene = _scene(document, array, users, np.random.default_rng([checked_seed(seed), 0]))
    impairments = read_table(Impairments, "[impairments]", document.get("impairments", {}))
    for index in impairments.dead_antennas:
        whole_number("each of dead_antennas", index, 0, array.antennas - 1)
    if array.antennas - len(set(impairments.dead_antennas)) < 2:
        raise InputError("dead_antennas must leave two antennas alive")
    snr_db = real_number("snr_db", document.get("snr_db", 3.0), *SNR_RANGE_DB)
    usrp = read_table(Usrp, "[usrp]", document["usrp"]) if "usrp" in document else None
    walls = [read_table(Wall, "[[wall]]", each) for each in tables_in(document, "wall", _MAX_WALLS)]
    others = tables_in(document, "interferer", _MAX_INTERFERERS)
    interferers = tuple(read_table(Interferer, "[[interferer]]", each) for each in others)
    if not budget and (walls or any(each.power_dbm is not None for each in interferers)):
        what = "a [[wall]]" if walls else "an interferer's power_dbm"
        raise InputError(f"{what} needs a [link_budget]")
    still = walls_scene(walls, np.random.default_rng([impairments.hardware_seed, 10]))
    carrier_hz = _carrier_hz(document)
    around = still, interferers, _user_radios(document, users)
    return SceneSetting(scene, impairments, snr_db, array, carrier_hz, usrp, budget, *around)


def _user_radios(document: dict[str, Any], users: int) -> tuple[UserRadio, ...]:
    """Read the `[[user]]` tables, of which each user may have one."""
    radios = [
        read_table(UserRadio, "[[user]]", each) for each in tables_in(document, "user", MAX_USERS)
    ]
    for radio in radios:
        whole_number(f"[[user]] user, with {users} in the frame,", radio.user, 0, users - 1)
        if sum(other.user == radio.user for other in radios) > 1:
            raise InputError(
                f"two [[user]] tables describe user {radio.user}: give each its `user`"
            )
    return tuple(radios)


def _budget(document: dict[str, Any]) -> LinkBudget | None:
    """Read any `[link_budget]`, and refuse the keys that it takes the place of."""
    if "link_budget" not in document:
        return None
    faults = document.get("impairments")
    given = [*document, *(faults if isinstance(faults, dict) else ())]
    for key, instead in _SET_BY_A_BUDGET.items():
        if key in given:
            raise InputError(f"{key} cannot go with a [link_budget]: give {instead}")
    return read_table(LinkBudget, "[link_budget]", document["link_budget"])


def demo_defaults(document: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the scene is meant for, its carrier among them."""
    _refuse_misplaced(document)
    carrier_hz = _carrier_hz(document)
    table = known_keys("[demo]", document.get("demo", {}), _DEMO_KEYS)
    flag("[demo] slots_only", table.get("slots_only", False))
    return table | ({"carrier_hz": carrier_hz} if carrier_hz else {})


def _refuse_misplaced(document: dict[str, Any]) -> None:
    """Say where a key belongs, if it is spelt right and stands in the wrong table."""
    tables = [("", document)] + [
        (name, table)
        for name, value in document.items()
        if name in _KEYS_BY_TABLE
        for table in (value if isinstance(value, list) else [value])
        if isinstance(table, dict)
    ]
    for name, table in tables:
        for key in (key for key in table if key not in _KEYS_BY_TABLE[name]):
            homes = [home for home, keys in _KEYS_BY_TABLE.items() if key in keys]
            if homes and not (name in LISTED_KEYS and key in OUT_OF_PLANE):
                right = " or ".join(map(_place, homes))
                raise InputError(f"{key} belongs {right}, and not {_place(name)}")


def _place(table: str) -> str:
    """Say in words where a table's keys stand in the file."""
    if not table:
        return "at the top of the file (before any table)"
    return f"under [[{table}]]" if table in _IN_DOUBLE_BRACKETS else f"under [{table}]"


def _carrier_hz(document: dict[str, Any]) -> float | None:
    given = "carrier_hz" in document
    return real_number("carrier_hz", document["carrier_hz"], *CARRIER_RANGE_HZ) if given else None


def _scene(
    document: dict[str, Any], array: LinearArray, users: int, rng: np.random.Generator
) -> MovingScene:
    """Return the scatterers, from the one table or the lists that describe them."""
    listed = any(key in document for key in ("target", "path", "link_budget"))
    if sum(key in document for key in _DRAWN) + listed > 1:
        raise InputError(
            "give one of [bursts], [cdl], [clusters], or lists of [[target]] and [[path]]"
        )
    if listed:
        return listed_scene(document, users, rng)
    if "clusters" in document:
        clusters = read_table(Clusters, "[clusters]", document["clusters"])
        return MovingScene(clusters.draw(array, users, rng), rng)
    draw, name = (_cdl, "cdl") if "cdl" in document else (_bursts, "bursts")
    table = document.get(name, {})
    drawn = draw(table, array, users, rng)
    bounds = -MAX_SPEED_DEG_PER_S, MAX_SPEED_DEG_PER_S
    speed = real_number("speed_deg_per_s", table.get("speed_deg_per_s", 0.5), *bounds)
    angles, gains = (
        np.r_[drawn.targets_deg, drawn.paths_deg],
        (drawn.target_gains, drawn.path_gains),
    )
    return drifting(Cast.of(drawn.path_users, angles, np.concatenate(gains)), array, speed, rng)


def _bursts(table: Any, array: LinearArray, users: int, rng: np.random.Generator) -> Scene:
    """Draw the paper's scene of bursts of neighbouring scatterers, as `[bursts]` describes it."""
    known_keys("[bursts]", table, _BURSTS_KEYS)
    ratio, count, length = table.get("common_ratio", 0.5), table.get("count"), table.get("length")
    for name in ("count", "length"):
        whole_number(f"[bursts] {name}", table.get(name, 1), 0, MAX_SCATTERERS)
    scene = burst_scene(array, rng, 0, ratio, count, length, users)
    if ratio and scene.targets_deg.size and not scene.paths_deg.size:
        # A small array has room for one scatterer, and the users need a path.
        return burst_scene(array, rng, 0, 1, count, length, users)
    return scene


def _cdl(table: Any, array: LinearArray, users: int, rng: np.random.Generator) -> Scene:
    """Draw a scene from the 3GPP clustered delay line that `[cdl]` names."""
    known_keys("[cdl]", table, _CDL_KEYS)
    model, rays = table.get("model", "C"), flag("rays", table.get("rays", False))
    return cdl_scene(array, rng, model, 0, table.get("common_ratio", 0.5), rays, users)
