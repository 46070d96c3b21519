"""A scene file's lists of `[[target]]` and `[[path]]`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jpotdce.checks import InputError, known_keys, real_number, whole_number
from jpotdce.emulator.clusters import (
    MAX_FADING_HZ,
    MAX_RANGE_M,
    MAX_SPEED_DEG_PER_S,
    MAX_SPEED_M_PER_S,
)
from jpotdce.emulator.motion import Cast, MovingScene
from jpotdce.emulator.routes import Body, Route, SceneBodies, outline
from jpotdce.model.scene import checked_name
from jpotdce.powers import amplitude_from_db, to_db

# Limits that bound the work of a frame: scatterers in all, and of one object.
MAX_SCATTERERS = 1000
_MAX_PER_OBJECT = 100
_MAX_WAYPOINTS = 1000
# Thirty years, which stands for any time at all.
_LONGEST_S = 1e9
# By default a change of velocity takes this long, about as a walker's does.
_TURN_S = 1.5
# By default an object has one scatterer, and another for each such length of it.
_SCATTERER_EVERY_M = 1.5
# Keys that are zero if left out: the array of each in a Cast, and its limits.
_MOTION_KEYS = {
    "speed_deg_per_s": ("speeds_deg_per_s", -MAX_SPEED_DEG_PER_S, MAX_SPEED_DEG_PER_S),
    "range_m": ("ranges_m", 0, MAX_RANGE_M),
    "range_rate_m_per_s": ("range_rates_m_per_s", -MAX_SPEED_M_PER_S, MAX_SPEED_M_PER_S),
    "turn_after_s": ("turn_after_s", 0, _LONGEST_S),
    "fading_hz": ("fading_hz", 0, MAX_FADING_HZ),
    "delay_s": ("delays_s", 0, 1e-3),
}
_BY_ANGLE = ("angle_deg", "speed_deg_per_s", "range_m", "range_rate_m_per_s", "turn_after_s")
_ON_ROUTE = ("speed_m_per_s", "pause_s", "turn_s")
_SIZE = ("length_m", "width_m", "scatterers")
_STAY = ("appears_s", "vanishes_s", "repeat_s")
_OF_BOTH = (*_BY_ANGLE, "power_db", "phase_deg", "fading_hz", "route_m", *_ON_ROUTE, *_STAY)
LISTED_KEYS = {
    "target": (*_OF_BOTH, "name", "rcs_dbsm", *_SIZE),
    "path": (*_OF_BOTH, "delay_s", "user"),
}
OUT_OF_PLANE = ("elevation_deg", "height_m", "altitude_m", "z_m")


def tables_in(document: dict[str, Any], kind: str, most: int = MAX_SCATTERERS) -> list[Any]:
    """Return a file's `[[kind]]` tables, of which there may be none."""
    tables = document.get(kind, [])
    if not isinstance(tables, list):
        raise InputError(f"write each {kind} as [[{kind}]], in double brackets")
    if len(tables) > most:
        raise InputError(f"{len(tables)} of [[{kind}]] are over the limit of {most}")
    return tables


def places_in(name: str, pairs: Any) -> np.ndarray:
    """Turn a list of [x, y] into x + jy."""
    listed = isinstance(pairs, list) and len(pairs) > 0
    if listed and len(pairs) > _MAX_WAYPOINTS:
        raise InputError(f"{name} has {len(pairs)} places, over the limit of {_MAX_WAYPOINTS}")
    if not (listed and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)):
        raise InputError(
            f"{name} must list places in the plane as [x, y], in metres ahead and toward "
            "element 0, such as [[20, -5], [30, 5]]"
        )
    ahead = [real_number(f"{name}: x, which is ahead,", x, 0, MAX_RANGE_M) for x, _ in pairs]
    aside = [real_number(f"{name}: y", y, -MAX_RANGE_M, MAX_RANGE_M) for _, y in pairs]
    places = np.array(ahead) + 1j * np.array(aside)
    if not np.diff(places).all():
        raise InputError(f"{name} has the same place twice running")
    if not places.all():
        raise InputError(f"{name} has [0, 0], where the array stands")
    return places


def listed_scene(document: dict[str, Any], users: int, rng: np.random.Generator) -> MovingScene:
    """Return the scene that a file's `[[target]]` and `[[path]]` tables describe."""
    budgeted, bodies, rows = "link_budget" in document, [], []
    for kind, keys in LISTED_KEYS.items():
        for number, table in enumerate(tables_in(document, kind), 1):
            where = f"[[{kind}]] {number}"
            _check_keys(where, table, keys, budgeted)
            bodies.append(_body(where, table))
            rows += _scatterers(where, table, bodies[-1], rng)
    if (count := len(rows) - len(document.get("path", []))) > MAX_SCATTERERS:
        raise InputError(f"the targets have {count} scatterers, over the limit of {MAX_SCATTERERS}")
    angles, powers, phases, *motion = np.reshape(rows, (-1, 3 + len(_MOTION_KEYS))).T
    name = f"a path's user, with {users} in the frame,"
    owners = [
        whole_number(name, path.get("user", 0), 0, users - 1) for path in document.get("path", [])
    ]
    gains = amplitude_from_db(powers) * np.exp(1j * np.radians(phases))
    arrays = {name: values for (name, *_), values in zip(_MOTION_KEYS.values(), motion)}
    cast = Cast.of(np.array(owners, int), angles, gains, budgeted, **arrays)
    return MovingScene(cast, rng, bodies=SceneBodies(bodies))


