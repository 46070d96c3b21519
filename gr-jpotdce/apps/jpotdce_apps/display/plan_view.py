"""The scene from above: detections, tracks, the users' paths and the beam."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREY, VERMILION
from jpotdce_apps.display import tracks
from jpotdce_apps.display.colours import (
    CHOSEN,
    KIND_COLOURS,
    MOVING,
    SYMBOLS,
    USER_COLOURS,
    track_colours,
    user_colour,
    users_legend,
)
from jpotdce_apps.display.history import History
from jpotdce_apps.display.plotting import (
    LABEL,
    Column,
    Numbers,
    curve,
    new_plot,
    retitle,
    round_step,
    swatch,
    tint,
)
from jpotdce_apps.display.qt import QtCore, pg
from jpotdce_apps.display.scatterers import COMMON, RADAR
from jpotdce_apps.display.view import BEAM_FLOOR_DB, Ranges, View, in_plane

# An arrow ends where its target will be after this time.
_ARROW_S = 2.0
_BEAM_SHARE = 0.2  # of the view's depth
_BARB_PIXELS = 7
_SPAN_DEG = np.r_[np.linspace(-90, 90, 91), np.nan]


def _draw(item: Any, points: np.ndarray) -> None:
    """Ahead is up, and so y runs across the screen."""
    item.setData(points.imag + 0 * points.real, points.real)


class PlanView(Column):
    def __init__(self) -> None:
        super().__init__()
        plot = self.plot = new_plot(self, "From above", "", "x, ahead (m)", 64)
        plot.setLabel("bottom", "y, toward element 0 (m)", **LABEL)
        plot.setAspectLocked()
        plot.invertX()
        plot.setMouseEnabled(x=True, y=True)
        plot.vb.sigRangeChangedManually.connect(self._hold)

        def line(colour: Any) -> Any:
            return curve(plot, colour, connect="finite")

        self._rings, self.beam = line(tint(GREY, 0.3)), line(tint(VERMILION, 0.6))
        self.rays = {colour: line(colour) for colour in USER_COLOURS}
        self.trails, self.chosen = line(tint(MOVING, 0.45)), line(CHOSEN)
        self.truth = pg.ScatterPlotItem(symbol="o", size=13, pen=GREY, brush=None)
        self.marks = {
            kind: pg.ScatterPlotItem(symbol=SYMBOLS[kind], pen=None, brush=KIND_COLOURS[kind])
            for kind in (RADAR, COMMON)
        }
        self.numbers = Numbers((9, -7))
        for item in (self.truth, *self.marks.values(), self.numbers):
            plot.addItem(item)
        self.arrows, self.ellipses = line(BLACK), line(BLUE)
        self.fit_again()

    def fit_again(self) -> None:
        self._corners, self._held = np.zeros(3), False

    def _hold(self, *_: object) -> None:
        self._held = True

    def show_view(self, view: View, ranges: Ranges, history: History, chosen: int | None) -> None:
        targets = [each for each in view.targets if each.range_m is not None]
        angles, metres, speeds = np.reshape(
            [(each.angle_deg, each.range_m, each.range_rate_m_per_s or 0) for each in targets],
            (-1, 3),
        ).T
        places = in_plane(angles, metres)
        # One false alarm would widen the view for good, so tracks come first.
        past = history.past_tracks()
        seen = tracks.places(past) if view.tracks else places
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
        self._show_radio(view, ranges.ranges_m[-1])
        retitle(self.plot, "From above", _legend(view))

    def _show_tracks(self, states: np.ndarray, past: np.ndarray, chosen: int | None) -> None:
        movers, places = states[~states["still"]], tracks.places(states)
        _draw(self.trails, tracks.trails(past, movers["id"], tracks.places(past)))
        _draw(self.chosen, tracks.places(past[past["id"] == chosen]))
        _draw(self.ellipses, tracks.ellipses(states))
        self._show_arrows(tracks.places(movers), tracks.velocities(movers))
        colours = track_colours(states, chosen)
        self.numbers.set_numbers(places.imag, places.real, states["id"], colours)

    def _show_arrows(self, places: np.ndarray, velocities: np.ndarray) -> None:
        barb_m = _BARB_PIXELS * abs(self.plot.vb.viewPixelSize()[1])
        _draw(self.arrows, tracks.arrows(places, _ARROW_S * velocities, barb_m))

    def _show_radio(self, view: View, reach_m: float) -> None:
        for colour, rays in self.rays.items():
            angles = [path.angle_deg for path in view.paths if user_colour(path.user) == colour]
            _draw(rays, in_plane(np.c_[angles], [0, reach_m, np.nan]).ravel())
        angles_deg, gain_db = view.beams_db.get(2, (np.zeros(0), np.zeros(0)))
        share = (gain_db - BEAM_FLOOR_DB) / (10 * np.log10(view.antennas) - BEAM_FLOOR_DB)
        _draw(self.beam, in_plane(angles_deg, _BEAM_SHARE * self._corners[2] * share))

    def _fit(self, places: np.ndarray, reach_m: float) -> None:
        """The view only grows, and in steps, so that it does not flicker."""
        needed = np.max([-places.imag, places.imag, places.real], axis=1, initial=reach_m / 50)
        if (needed <= self._corners).all():
            return
        right, left, depth = self._corners = np.maximum(self._corners, 1.12 * needed)
        step_m = round_step(depth / 6)
        radii = np.arange(step_m, max(reach_m, depth), step_m)[:40, None]
        _draw(self._rings, in_plane(_SPAN_DEG, radii).ravel())
        if not self._held:
            self.plot.setRange(QtCore.QRectF(-right, 0, right + left, depth), padding=0.02)


def _legend(view: View) -> str:
    if view.tracks:
        legend = swatch(BLACK, f"next {_ARROW_S:.0f} s", "→") + swatch(GREY, "trail", "─")
        legend += swatch(BLUE, "95% ellipse", "○")
    else:
        legend = swatch(BLACK, f"{_ARROW_S:.0f} s at its range rate", "→")
    legend += swatch(VERMILION, "fallback" if view.fallback else "beam", "─")
    return (
        legend + swatch(GREY, "truth", "○") * bool(view.truth_deg) + users_legend(view.users, "─")
    )
