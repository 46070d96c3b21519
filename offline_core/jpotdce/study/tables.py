"""A study's tables: every trial, the means, and the paired differences between schemes."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jpotdce.digits import repeatable
from jpotdce.powers import to_db
from jpotdce.study.journal import Row, key
from jpotdce.study.plan import Point

METRICS = (
    "radar_nmse",
    "uplink_nmse",
    "angle_mse_deg2",
    "worst_angle_mse_deg2",
    "false_alarm",
    "miss",
    "gospa",
    "crb_deg2",
)
# Bootstrap resamples: enough to put 25 beyond each end of a 95% interval.
_RESAMPLES = 1000
# Stands in for a resampled mean of zero, which has no decibels.
_LEAST_MEAN = 1e-30


class Interval(NamedTuple):
    """An estimate, with the ends of its 95% interval."""

    mean: float
    low: float
    high: float


UNKNOWN = Interval(np.nan, np.nan, np.nan)
Summary = dict[tuple[str, Point, str], Interval]


def interval(values: Any) -> Interval:
    """Return the mean with its 95% bootstrap interval, leaving out values that are None."""
    kept = np.array([value for value in values if value is not None])
    return _with_interval(kept.mean(), _resampled_means(kept)) if kept.size else UNKNOWN


def ratio_db(these: list[float | None], those: list[float | None]) -> Interval:
    """Return the ratio of two means over the same scenes, which are resampled together."""
    pairs = np.array([pair for pair in zip(these, those, strict=True) if None not in pair])
    if not pairs.size or not pairs.any(axis=0).all():
        return UNKNOWN
    means = np.vstack([pairs.mean(axis=0), _resampled_means(pairs)])
    ratios = to_db(np.divide(*np.maximum(means, _LEAST_MEAN).T))
    return _with_interval(ratios[0], ratios[1:])


def _resampled_means(values: np.ndarray) -> np.ndarray:
    return _resamplings(len(values)) @ values


@lru_cache(8)
def _resamplings(count: int) -> np.ndarray:
    """Return the share that each of `count` scenes has in each resample."""
    return np.random.default_rng(0).multinomial(count, np.ones(count) / count, _RESAMPLES) / count


def _with_interval(value: float, resampled: np.ndarray) -> Interval:
    return Interval(float(value), *np.quantile(resampled, [0.025, 0.975]).tolist())


def write_tables(rows: list[Row], folder: Path, metrics: tuple[str, ...] = METRICS) -> Summary:
    """Write trials.csv, summary.csv and pairs.csv, and return the means with their intervals."""
    groups: dict[tuple[str, Point], dict[int, Row]] = defaultdict(dict)
    for row in rows:
        name, point, trial = key(row)
        groups[name, point][trial] = row
    summary = {
        (name, point, metric): interval(row.get(metric) for row in group.values())
        for (name, point), group in groups.items()
        for metric in metrics
    }
    swept = [name for name in Point._fields if name in rows[0]]
    columns = ["scheme", *swept, "trial", *metrics]
    write_csv(folder / "trials.csv", columns, [[row.get(name) for name in columns] for row in rows])
    write_csv(
        folder / "summary.csv",
        ["scheme", *swept, "metric", "mean", "low_95", "high_95"],
        [
            [name, *_swept(point), metric, *values]
            for (name, point, metric), values in summary.items()
        ],
    )
    write_csv(
        folder / "pairs.csv",
        ["scheme", "against", *swept, "metric", "ratio_db", "low_95", "high_95"],
        list(_pairs(groups, metrics)),
    )
    return summary


def _swept(point: Point) -> list[float]:
    return [value for value in point if value is not None]


def _pairs(
    groups: dict[tuple[str, Point], dict[int, Row]], metrics: tuple[str, ...]
) -> Iterator[list[Any]]:
    """Yield the ratio in dB of every two schemes' means, for each point and metric."""
    for ((name, point), these), ((other, same), those) in combinations(groups.items(), 2):
        if point != same:
            continue
        trials = sorted(these.keys() & those.keys())
        for metric in metrics:
            values = ([each[n].get(metric) for n in trials] for each in (these, those))
            yield [name, other, *_swept(point), metric, *ratio_db(*values)]


def write_csv(path: Path, columns: list[str], rows: list[list[Any]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *repeatable(rows)])
