"""The still plots of `jpotdce aoa`."""

from typing import Any

import numpy as np

from jpotdce.passive.finder import Finding
from jpotdce.study.style import BLUE, GREY, new_figure

_LABELLED_DB = 15
_COLOURED_DB = 10


def save_spectrum(path: str, finding: Finding) -> None:
    widest, sources = finding.geometry.widest_deg, finding.sources
    angles = np.linspace(-widest, widest, 1441)
    figure, (axes,) = new_figure(1, 1, width=8)
    axes.plot(angles, finding.spectrum_db(angles), color=GREY, label="plain beamformer")
    if sources:
        where, errors, levels = zip(*((s.angle_deg, 2 * s.std_deg, s.power_db) for s in sources))
        axes.errorbar(where, levels, xerr=errors, fmt="o", color=BLUE, label="sources, ±2 std")
        strong = sorted(pair for pair in zip(where, levels) if pair[1] > levels[0] - _LABELLED_DB)
        for number, (angle, level) in enumerate(strong):
            side = {"ha": "left" if number % 2 else "right", "xytext": (6 if number % 2 else -6, 4)}
            axes.annotate(f"{angle:.1f}°", (angle, level), textcoords="offset points", **side)
    axes.set(xlabel="Angle (degrees)", ylabel="Power at one antenna (dB)", xlim=(-widest, widest))
    axes.set_xticks(np.linspace(-widest, widest, 7))
    axes.margins(y=0.1)
    axes.legend()
    figure.savefig(path)


def save_bearings(path: str, records: list[dict[str, Any]], widest_deg: float) -> None:
    """Each source is a dot at the middle of its window."""
    timed = "time_s" in records[0]
    middles = [r["time_s"] if timed else (r["start"] + r["stop"]) / 2 for r in records]
    dots = [
        (middle, source["angle_deg"], 2 * source["std_deg"], source["power_db"])
        for middle, record in zip(middles, records)
        for source in record["sources"]
    ]
    figure, (axes,) = new_figure(1, 1, width=9)
    if dots:
        when, angles, errors, levels = zip(*dots)
        axes.vlines(when, np.subtract(angles, errors), np.add(angles, errors), color=GREY, lw=0.8)
        lowest = min(*levels, max(levels) - _COLOURED_DB)
        style = {"cmap": "viridis_r", "edgecolors": GREY, "linewidths": 0.3, "zorder": 3}
        marks = axes.scatter(when, angles, 18, levels, vmin=lowest, **style)
        figure.colorbar(marks, label="Power at one antenna (dB)")
    axes.update_datalim([(middles[0], 0), (middles[-1], 0)])  # silence at either end shows too
    axes.autoscale_view()
    axes.set(xlabel="Time (s)" if timed else "Sample", ylabel="Angle (degrees)")
    axes.set(ylim=(-widest_deg, widest_deg), yticks=np.linspace(-widest_deg, widest_deg, 7))
    axes.set_title("Bearings, ±2 std" if dots else "No source found", loc="left")
    figure.savefig(path)
