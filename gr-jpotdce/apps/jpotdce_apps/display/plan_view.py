"""The scene from above: detections, tracks, the users' paths and both beams."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREY
from jpotdce_apps.display import tracks
from jpotdce_apps.display.beam_shading import BeamShading, beam_strength
from jpotdce_apps.display.colours import (
    CHOSEN,
    KIND_COLOURS,
    MOVING,
    STAGE_COLOURS,
    SYMBOLS,
    USER_COLOURS,
    track_colours,
    user_colour,
    users_legend,
)
from jpotdce_apps.display.history import FrameHistory
from jpotdce_apps.display.labels import Numbers
from jpotdce_apps.display.plotting import (
    LABEL,
    Column,
    curve,
    new_plot,
    retitle,
    round_step,
    swatch,
    tint,
)
from jpotdce_apps.display.qt import QtCore, pg
from jpotdce_apps.display.scatterers import COMMON, RADAR
from jpotdce_apps.display.view import Curve, Ranges, View, in_plane

# An arrow ends where its target will be after this time.
_ARROW_S = 2.0
_LOBE_SHARE = 0.35  # of the view's depth, for a beam at full strength
# The view takes in still tracks out to so many times the farthest mover's range.
_FARTHEST_STILL = 4.0
_TRUTH = "#555555"
# The length of an arrowhead.
_BARB_PIXELS = 7
# The view grows to this many times what it needs, so that it need not grow at every frame.
_GROWTH = 1.12
# Range rings beyond so many lie far outside the view, and are not drawn.
_MOST_RINGS = 40
# The angles of a range ring. The NaN lifts the pen between rings.
_SPAN_DEG = np.r_[np.linspace(-90, 90, 91), np.nan]


def _draw(item: Any, points: np.ndarray) -> None:
    """Set an item's points from x + jy. Ahead is up, and so y runs across the screen."""
    item.setData(points.imag + 0 * points.real, points.real)


def _cross() -> Any:
    """Return a symbol of two thin lines, which hides nothing that lies under it."""
    return pg.arrayToQPath(np.array([-0.5, 0.5, 0, 0]), np.array([0, 0, -0.5, 0.5]), "pairs")


def _worth_framing(past: np.ndarray) -> np.ndarray:
    """Return the tracks' places, but for still ones so far out that the movers would be specks."""
    places = tracks.places(past)
    movers_reach_m = np.fmax.reduce(abs(places[~past["still"]]), initial=0) or np.inf
    return places[abs(places) <= _FARTHEST_STILL * movers_reach_m]


