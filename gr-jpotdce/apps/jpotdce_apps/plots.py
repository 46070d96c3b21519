"""The still plot of `replay`."""

from typing import Any, NamedTuple

import numpy as np

from jpotdce.study.style import BLUE, GREY, ORANGE, new_figure

PLOT_ENDINGS = (".png", ".pdf", ".svg")

_MOST_FRAMES = 2000


class _Panel(NamedTuple):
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


class Track:
    """Detections over time. It keeps every frame of a short run, and an even sample of a long."""

    def __init__(self, wideband: bool) -> None:
        self._panels = _ANGLES + (_WIDEBAND if wideband else ())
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
        for axes, panel in zip(every_axes, self._panels):
            self._draw(axes, panel)
        for unused in every_axes[len(self._panels) :]:
            unused.remove()
        every_axes[1].sharey(every_axes[0])
        every_axes[0].autoscale()
        figure.savefig(path)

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
