"""What the window's plots, tables and warnings show of given frames."""

import contextlib
import itertools

import numpy as np
import pytest
from scipy.stats import chi2

from display_support import cells, on_screen, shown
from jpotdce import FrameLayout, LinearArray
from jpotdce.link.wire import Message
from jpotdce_apps.display import tracks
from jpotdce_apps.display.history import FrameHistory
from jpotdce_apps.display.qt import QtCore, application
from jpotdce_apps.display.scatterers import scatterers_of
from jpotdce_apps.display.sources import ResultSource
from jpotdce_apps.display.window import DisplayWindow
from jpotdce_apps.loop import Loop, LoopSettings


@pytest.fixture(autouse=True)
def qt():
    return application()


@pytest.fixture(scope="module")
def car(worker, tmp_path_factory):
    """Wideband results: user 0 rides in a car, a wall stands by, and user 1 is elsewhere."""
    scene = tmp_path_factory.mktemp("car") / "a.toml"
    car, wall = "angle_deg = 30, range_m = 100, range_rate_m_per_s = 8", "angle_deg = -20"
    targets = f"[{{{car}, speed_deg_per_s = 2}}, {{{wall}, range_m = 60, power_db = 10}}]"
    paths = f"[{{{car}, speed_deg_per_s = 2}}, {{angle_deg = 55, delay_s = 4e-7, user = 1}}]"
    scene.write_text(f"snr_db = 15\ntarget = {targets}\npath = {paths}")
    band = {"carrier_hz": 2.45e9, "subcarriers": 32, "pilot_interval_s": 1e-3}
    layout = FrameLayout(20e6, 20, 4, 4, 2, 2, burst_per_pilot=True, data_symbols=4, **band)
    link = {"endpoints": worker.endpoint, "start_worker": False}
    settings = LoopSettings(
        8, layout=layout, lockstep=True, scene=str(scene), link=link, slots_only=True
    )
    with Loop(settings) as loop:
        return list(itertools.islice(filter(None, loop.results()), 20))


@contextlib.contextmanager
def showing(results):
    with shown(DisplayWindow(ResultSource(results))) as window:
        window.refresh()
        application().processEvents()
        yield window


def map_peak(window):
    image = window.side.map.image
    row, column = np.unravel_index(image.image.argmax(), image.image.shape)
    peak = image.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    return peak.x(), peak.y()


def test_a_wideband_frame_is_drawn_in_metres_with_its_errors(car):
    with showing(car) as window:
        plan, record = window.pages.plan, car[-1].fields["record"]
        true = window.view.ranges.truth[0]
        assert abs(true) == pytest.approx(108, abs=1) and true.imag > 50
        assert np.ravel(plan.marks["common"].getData()) == pytest.approx(
            [true.imag, true.real], abs=1.5
        )
        window.side.panels.setCurrentWidget(window.side.map)
        assert map_peak(window) == pytest.approx((60, 0), abs=3)
        assert sorted(window.side.map.marks.getData()[0]) == pytest.approx([60, 108], abs=1)
        window.side.movers_only.click()
        assert window.side.map.marks.getData()[0] == pytest.approx([108], abs=1)
        assert map_peak(window) == pytest.approx((108, 8), abs=3)
        assert [len(each) for each in window.view.truth_deg.values()] == [1, 1, 1]
        window.side.panels.setCurrentWidget(window.side.errors)
        plotted = [each.curves[0].getData()[1][-1] for each in window.side.errors.series[2:]]
        assert plotted == [record["score"][f"range_{k}"] for k in ("rmse_m", "rate_rmse_m_per_s")]
        left = [on_screen(plan.plot, y, 50).x() for y in (10, -10)]
        window.pages.setCurrentWidget(window.pages.angles)
        also_left = [on_screen(window.pages.angles.plots[0], deg, 0).x() for deg in (10, -10)]
        assert left == sorted(left) and also_left == sorted(also_left)


def test_each_user_has_its_own_paths_constellation_and_snrs(car):
    with showing(car) as window:
        side, record = window.side, car[-1].fields["record"]
        side.tables.setCurrentWidget(side.paths)
        paths = cells(side.paths)
        assert side.tables.tabText(side.tables.currentIndex()) == f"Paths ({len(paths)})"
        assert [int(row["User"]) for row in paths] == [path["user"] for path in record["paths"]]
        other = next(row for row in paths if row["User"] == "1")
        assert float(other["SNR (dB)"]) > 20
        assert other["Seen by"] == "uplink only"
        assert float(other["Delay (ns)"].split()[0]) == pytest.approx(400, abs=5)
        for user, points in zip(record["data"], side.data.uplink.points.values()):
            shown_db = float(cells(side.data.uplink.table)[user["user"]]["Ours"])
            assert shown_db == pytest.approx(user["snr_db"], abs=0.051)
            centre = side.data.uplink._numbers.shown[user["user"]][0]
            symbols = np.transpose(points.getData()) - [centre.x(), centre.y()]
            assert len(symbols) == 128 and abs(abs(symbols) - 0.707).mean() < 0.1


def test_a_name_is_plain_text_and_goes_to_its_own_target_alone(car):
    record, names = car[-1].fields["record"], ["<b>A&amp;</b>", ""]
    named = record | {"truth": record["truth"] | {"target_names": names}}
    with showing([car[-1].adding(record=named)]) as window:
        by_range = sorted(cells(window.side.targets), key=lambda row: float(row["Range (m)"][:4]))
        assert [row["Name"] for row in by_range] == names[::-1]
        assert [label.text for label in window.pages.plan.numbers.shown] == names[:1]