class PlanView(Column):
    """The From above tab: the scene in metres, with the array at the bottom."""

    def __init__(self) -> None:
        super().__init__()
        plot = self.plot = new_plot(self, "", "", "x, ahead (m)", 64)
        plot.setLabel("bottom", "y, toward element 0 (m)", **LABEL)
        plot.setAspectLocked()
        plot.invertX()
        plot.setMouseEnabled(x=True, y=True)
        plot.vb.sigRangeChangedManually.connect(self._hold)

        def line(colour: Any) -> Any:
            return curve(plot, colour, connect="finite")

        self.beams = BeamShading(plot.vb)
        plot.addItem(self.beams)
        self._rings = line(tint(GREY, 0.3))
        self.lobes = {
            stage: line(pg.mkColor(colour).darker(120)) for stage, colour in STAGE_COLOURS.items()
        }
        self.rays = {colour: line(colour) for colour in USER_COLOURS}
        self.trails, self.chosen = line(tint(MOVING, 0.45)), line(CHOSEN)
        self.truth = pg.ScatterPlotItem(symbol=_cross(), size=15, pen=_TRUTH, brush=None)
        self.marks = {
            kind: pg.ScatterPlotItem(symbol=SYMBOLS[kind], pen=None, brush=KIND_COLOURS[kind])
            for kind in (RADAR, COMMON)
        }
        self.numbers = Numbers((9, -8))
        for item in (self.truth, *self.marks.values(), self.numbers):
            plot.addItem(item)
        self.arrows, self.ellipses = line(BLACK), line(BLUE)
        self.fit_again()

    def fit_again(self) -> None:
        """Forget any zoom, and fit the view to the scene at the next frame."""
        self._corners, self._held = np.zeros(3), False

    def _hold(self, *_: object) -> None:
        self._held = True

    def show_view(
        self,
        view: View,
        ranges: Ranges,
        history: FrameHistory,
        chosen: int | None,
        with_beams: bool,
    ) -> None:
        targets = [each for each in view.targets if each.range_m is not None]
        angles, metres, speeds = np.reshape(
            [(each.angle_deg, each.range_m, each.range_rate_m_per_s or 0) for each in targets],
            (-1, 3),
        ).T
        places = in_plane(angles, metres)
        # One false alarm would widen the view for good, so tracks come first.
        past = history.past_tracks()
        seen = _worth_framing(past) if view.tracks else places
        self._fit(np.r_[seen[np.isfinite(seen)], ranges.truth], ranges.ranges_m[-1])
        for kind, marks in self.marks.items():
            marks.setSize(7 if view.tracks else 10, update=False)
            _draw(marks, places[np.array([each.kind == kind for each in targets], bool)])
        _draw(self.truth, ranges.truth)
        if view.tracks:
            self._show_tracks(view.tracks.states, past, chosen)
        else:
            self._show_tracks(tracks.NONE, tracks.NONE, None)
            self._show_arrows(places, in_plane(angles, speeds))
        self._show_labels(view, ranges, chosen)
        marked = np.r_[places, ranges.truth]
        self.numbers.keep_clear(marked.imag, marked.real)
        self._show_rays(view, ranges.ranges_m[-1])
        self._show_beams(view.beams_db if with_beams else {})
        retitle(self.plot, "", _legend(view))

    def _show_tracks(self, states: np.ndarray, past: np.ndarray, chosen: int | None) -> None:
        movers = states[~states["still"]]
        _draw(self.trails, tracks.trails(past, movers["id"], tracks.places(past)))
        _draw(self.chosen, tracks.places(past[past["id"] == chosen]))
        _draw(self.ellipses, tracks.ellipses(states))
        self._show_arrows(tracks.places(movers), tracks.velocities(movers))

    def _show_labels(self, view: View, ranges: Ranges, chosen: int | None) -> None:
        """Label each track with its number and name, and each untracked name at its true place."""
        states = view.tracks.states if view.tracks else tracks.NONE
        others = [n for n, name in enumerate(ranges.true_names) if name]
        others = list({ranges.true_names[n]: n for n in others}.values())  # one part of each
        others = [n for n in others if ranges.true_names[n] not in view.track_names]
        places = np.r_[tracks.places(states), ranges.truth[others]]
        self.numbers.set_numbers(
            places.imag,
            places.real,
            [*states["id"], *[None] * len(others)],
            [*track_colours(states, chosen), *[_TRUTH] * len(others)],
            view.track_names + [ranges.true_names[n] for n in others],
        )

    def _show_arrows(self, places: np.ndarray, velocities: np.ndarray) -> None:
        barb_m = _BARB_PIXELS * abs(self.plot.vb.viewPixelSize()[1])
        _draw(self.arrows, tracks.arrows(places, _ARROW_S * velocities, barb_m))

    def _show_beams(self, beams_db: dict[int, Curve]) -> None:
        """Shade each stage's beam and outline it, since the tints mix where the beams overlap."""
        self.beams.show_beams(beams_db)
        for stage, lobe in self.lobes.items():
            lobe.setVisible(stage in beams_db)
            if stage in beams_db:
                angles_deg, gain_db = beams_db[stage]
                radii_m = _LOBE_SHARE * self._corners[2] * beam_strength(gain_db)
                _draw(lobe, in_plane(angles_deg, radii_m))

    def _show_rays(self, view: View, reach_m: float) -> None:
        """Draw a line along each uplink path, in its user's colour."""
        for colour, rays in self.rays.items():
            angles = [path.angle_deg for path in view.paths if user_colour(path.user) == colour]
            _draw(rays, in_plane(np.c_[angles], [0, reach_m, np.nan]).ravel())

    def _fit(self, places: np.ndarray, reach_m: float) -> None:
        """Widen the view to hold these places. It only grows, so that it does not flicker."""
        needed = np.max([-places.imag, places.imag, places.real], axis=1, initial=reach_m / 50)
        if (needed <= self._corners).all():
            return
        right, left, depth = self._corners = np.maximum(self._corners, _GROWTH * needed)
        step_m = round_step(depth / 6)
        radii = np.arange(step_m, max(reach_m, depth), step_m)[:_MOST_RINGS, None]
        _draw(self._rings, in_plane(_SPAN_DEG, radii).ravel())
        if not self._held:
            self.plot.setRange(QtCore.QRectF(-right, 0, right + left, depth), padding=0.02)


def _legend(view: View) -> str:
    if view.tracks:
        legend = swatch(BLACK, f"next {_ARROW_S:.0f} s", "→") + swatch(GREY, "trail", "─")
        legend += swatch(BLUE, "95% ellipse", "○")
    else:
        legend = swatch(BLACK, f"{_ARROW_S:.0f} s at its range rate", "→")
    return (
        legend + swatch(_TRUTH, "truth", "+") * bool(view.truth_deg) + users_legend(view.users, "─")
    )
