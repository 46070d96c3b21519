"""Colours and figures, the same in every plot. Okabe and Ito's palette suits colour-blind eyes."""

from typing import Any

BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, GREY, BLACK = "#56B4E9", "#D55E00", "#8C8C8C", "#1A1A1A"


def new_figure(rows: int, columns: int, width: float = 11, **shared: Any) -> tuple[Any, list[Any]]:
    """Return a figure that needs no screen, and its axes in reading order."""
    from matplotlib.figure import Figure

    figure = Figure((width, 0.6 + 3.7 * rows), dpi=100, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels
