"""The still plots of `replay` and `aoa`."""

from typing import Any

import numpy as np

from jpotdce import LinearArray, Source
from jpotdce.study.style import BLUE, GREY, ORANGE, new_figure

PLOT_ENDINGS = (".png", ".pdf", ".svg")

_MOST_FRAMES = 2000
_LABELLED_DB = 15


class AngleTrack:
    """Keeps every frame of a short run, and an even sample of a long one."""

    def __init__(self) -> None:
        self._frames: list[tuple[int, list[list[float]]]] = []
        self._seen, self._stride = 0, 1

    def add(self, record: dict[str, Any]) -> None:
        if self._seen % self._stride == 0:
            kinds = ("targets", "paths")
            angles = [[found["angle_deg"] for found in record[kind]] for kind in kinds]
            angles += [record.get("truth", {}).get(f"{kind}_deg", []) for kind in kinds]
            self._frames.append((record["frame"], angles))
        self._seen += 1
        if len(self._frames) == _MOST_FRAMES:
            self._frames, self._stride = self._frames[::2], 2 * self._stride

    def save(self, path: str) -> None:
        figure, panels = new_figure(1, 2, sharey=True)
        for index, (axes, title, colour) in enumerate(
            zip(panels, ("Radar targets", "Uplink paths"), (BLUE, ORANGE))
        ):
            for series, label, style in (
                (index + 2, "truth", {"color": GREY, "marker": "_", "markersize": 9}),
                (index, "estimate", {"color": colour, "marker": ".", "markersize": 3}),
            ):
                points = [
                    (frame, angle) for frame, angles in self._frames for angle in angles[series]
                ]
                if points:
                    axes.plot(*zip(*points), linestyle="none", label=label, **style)
                    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
            axes.set_title(title, loc="left")
            axes.set_xlabel("Frame")
        panels[0].set_ylabel("Angle (degrees)")
        figure.savefig(path)


def save_sources(
    path: str, array: LinearArray, covariance: np.ndarray, scale: float, sources: list[Source]
) -> None:
    angles = np.linspace(-90, 90, 1441)
    responses = array.response(angles)
    power = np.sum(responses.conj() * (covariance @ responses), axis=0).real / array.antennas
    spectrum_db = 10 * np.log10(np.maximum(power, 1e-5 * power.max())) + 20 * np.log10(scale)
    figure, (axes,) = new_figure(1, 1, width=8)
    axes.plot(angles, spectrum_db, color=GREY, label="plain beamformer")
    if sources:
        where, errors, levels = zip(*((s.angle_deg, 2 * s.std_deg, s.power_db) for s in sources))
        axes.errorbar(where, levels, xerr=errors, fmt="o", color=BLUE, label="sources, ±2 std")
        strong = sorted(pair for pair in zip(where, levels) if pair[1] > levels[0] - _LABELLED_DB)
        for number, (angle, level) in enumerate(strong):
            side = {"ha": "left" if number % 2 else "right", "xytext": (6 if number % 2 else -6, 4)}
            axes.annotate(f"{angle:.1f}°", (angle, level), textcoords="offset points", **side)
    axes.set(xlabel="Angle (degrees)", ylabel="Power at one antenna (dB)", xlim=(-90, 90))
    axes.margins(y=0.1)
    axes.legend()
    figure.savefig(path)