def test_labels_of_a_crowd_neither_overprint_nor_lose_their_clicks(car):
    with showing(car) as window:
        plan = window.pages.plan
        plan.numbers.set_numbers(np.linspace(20, 21, 6), [80] * 6, range(10, 16), ["black"] * 6)
        plan.grab()
        boxes = [box for _, box in plan.numbers.placed]
        assert not any(one.intersects(other) for one, other in itertools.combinations(boxes, 2))
        assert [plan.numbers.number_at(box.center()) for box in boxes] == list(range(10, 16))


def test_each_stages_beam_lights_the_ground_where_it_points(car):
    """A pilot is matched to an angle by the geometry alone: element 0 is toward +y."""
    steps = np.pi * np.sin(np.radians([[30], [-14.5]]))
    pilots = np.repeat(np.exp(-1j * steps * np.arange(8)), 4, axis=0) / 8**0.5
    with showing([car[-1].adding({"pilots": pilots})]) as window:
        plan = window.pages.plan

        def colour_at(angle_deg):
            place = 47 * np.exp(1j * np.radians(angle_deg))
            spot = plan.mapFromScene(on_screen(plan.plot, place.imag, place.real))
            return np.array(plan.grab().toImage().pixelColor(spot).getRgb()[:3])

        assert [colour_at(angle).argmin() for angle in (30, -14.5)] == [0, 2]  # blue, and amber
        assert max(colour_at(30).min(), colour_at(-14.5).min()) < 200 < 245 < colour_at(14.5).min()
        window.pages.show_beams.click()
        assert colour_at(30).min() == 255


def test_what_has_nothing_to_show_is_hidden(car):
    record = car[-1].fields["record"]
    score = record["score"] | {"range_rate_rmse_m_per_s": None}
    for paths in (record["paths"], []):
        with showing([car[-1].adding(record=record | {"paths": paths, "score": score})]) as window:
            side = window.side
            window.pages.setCurrentWidget(window.pages.angles)
            side.panels.setCurrentWidget(side.errors)
            assert side.tables.isTabVisible(side.tables.indexOf(side.paths)) == bool(paths)
            assert window.pages.angles.plots[1].isVisible() == bool(paths)
            assert [each.isVisible() for each in side.errors.series] == [True, True, True, False]
            assert side.targets.isColumnHidden(list(cells(side.targets)[0]).index("Name"))


def test_a_target_that_only_shares_a_paths_bearing_is_not_common():
    def found(angle_deg, **more):
        return {"angle_deg": angle_deg, "std_deg": 0.05, "probability": 1.0} | more

    record = {"targets": [found(9, range_m=28), found(10, range_m=135)], "paths": [found(10.02)]}
    targets, _ = scatterers_of(LinearArray(16), record, None)
    assert [each.kind for each in targets] == ["radar only", "common"]


def test_each_kind_of_warning_shows_once_and_leaves_when_it_is_over(car):
    def warned(result, frame, *kinds):
        warnings = [{"kind": kind, "text": f"{kind} {frame}"} for kind in kinds]
        return result.adding(
            record=result.fields["record"] | {"frame": frame, "warnings": warnings}
        )

    results = [warned(car[0], 0, "gap"), warned(car[0], 1, "leak"), warned(car[0], 2, "leak")]
    with showing(results) as window:
        assert window.warning.text() == "gap 0\nleak 2" and window.warning.isVisible()
    with showing(results + [warned(car[0], frame) for frame in range(3, 40)]) as window:
        assert not window.warning.isVisible()


def test_what_a_calibrated_leak_leaves_is_no_misfit_in_the_window_either(car):
    for radio, warned in (({}, True), ({"radio": {"leak_db": 60.0}}, False)):
        history, fit = FrameHistory(), {"fit": {"misfit_db": 17.0, "array_error_db": None}}
        for frame in range(10):
            record = car[-1].fields["record"] | fit | radio | {"frame": frame, "warnings": []}
            history.add(car[-1].adding(record=record))
        assert any("fits badly" in text for text in history.warnings()) == warned


def test_the_bench_shows_the_chains_even_while_every_frame_is_dropped():
    radio = {"level_dbfs": [-20, -9], "headroom_db": [15, 0.5], "leak_db": 65, "drift_deg": None}
    records = (
        {"frame": n, "status": "dropped", "reason": "overflow", "radio": radio} for n in range(3)
    )
    with showing([Message("result", {"record": record}) for record in records]) as window:
        bench = window.pages.bench
        assert window.pages.currentWidget() is bench and "overflow" in window.warning.text()
        assert list(bench.levels.opts["y0"] + bench.levels.opts["height"]) == [-20, -9]
        assert list(bench.peaks.getData()[1]) == [-15, -0.5]
        (leak,) = (each.plot.titleLabel.text for each in bench.figures.series if each.isVisible())
        assert "65.0 dB" in leak and not window.side.isVisible()


def test_an_ellipse_is_the_95_percent_contour_of_its_covariance():
    states, root = np.zeros(1, tracks.STATE), np.random.default_rng(0).normal(size=(4, 4))
    states["x_m"], states["y_m"], states["covariance"] = 30, -5, root @ root.T
    outline = tracks.ellipses(states)[:-1] - (30 - 5j)
    offsets = np.array([outline.real, outline.imag])
    squares = np.sum(offsets * np.linalg.solve((root @ root.T)[:2, :2], offsets), axis=0)
    assert chi2.cdf(squares, 2) == pytest.approx(0.95)
