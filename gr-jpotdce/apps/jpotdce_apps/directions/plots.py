"""The still plots of `jpotdce aoa`."""

from typing import Any

import numpy as np

from jpotdce.passive.finder import Finding
from jpotdce.passive.spectrum import elevations_deg, spectra_db
from jpotdce.study.style import BLUE, GREY, VERMILION, new_figure

# Sources within this of the strongest get their angle written beside them.
_LABELLED_DB = 15
# The colour scale of the bearings spans at least this, so that small changes look small.
_COLOURED_DB = 10
# The map over angle and elevation shows this much under its peak.
_MAPPED_DB = 20
# The height of that map's rows.
_ELEVATION_STEP_DEG = 1
# A point for every half degree all round, or every quarter on a line.
_ANGLE_POINTS = 721


def save_spectrum(path: str, finding: Finding) -> None:
    """Save a plot of the beamformer's power against angle, with the sources on it.

    Unless the array is a line, the curve is the highest over elevation, and a map follows.
    """
    geometry, sources = finding.geometry, finding.sources
    widest, elevations = geometry.widest_deg, elevations_deg(finding, _ELEVATION_STEP_DEG)
    angles = np.linspace(-widest, widest, _ANGLE_POINTS)
    powers_db, _ = spectra_db(finding, angles, elevations)
    figure, (axes, *below) = new_figure(1 if geometry.is_line else 2, 1, width=8, sharex=True)
    axes.plot(angles, powers_db.max(axis=0), color=GREY, label="plain beamformer")
    for sky in below:
        least_db = max(powers_db.min(), powers_db.max() - _MAPPED_DB)
        mesh = sky.pcolormesh(angles, elevations, powers_db, cmap="Greys", vmin=least_db)
        figure.colorbar(mesh, ax=sky, label="Beamformer's power (dB)")
        rows = [(s.angle_deg, s.elevation_deg, s.elevation_std_deg, s.std_deg) for s in sources]
        places, spreads = np.array(rows, float).reshape(-1, 2, 2).transpose(1, 2, 0)
        sky.errorbar(*places, *(2 * spreads), fmt="o", color=VERMILION, markersize=4)
        sky.set(ylabel="Elevation (degrees)", ylim=(elevations[0] - 2, 90))
    if sources:
        where, errors, levels = zip(*((s.angle_deg, 2 * s.std_deg, s.power_db) for s in sources))
        axes.errorbar(where, levels, xerr=errors, fmt="o", color=BLUE, label="sources, ±2 std")
        strong = sorted(pair for pair in zip(where, levels) if pair[1] > levels[0] - _LABELLED_DB)
        for number, (angle, level) in enumerate(strong):
            side = {"ha": "left" if number % 2 else "right", "xytext": (6 if number % 2 else -6, 4)}
            axes.annotate(f"{angle:.1f}°", (angle, level), textcoords="offset points", **side)
    axes.set(ylabel="Power at one antenna (dB)", xlim=(-widest, widest))
    [axes, *below][-1].set_xlabel("Angle (degrees)")
    axes.set_xticks(np.linspace(-widest, widest, 7))
    axes.margins(y=0.1)
    axes.legend()
    figure.savefig(path)


def save_bearings(path: str, records: list[dict[str, Any]], widest_deg: float) -> None:
    """Save a plot of the bearings over time, with a dot for each source in each window."""
    timed = "time_s" in records[0]
    middles = [r["time_s"] if timed else (r["start"] + r["stop"]) / 2 for r in records]
    dots = [(middle, each) for middle, r in zip(middles, records) for each in r["sources"]]
    raised = [dot for dot in dots if dot[1]["elevation_deg"] is not None]
    figure, (axes, *below) = new_figure(2 if raised else 1, 1, width=9, sharex=True)
    if dots:
        levels = [source["power_db"] for _, source in dots]
        colours = min(*levels, max(levels) - _COLOURED_DB), max(levels)
        marks = _draw_dots(axes, dots, "angle_deg", "std_deg", colours)
        figure.colorbar(marks, ax=[axes, *below], label="Power at one antenna (dB)")
    for sky in below:
        _draw_dots(sky, raised, "elevation_deg", "elevation_std_deg", colours)
        sunk = min(source["elevation_deg"] for _, source in raised) < -1
        sky.set(ylabel="Elevation (degrees)", ylim=(-90 if sunk else -2, 90))
    axes.update_datalim([(middles[0], 0), (middles[-1], 0)])  # silence at either end shows too
    axes.autoscale_view()
    [axes, *below][-1].set_xlabel("Time (s)" if timed else "Sample")
    axes.set(ylabel="Angle (degrees)", ylim=(-widest_deg, widest_deg))
    axes.set_yticks(np.linspace(-widest_deg, widest_deg, 7))
    axes.set_title("Bearings, ±2 std" if dots else "No source found", loc="left")
    figure.savefig(path)


def _draw_dots(
    axes: Any, dots: list[tuple[float, Any]], key: str, std: str, colours: tuple[float, float]
) -> Any:
    rows = [(when, each[key], 2 * each[std], each["power_db"]) for when, each in dots]
    when, angles, errors, levels = np.transpose(rows)
    axes.vlines(when, angles - errors, angles + errors, color=GREY, lw=0.8)
    style = {"cmap": "viridis_r", "edgecolors": GREY, "linewidths": 0.3, "zorder": 3}
    return axes.scatter(when, angles, 18, levels, vmin=colours[0], vmax=colours[1], **style)
