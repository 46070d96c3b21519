"""The still plot of `replay`."""

from typing import Any

from jpotdce.study.style import BLUE, GREY, ORANGE, new_figure

PLOT_ENDINGS = (".png", ".pdf", ".svg")

_MOST_FRAMES = 2000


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