def _check_keys(where: str, table: Any, keys: tuple[str, ...], budgeted: bool) -> None:
    """Refuse a table's unknown keys, and those that are missing or cannot go together."""

    def refuse(names: tuple[str, ...], reason: str) -> None:
        if given := [name for name in names if name in table]:
            raise InputError(f"{where} {given[0]} {reason}")

    if isinstance(table, dict):
        refuse(
            OUT_OF_PLANE,
            "cannot be played: a scene is flat, since a line of antennas measures no elevation. "
            "Give the slant range, and the angle whose sine is sin(azimuth) cos(elevation)",
        )
    if "route_m" in known_keys(where, table, keys):
        refuse(_BY_ANGLE, "cannot go with route_m, which says where it is and how it moves")
    elif "angle_deg" not in table:
        raise InputError(f"{where} needs an angle_deg, or a route_m")
    else:
        refuse((*_ON_ROUTE, *_SIZE), "needs a route_m")
    if table.get("turn_after_s") and not table.get("range_m"):
        raise InputError(f"{where} turn_after_s needs a range_m")
    if not budgeted:
        return refuse(("rcs_dbsm",), "needs a [link_budget]; without one, give power_db")
    if "rcs_dbsm" in keys:
        refuse(("power_db",), "cannot go with a [link_budget]: give its cross-section, rcs_dbsm")
    if not (table.get("range_m") or "route_m" in table):
        raise InputError(f"{where} needs a range_m or a route_m, as there is a [link_budget]")


def _body(where: str, table: dict[str, Any]) -> Body:
    """Read when an object is there, and any route and size that it has."""

    def seconds(key: str, default: float, least: float = -_LONGEST_S) -> float:
        given = key in table
        return real_number(f"{where} {key}", table[key], least, _LONGEST_S) if given else default

    body = Body(None, seconds("appears_s", -np.inf), seconds("vanishes_s", np.inf))
    name = checked_name(f"{where} name", table.get("name", ""))
    body = replace(body, repeat_s=seconds("repeat_s", 0, 1e-3), name=name)
    start_s = seconds("appears_s", 0)
    if body.vanishes_s <= start_s:
        raise InputError(f"{where} vanishes_s must be later than appears_s, {start_s:g}")
    if "route_m" in table:
        route = _route(where, table)
        ends = route.waypoints_m.size > 1 and not route.closed
        vanishes_s = min(body.vanishes_s, start_s + route.lasts_s if ends else np.inf)
        body = replace(
            body, route=route, vanishes_s=vanishes_s, offsets_m=_scatterer_offsets(where, table)
        )
    if 0 < body.repeat_s < (stay_s := body.vanishes_s - start_s):
        stay = f"its stay of {stay_s:.4g} s" if stay_s < np.inf else "its stay: give a vanishes_s"
        raise InputError(f"{where} repeat_s must be at least {stay}")
    return body


def _route(where: str, table: dict[str, Any]) -> Route:
    """Read a route's waypoints, with the speed of each leg and the pause at each waypoint."""

    def each(key: str, count: int, of: str, low: float, high: float) -> np.ndarray:
        given = table.get(key, 0)
        values = given if isinstance(given, list) else [given] * count
        if len(values) != count:
            raise InputError(f"{where} {key} must be a number, or one for each of {count} {of}")
        return np.array([real_number(f"{where} {key}", value, low, high) for value in values])

    waypoints = places_in(f"{where} route_m", table["route_m"])
    if waypoints.size > 1 and "speed_m_per_s" not in table:
        raise InputError(f"{where} needs a speed_m_per_s for its route")
    return Route(
        waypoints,
        each("speed_m_per_s", waypoints.size - 1, "legs", 1e-3, MAX_SPEED_M_PER_S),
        each("pause_s", waypoints.size, "waypoints", 0, _LONGEST_S),
        real_number(f"{where} turn_s", table.get("turn_s", _TURN_S), 1e-3, 1e3),
    )


def _scatterer_offsets(where: str, table: dict[str, Any]) -> np.ndarray:
    """Return where an object's scatterers lie about its centre, from its length and width."""
    size = [real_number(f"{where} {key}", table.get(key, 0), 0, 1e3) for key in _SIZE[:2]]
    usual = min(1 + int(np.ceil(max(size) / _SCATTERER_EVERY_M)), _MAX_PER_OBJECT)
    count = whole_number(f"{where} scatterers", table.get("scatterers", usual), 1, _MAX_PER_OBJECT)
    return outline(size[0], size[1], count)


def _scatterers(
    where: str, table: dict[str, Any], body: Body, rng: np.random.Generator
) -> list[list[float]]:
    """Return a row for each of a body's scatterers, which share its power.

    A row is the angle, the power in dB, the phase in degrees, and the values of `_MOTION_KEYS`.
    """
    angle = real_number(f"{where} angle_deg", table.get("angle_deg", 0), -90, 90)
    strength = "rcs_dbsm" if "rcs_dbsm" in table else "power_db"
    power = real_number(f"{where} {strength}", table.get(strength, 0.0), -200, 200)
    motion = {
        key: real_number(f"{where} {key}", table.get(key, 0.0), low, high)
        for key, (_, low, high) in _MOTION_KEYS.items()
    }
    if body.route:
        start = body.route.waypoints_m[0]
        angle, motion["range_m"] = np.angle(start, deg=True), abs(start)
    phases = [table.get("phase_deg", rng.uniform(0, 360)) for _ in body.offsets_m]
    share = power - to_db(len(phases))
    return [
        [angle, share, real_number(f"{where} phase_deg", phase), *motion.values()]
        for phase in phases
    ]
