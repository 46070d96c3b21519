"""A study's figures."""

from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from jpotdce.powers import to_db
from jpotdce.study import style
from jpotdce.study.journal import Row
from jpotdce.study.plan import CENTRE, STUDY_SCHEMES, Point, StudyPlan
from jpotdce.study.scene_plan import ScenePlan
from jpotdce.study.scene_trial import SCENE_METRICS
from jpotdce.study.tables import UNKNOWN, Summary, interval, write_csv, write_tables

# metric: (axis label, whether it is drawn in dB)
_METRICS = {
    "radar_nmse": ("Radar channel NMSE (dB)", True),
    "uplink_nmse": ("Uplink channel NMSE (dB)", True),
    "angle_mse_deg2": ("Average angle MSE (dB re 1 deg²)", True),
    "worst_angle_mse_deg2": ("Worst-case angle MSE (dB re 1 deg²)", True),
    "false_alarm": ("False alarm probability per empty cell", False),
    "miss": ("Miss probability", False),
    "gospa": ("Squared GOSPA per target", False),
    "crb_deg2": ("", True),
    "missed": ("Share of objects without a track", False),
    "false_tracks": ("False tracks a frame", False),
    "place_error_m": ("Error of place, 95th percentile (m)", False),
    "angle_error_deg": ("Error of angle, 95th percentile (degrees)", False),
    "user_snr": ("User's SNR after combining (dB)", True),
}
# By a figure's file name: what it sweeps, and the metric of each panel.
_FIGURES = {
    "nmse": ("common_ratio", ("radar_nmse", "uplink_nmse")),
    "angle_mse": ("common_ratio", ("angle_mse_deg2", "worst_angle_mse_deg2")),
    "detection": ("common_ratio", ("false_alarm", "miss")),
    "snr": ("snr_db", ("angle_mse_deg2", "radar_nmse", "uplink_nmse", "gospa")),
}
_SWEEP_LABELS = {"common_ratio": "Common ratio", "snr_db": "SNR (dB)"}
_LINES = {
    "default": (style.BLACK, "o-"),
    "jpotdce": (style.VERMILION, "s-"),
    "jpotdce-direct": (style.PINK, "P-"),
    "genie": (style.ORANGE, "*--"),
    "jdsdr": (style.GREEN, "D-"),
    "jdrp": (style.BLUE, "^-"),
    "sd-sbi": (style.SKY, "v--"),
    "sd-mlts": (style.GREY, "x--"),
}
_OTHER_COLOURS = [style.GREEN, style.ORANGE, style.VERMILION, style.PINK, style.SKY]
_OTHER_MARKERS = ["o:", "s:", "^:", "D:"]
# Schemes are drawn one part in so many of the axis apart, so that their bars do not overlap.
_NUDGES_ACROSS = 200


def write_results(plan: StudyPlan, rows: list[Row], folder: Path) -> None:
    """Write the tables, and a figure for each sweep that has more than one point."""
    summary, world = write_tables(rows, folder), plan.world
    scenes = f"{world.channel}{' with rays' * world.rays}, {world.antennas} antennas"
    scenes += f", {world.pilots} pilots a stage" * (world.pilots > 1) + f", {plan.trials} scenes"
    fixed = {
        "common_ratio": f"{CENTRE.snr_db:g} dB",
        "snr_db": f"common ratio {CENTRE.common_ratio}",
    }
    drawn = {
        name: (
            _draw_sweep(plan.schemes, plan.sweeps[sweep], summary, sweep, metrics),
            f"{scenes} a point, {fixed[sweep]}",
        )
        for name, (sweep, metrics) in _FIGURES.items()
        if len(plan.sweeps[sweep]) > 1
    }
    if CENTRE in plan.points and (not drawn or set(plan.schemes) - set(STUDY_SCHEMES)):
        drawn["schemes"] = _draw_schemes(plan, summary), ", ".join([scenes, *fixed.values()])
    for name, (figure, title) in drawn.items():
        figure.suptitle(f"{title}; bars are 95% intervals", fontsize="medium")
        figure.savefig(folder / f"{name}.png")
    if solved := [row["solvers"] for row in rows if "solvers" in row]:
        _draw_convergence(solved, scenes, folder)


def write_scene_results(plan: ScenePlan, rows: list[Row], folder: Path, name: str) -> None:
    """Write the tables, and the figure of the tracks and the users against the SNR."""
    summary, world = write_tables(rows, folder, SCENE_METRICS), plan.world
    placed = any(row["place_error_m"] is not None for row in rows)
    error = "place_error_m" if placed else "angle_error_deg"
    metrics = "missed", "false_tracks", error, "user_snr"
    figure = _draw_sweep(plan.schemes, plan.points, summary, "snr_db", metrics)
    for axes, metric in zip(figure.axes, metrics):
        if all(row[metric] is None for row in rows):
            axes.text(0.5, 0.5, "Nothing to measure", ha="center", transform=axes.transAxes)
        elif not _METRICS[metric][1]:
            axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    title = (
        f"{name}, {world.antennas} antennas, {plan.trials} runs of {world.frames} frames a point"
    )
    figure.suptitle(f"{title}; bars are 95% intervals", fontsize="medium")
    figure.savefig(folder / "tracks.png")


