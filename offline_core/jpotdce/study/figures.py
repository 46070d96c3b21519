"""A study's figures and tables."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jpotdce.digits import repeatable
from jpotdce.study import style
from jpotdce.study.plan import CENTRE, Plan, Point
from jpotdce.study.runner import Row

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
}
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


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def interval(values: Any) -> Interval:
    """Return the mean with its 95% bootstrap interval, leaving out values that are None."""
    kept = np.array([value for value in values if value is not None])
    if not kept.size:
        return Interval(np.nan, np.nan, np.nan)
    rng = np.random.default_rng(0)
    means = [kept[rng.integers(kept.size, size=kept.size)].mean() for _ in range(400)]
    return Interval(float(kept.mean()), *np.quantile(means, [0.025, 0.975]).tolist())


def write_results(plan: Plan, rows: list[Row], folder: Path) -> None:
    groups: dict[tuple[str, Point], list[Row]] = defaultdict(list)
    for row in rows:
        groups[row["scheme"], Point(row["common_ratio"], row["snr_db"])].append(row)
    summary = {
        (*key, metric): interval(row[metric] for row in group)
        for key, group in groups.items()
        for metric in _METRICS
    }
    columns = ["scheme", *Point._fields, "trial", *_METRICS]
    _write_csv(folder / "trials.csv", columns, [[row[name] for name in columns] for row in rows])
    _write_csv(
        folder / "summary.csv",
        ["scheme", *Point._fields, "metric", "mean", "low_95", "high_95"],
        [[name, *point, metric, *values] for (name, point, metric), values in summary.items()],
    )
    world = plan.world
    scenes = f"{world.channel}{' with rays' * world.rays}, {world.antennas} antennas"
    scenes += f", {plan.trials} scenes"
    for name, (sweep, metrics) in _FIGURES.items():
        figure = _draw_sweep(plan, summary, sweep, metrics)
        fixed = (
            f"{CENTRE.snr_db:g} dB"
            if sweep == "common_ratio"
            else f"common ratio {CENTRE.common_ratio}"
        )
        figure.suptitle(f"{scenes} a point, {fixed}; bars are 95% intervals", fontsize="medium")
        figure.savefig(folder / f"{name}.png")
    if solved := [row["solvers"] for row in rows if "solvers" in row]:
        _draw_convergence(solved, scenes, folder)


def _draw_sweep(plan: Plan, summary: dict, sweep: str, metrics: tuple[str, ...]) -> Any:
    points = plan.sweeps[sweep]
    x = np.array([getattr(point, sweep) for point in points])
    figure, panels = style.new_figure(len(metrics) // 2, 2)
    for axes, metric in zip(panels, metrics):
        label, in_db = _METRICS[metric]
        for number, name in enumerate(plan.schemes):
            values = np.array([summary[name, point, metric] for point in points]).T
            mean, low, high = 10 * np.log10(values) if in_db else values
            nudge = (number - (len(plan.schemes) - 1) / 2) * np.ptp(x) / 200  # to part the bars
            colour, line = _LINES[name]
            bars = np.abs([mean - low, high - mean])
            axes.errorbar(
                x + nudge, mean, bars, fmt=line, color=colour, label=name, ms=5, elinewidth=0.7
            )
            if (sweep, metric) == ("snr_db", "angle_mse_deg2") and name in ("default", "jpotdce"):
                bound = [10 * np.log10(summary[name, point, "crb_deg2"].mean) for point in points]
                axes.plot(x, bound, ":", color=colour, label=f"CRB with the\npilots of {name}")
        axes.set(xlabel=_SWEEP_LABELS[sweep], ylabel=label, xticks=x)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="center right", frameon=False)
    figure.get_layout_engine().set(rect=(0, 0, 0.83, 1))
    return figure


def _draw_convergence(solved: list[dict[str, Any]], scenes: str, folder: Path) -> None:
    longest = max(len(each["mm_iterates"]) for each in solved)
    histories = [
        np.pad(e["mm_iterates"], (0, longest - len(e["mm_iterates"])), "edge") for e in solved
    ]
    by_iteration = [interval(values) for values in np.transpose(histories)]
    pilots = {name: interval(each[name] for each in solved) for name in ("mm", "sdr", "direct")}
    _write_csv(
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


def _write_csv(path: Path, columns: list[str], rows: list[list[Any]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *repeatable(rows)])
