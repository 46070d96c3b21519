"""Numbers and names beside points, placed so that none overprints another."""

from collections.abc import Iterator, Sequence
from itertools import product, repeat
from typing import Any, NamedTuple

import numpy as np

from jpotdce_apps.display.qt import QtCore, QtGui, pg

# A click this near to a point or its label picks it.
_CLICK_PIXELS = 20
# Taken room is kept as squares of this size, so that the work grows only as the number of labels.
_SQUARE_PIXELS = 4
# A label that finds no room at its usual place tries these distances from its point, all round.
_GAPS_PIXELS = (8, 20, 36)
# The directions that it tries at each distance, as (right, down), the corners first.
_SIDES = ((1, -1), (-1, -1), (1, 1), (-1, 1), (1, 0), (-1, 0), (0, -1), (0, 1))
_MARK_PIXELS = 4  # half the width of what marks a point
# Longer names are cut, so that they leave room for other labels.
_LONGEST_NAME_CHARACTERS = 14


class Label(NamedTuple):
    point: Any  # in the plot's own units
    number: int | None  # a name alone has none, and cannot be clicked
    colour: str
    text: str


def shortened(name: str) -> str:
    return (
        name
        if len(name) <= _LONGEST_NAME_CHARACTERS
        else name[: _LONGEST_NAME_CHARACTERS - 1] + "…"
    )


class Numbers(pg.UIGraphicsItem):
    """Numbers beside points, which can be clicked. One item paints them all, which is quick.

    Earlier labels choose their places first, and one that finds no room is left out. `placed`
    holds the labels that were last painted, each with its box in pixels.
    """

    def __init__(self, offset_pixels: tuple[int, int]) -> None:
        super().__init__()
        self._offset, self._marks = QtCore.QPointF(*offset_pixels), list[Any]()
        self._font = QtGui.QFont()
        self._font.setPointSize(9)
        self._font.setBold(True)
        self._metrics = QtGui.QFontMetricsF(self._font)
        self.shown: list[Label] = []
        self.placed: list[tuple[Label, Any]] = []

    def set_numbers(
        self, across: Any, up: Any, numbers: Any, colours: Any, names: Sequence[str] = ()
    ) -> None:
        self.shown = []
        for x, y, number, colour, name in zip(across, up, numbers, colours, names or repeat("")):
            if np.isfinite(x + y):
                whole = None if number is None else int(number)
                text = f"{'' if whole is None else whole} {shortened(name)}".strip()
                self.shown.append(Label(QtCore.QPointF(x, y), whole, str(colour), text))
        self.update()

    def keep_clear(self, across: Any, up: Any) -> None:
        """Name the points that no label may cover."""
        self._marks = [QtCore.QPointF(x, y) for x, y in zip(across, up) if np.isfinite(x + y)]

    def paint(self, painter: Any, *_: object) -> None:
        to_pixels = painter.worldTransform()
        self._place(to_pixels)
        painter.setWorldTransform(QtGui.QTransform())
        painter.setFont(self._font)
        for label, box in self.placed:
            painter.setPen(QtGui.QColor(label.colour))
            painter.drawText(box.bottomLeft(), label.text)
            point = to_pixels.map(label.point)
            edge = _nearest_in(box, point)
            if (edge - point).manhattanLength() >= _GAPS_PIXELS[1]:
                painter.drawLine(point + 0.25 * (edge - point), point + 0.9 * (edge - point))
        painter.setWorldTransform(to_pixels)

    def _place(self, to_pixels: Any) -> None:
        """Give each visible label the first of its boxes that covers no mark and no other label."""
        room = to_pixels.mapRect(self.boundingRect())
        points = [(label, to_pixels.map(label.point)) for label in self.shown]
        points = [(label, point) for label, point in points if room.contains(point)]
        taken: set[tuple[int, int]] = set()
        corner = QtCore.QPointF(_MARK_PIXELS, _MARK_PIXELS)
        for mark in map(to_pixels.map, self._marks):
            taken.update(_squares(QtCore.QRectF(mark - corner, mark + corner)))
        self.placed = []
        for label, point in points:
            for box in self._boxes(point, label.text):
                if room.contains(box) and taken.isdisjoint(_squares(box)):
                    taken.update(_squares(box.adjusted(-3, -1, 3, 1)))
                    self.placed.append((label, box))
                    break

    def _boxes(self, point: Any, text: str) -> Iterator[Any]:
        """Yield the places that a text may take, the best first."""
        width, height = self._metrics.horizontalAdvance(text), self._metrics.capHeight()
        usual = point + self._offset
        yield QtCore.QRectF(usual.x(), usual.y() - height, width, height)
        for gap, (across, down) in product(_GAPS_PIXELS, _SIDES):
            left = point.x() + across * gap + (across - 1) * width / 2
            top = point.y() + down * gap + (down - 1) * height / 2
            yield QtCore.QRectF(left, top, width, height)

    def number_at(self, position: Any) -> int | None:
        """Return the one whose point or text is nearest to a place in the scene, if any is near."""
        spots = [(self.mapToScene(label.point), label.number) for label in self.shown]
        spots += [(_nearest_in(box, position), label.number) for label, box in self.placed]
        near = [((spot - position).manhattanLength(), n) for spot, n in spots if n is not None]
        pixels, number = min(near, default=(np.inf, None))
        return number if pixels < _CLICK_PIXELS else None


def _nearest_in(box: Any, point: Any) -> Any:
    return QtCore.QPointF(
        min(max(point.x(), box.left()), box.right()), min(max(point.y(), box.top()), box.bottom())
    )


def _squares(box: Any) -> Iterator[tuple[int, int]]:
    """Yield the squares of the occupancy grid that a box touches."""
    left, top, right, bottom = (int(edge // _SQUARE_PIXELS) for edge in box.getCoords())
    return product(range(left, right + 1), range(top, bottom + 1))