def write_earlier_results(plan: StudyPlan, rows: list[Row], folder: Path) -> None:
    """Write the tables and figures of whatever rows a journal of version 1 holds."""
    folder.mkdir(exist_ok=True)
    theirs = replace(
        plan,
        trials=1 + max(row["trial"] for row in rows),
        snrs_db=tuple(sorted({row["snr_db"] for row in rows})),
        schemes=tuple(name for name in STUDY_SCHEMES if any(r["scheme"] == name for r in rows)),
        ratios=tuple(sorted({row["common_ratio"] for row in rows})),
    )
    write_results(theirs, rows, folder)


def _values(summary: Summary, keys: list[tuple], metric: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the means as they are drawn, and the lengths of their bars."""
    values = np.array([summary.get((*each, metric), UNKNOWN) for each in keys]).T  # type: ignore[arg-type]
    mean, low, high = to_db(values) if _METRICS[metric][1] else values
    return mean, np.abs([mean - low, high - mean])


def _draw_schemes(plan: StudyPlan, summary: Summary) -> Any:
    """Return a figure that compares every scheme at the sweeps' common point."""
    figure, panels = style.new_figure(1, 3, sharey=True)
    figure.set_figheight(max(figure.get_figheight(), 1.2 + 0.25 * len(plan.schemes)))
    for axes, metric in zip(panels, ("gospa", "radar_nmse", "miss")):
        mean, bars = _values(summary, [(name, CENTRE) for name in plan.schemes], metric)
        axes.errorbar(mean, plan.schemes, xerr=bars, fmt="o", color=style.BLUE, ms=5)
        axes.set(xlabel=_METRICS[metric][0])
    panels[0].invert_yaxis()
    return figure


def _draw_sweep(
    schemes: tuple[str, ...],
    points: list[Point],
    summary: Summary,
    sweep: str,
    metrics: tuple[str, ...],
) -> Any:
    """Return a figure with a panel for each metric, and a line for each scheme along `sweep`."""
    points = sorted(points)
    x = np.array([getattr(point, sweep) for point in points])
    others = [name for name in schemes if name not in _LINES]
    lines = _LINES | dict(zip(others, zip(cycle(_OTHER_COLOURS), cycle(_OTHER_MARKERS))))
    figure, panels = style.new_figure(len(metrics) // 2, 2)
    for axes, metric in zip(panels, metrics):
        for number, name in enumerate(schemes):
            keys = [(name, point) for point in points]
            mean, bars = _values(summary, keys, metric)
            nudge = (number - (len(schemes) - 1) / 2) * np.ptp(x) / _NUDGES_ACROSS
            colour, line = lines[name]
            axes.errorbar(
                x + nudge, mean, bars, fmt=line, color=colour, label=name, ms=5, elinewidth=0.7
            )
            if (sweep, metric) == ("snr_db", "angle_mse_deg2") and name in ("default", "jdrp"):
                bound, _ = _values(summary, keys, "crb_deg2")
                axes.plot(x, bound, ":", color=colour, label=f"CRB with the\npilots of {name}")
        axes.set(xlabel=_SWEEP_LABELS[sweep], ylabel=_METRICS[metric][0], xticks=x)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="center right", frameon=False)
    figure.get_layout_engine().set(rect=(0, 0, 0.83, 1))
    return figure


def _draw_convergence(solved: list[dict[str, Any]], scenes: str, folder: Path) -> None:
    """Plot and tabulate the MM designer's objective at each iteration, over the SDR bound."""
    longest = max(len(each["mm_iterates"]) for each in solved)
    histories = [
        np.pad(e["mm_iterates"], (0, longest - len(e["mm_iterates"])), "edge") for e in solved
    ]
    by_iteration = [interval(values) for values in np.transpose(histories)]
    pilots = {name: interval(each[name] for each in solved) for name in ("mm", "sdr", "direct")}
    write_csv(
        folder / "convergence.csv",
        ["solver", "iteration", "mean", "low_95", "high_95"],
        [["mm_iterate", n, *values] for n, values in enumerate(by_iteration)]
        + [[name, "", *values] for name, values in pilots.items()],
    )
    figure, (axes,) = style.new_figure(1, 1, width=8)
    mean, low, high = np.transpose(by_iteration)
    axes.errorbar(
        range(longest),
        mean,
        np.abs([mean - low, high - mean]),
        fmt="s-",
        color=style.VERMILION,
        label="MM's iterate",
    )
    for name, label, colour in (
        ("mm", "MM", style.VERMILION),
        ("direct", "direct", style.BLUE),
        ("sdr", "SDR", style.GREEN),
    ):
        axes.axhline(pilots[name].mean, color=colour, linestyle="--", label=f"{label} pilot")
        axes.axhspan(pilots[name].low, pilots[name].high, color=colour, alpha=0.1, linewidth=0)
    axes.set(xlabel="Iteration", ylabel="Least eigenvalue over the SDR bound", ylim=(0, 1.05))
    axes.set_title(f"{scenes}; bars and bands are 95% intervals", fontsize="medium")
    axes.legend(loc="lower right")
    figure.savefig(folder / "convergence.png")
