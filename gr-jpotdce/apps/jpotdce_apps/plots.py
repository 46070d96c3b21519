"""The still plot of `replay`."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, SKY, VERMILION, new_figure

PLOT_ENDINGS = (".png", ".pdf", ".svg")

# More frames than this cannot be told apart in a plot, so every other one is dropped.
_MOST_FRAMES = 2000
# Only the longest tracks get a number, so that the plot stays readable.
_MOST_NUMBERED_TRACKS = 40
# Still tracks are drawn out to so many times the farthest mover's range.
_FARTHEST_STILL = 1.5
_TRACK_COLOURS = (VERMILION, GREEN, PINK, ORANGE, SKY, BLUE)


class _Panel(NamedTuple):
    """One plot against the frame number: its words, and where a record has its values."""

    title: str
    label: str
    kind: str  # "targets" or "paths"
    key: str  # in a detection
    true_key: str
    scale: float = 1.0


_ANGLES = (
    _Panel("Radar targets", "Angle (degrees)", "targets", "angle_deg", "targets_deg"),
    _Panel("Uplink paths", "Angle (degrees)", "paths", "angle_deg", "paths_deg"),
)
_WIDEBAND = (
    _Panel("Radar targets", "Range (m)", "targets", "range_m", "target_ranges_m"),
    _Panel("Uplink paths", "Delay (µs)", "paths", "delay_s", "path_delays_s", 1e6),
    _Panel(
        "Radar targets",
        "Range rate (m/s)",
        "targets",
        "range_rate_m_per_s",
        "target_range_rates_m_per_s",
    ),
)


class RunPlot:
    """Plots a run's detections and tracks: every frame of a short run, a sample of a long one."""

    def __init__(self, wideband: bool, uplink: bool = True) -> None:
        self._wideband = wideband
        panels = _ANGLES + (_WIDEBAND if wideband else ())
        self._panels = [panel for panel in panels if uplink or panel.kind == "targets"]
        self._records: list[dict[str, Any]] = []
        self._seen, self._stride = 0, 1

    def add(self, record: dict[str, Any]) -> None:
        if self._seen % self._stride == 0:
            self._records.append(record)
        self._seen += 1
        if len(self._records) == _MOST_FRAMES:
            self._records, self._stride = self._records[::2], 2 * self._stride

    def save(self, path: str) -> None:
        rows = -(-len(self._panels) // 2)
        figure, every_axes = new_figure(rows, 2)
        tracks = self._tracks()
        for axes, panel in zip(every_axes, self._panels):
            self._draw(axes, panel)
            if panel.kind == "targets":
                movers = [each for each in tracks if not (self._wideband and each[-1]["still"])]
                _draw_tracks(axes, movers, "frame", panel.key)
        if self._wideband and tracks:
            self._draw_plan(every_axes[-1], tracks)
        elif self._wideband:
            every_axes[-1].remove()
        if self._panels[1].key == "angle_deg":
            every_axes[1].sharey(every_axes[0])
        every_axes[0].autoscale()
        figure.savefig(path)

    def _tracks(self) -> list[list[dict[str, Any]]]:
        """Return each track's history, the longest first."""
        histories = defaultdict(list)
        for record in self._records:
            for track in record.get("tracks", ()):
                histories[track["id"]].append(track | {"frame": record["frame"]})
        return sorted(histories.values(), key=len, reverse=True)

    def _draw_plan(self, axes: Any, tracks: list[list[dict[str, Any]]]) -> None:
        """Draw the tracks from above, with the array at the bottom and element 0 on the left."""
        true = [row for each in self._records for row in each.get("truth", {}).get("objects", ())]
        if true:
            _, x, y = np.transpose(true)[:3]
            axes.plot(y, x, ".", color=GREY, markersize=5, alpha=0.3, label="truth")
        movers = [each for each in tracks if not each[-1]["still"]]
        # Far clutter would shrink the movers to dots.
        reach = _FARTHEST_STILL * max(
            (row["range_m"] for each in movers for row in each), default=np.inf
        )
        still = [t[-1] for t in tracks if t[-1]["still"] and t[-1]["range_m"] < reach]
        if still:
            spots = np.transpose([(each["y_m"], each["x_m"]) for each in still])
            axes.plot(*spots, "s", color=BLACK, markersize=3, label="still")
        _draw_tracks(axes, movers, "y_m", "x_m")
        axes.plot(0, 0, "^", color=BLACK, label="array")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
        axes.set_title("Tracks", loc="left")
        axes.set(xlabel="y, toward element 0 (m)", ylabel="x, ahead (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.invert_xaxis()

    def _draw(self, axes: Any, panel: _Panel) -> None:
        true, found = [], []
        for record in self._records:
            frame = record["frame"]
            true += [(frame, value) for value in record.get("truth", {}).get(panel.true_key, [])]
            values = (each.get(panel.key) for each in record[panel.kind])
            found += [(frame, value) for value in values if value is not None]
        colour = BLUE if panel.kind == "targets" else ORANGE
        for points, label, style in (
            (true, "truth", {"color": GREY, "marker": "_", "markersize": 9}),
            (found, "estimate", {"color": colour, "marker": ".", "markersize": 3}),
        ):
            if points:
                frames, heights = np.transpose(points)
                axes.plot(frames, heights * panel.scale, linestyle="none", label=label, **style)
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        axes.set_title(panel.title, loc="left")
        axes.set(xlabel="Frame", ylabel=panel.label)


def _draw_tracks(axes: Any, tracks: list[list[dict[str, Any]]], across: str, up: str) -> None:
    for rank, history in enumerate(tracks):
        number, points = history[0]["id"], [(each[across], each[up]) for each in history]
        colour = _TRACK_COLOURS[number % len(_TRACK_COLOURS)]
        axes.plot(*np.transpose(points), color=colour, linewidth=1.2)
        if rank < _MOST_NUMBERED_TRACKS:
            axes.annotate(number, points[-1], (2, 2), textcoords="offset points", color=colour)
