"""Each stage's transmit beam pattern, as shading on the plan view."""

import numpy as np

from jpotdce.powers import from_db
from jpotdce_apps.display.colours import STAGE_COLOURS
from jpotdce_apps.display.qt import QtGui, pg
from jpotdce_apps.display.view import Curve

_ANGLES_DEG = np.linspace(-90, 90, 721)
# The picture has a point for each square of this many pixels a side.
_POINT_PIXELS = 2
# How much of its colour a beam's peak has. More would drown the marks on it.
_OPACITY = 0.42
# The least gain that is drawn at full strength, so that an omnidirectional beam is faint.
_LEAST_PEAK_DB = 7.0


def beam_strength(gain_db: np.ndarray) -> np.ndarray:
    """Return a beam's power by angle as it is drawn, from zero to one."""
    return from_db(gain_db - max(gain_db.max(), _LEAST_PEAK_DB))


def beam_colours(beams_db: dict[int, Curve]) -> np.ndarray:
    """Return (angles, 4) RGBA: white, tinted by each stage in proportion to its power there."""
    colours = np.ones((_ANGLES_DEG.size, 4))
    for stage, (angles_deg, gain_db) in beams_db.items():
        strength = _OPACITY * np.interp(_ANGLES_DEG, angles_deg, beam_strength(gain_db))
        colours *= 1 - np.outer(
            strength, 1 - np.array(QtGui.QColor(STAGE_COLOURS[stage]).getRgbF())
        )
    return np.rint(255 * colours).astype(np.uint8)


class BeamShading(pg.ImageItem):
    """Fills a plot whose horizontal axis is y and whose vertical axis is x, however it is moved."""

    def __init__(self, box: pg.ViewBox) -> None:
        super().__init__(axisOrder="row-major")
        self._box, self._beams_db = box, dict[int, Curve]()
        self._directions: np.ndarray | None = None  # each point's index into _ANGLES_DEG
        self.setZValue(-10)
        box.sigRangeChanged.connect(self._on_moved)

    def show_beams(self, beams_db: dict[int, Curve]) -> None:
        self._beams_db = beams_db
        self.setVisible(bool(beams_db))
        if not beams_db:
            return
        if self._directions is None:
            self._directions = self._find_directions()
        behind = np.full((1, 4), 255, np.uint8)
        colours = np.vstack([beam_colours(beams_db), behind]).view(np.uint32).ravel()
        picture = colours.take(self._directions).view(np.uint8)
        self.setImage(picture.reshape(*self._directions.shape, 4), autoLevels=False)
        self.setRect(self._box.viewRect())

    def _on_moved(self, *_: object) -> None:
        self._directions = None
        self.show_beams(self._beams_db)

    def _find_directions(self) -> np.ndarray:
        """Return each point's index into `_ANGLES_DEG`, or one past its end behind the array."""
        sizes = (
            int(pixels // _POINT_PIXELS) + 1 for pixels in (self._box.width(), self._box.height())
        )
        across, ahead = (
            low + (high - low) * (np.arange(size) + 0.5) / size
            for (low, high), size in zip(self._box.viewRange(), sizes)
        )
        angles_deg = np.degrees(np.arctan2(across, ahead[:, None]))
        places = np.rint((angles_deg + 90) / 180 * (_ANGLES_DEG.size - 1)).astype(np.intp)
        return np.where(abs(angles_deg) <= 90, places, _ANGLES_DEG.size)
