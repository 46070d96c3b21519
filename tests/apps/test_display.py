"""The real window, offscreen."""

import contextlib
import csv
import itertools

import numpy as np
import pytest
from PyQt5.QtTest import QTest
from scipy.stats import chi2

from jpotdce import FrameLayout, InputError, LinearArray, Recording
from jpotdce.link.endpoints import ClientKeys, free_endpoint
from jpotdce.link.wire import Message
from jpotdce_apps import display_for
from jpotdce_apps.display import tracks
from jpotdce_apps.display.history import KEPT_FRAMES, FrameHistory
from jpotdce_apps.display.qt import QtCore, QtGui, application
from jpotdce_apps.display.scatterers import scatterers_of
from jpotdce_apps.display.sources import RecordingSource, ResultSource, WorkerSource
from jpotdce_apps.display.window import DisplayWindow
from jpotdce_apps.loop import Loop, LoopSettings, blocks
from support import FIXTURES, WorkerProcess, angles, demo, run, wait_for

SCENE = """snr_db = 20
target = [{angle_deg = -30}, {angle_deg = 10}]
path = [{angle_deg = 10}, {angle_deg = 45}]
"""


@contextlib.contextmanager
def shown(window):
    window.show()
    yield window
    window.close()


def until(window, condition):
    wait_for(lambda: window.refresh() or application().processEvents() or condition())


def cells(table):
    headings = [table.horizontalHeaderItem(n).text() for n in range(table.columnCount())]
    return [
        {heading: table.item(row, column).text() for column, heading in enumerate(headings)}
        for row in range(table.rowCount())
    ]


def on_screen(plot, across, up):
    return plot.vb.mapViewToScene(QtCore.QPointF(across, up))


def loop_for(endpoint, tmp_path, tracking=False):
    (tmp_path / "scene.toml").write_text(SCENE)
    link = {"endpoints": endpoint, "start_worker": False, "tracking": tracking}
    scene = str(tmp_path / "scene.toml")
    return Loop(
        LoopSettings(
            32, layout=FrameLayout(frame_rate_hz=100), lockstep=True, scene=scene, link=link
        )
    )


@pytest.fixture(autouse=True)
def qt():
    return application()


def test_it_waits_then_plots_what_the_worker_found_then_goes_stale(tmp_path):
    endpoint = free_endpoint()
    with shown(DisplayWindow(WorkerSource([endpoint], ClientKeys()))) as window:
        until(window, lambda: "Waiting for the worker" in window.notice.text())
        with WorkerProcess(endpoint):
            with loop_for(endpoint, tmp_path, tracking=True):
                until(window, lambda: len(window.source.history.rows) > 30)
                assert window.notice.text() == ""
                window.pause.click()
                frame, received = window.view.frame, window.source.received
                until(window, lambda: window.source.received > received + 3)
                assert (window.view.frame, window.notice.text()) == (frame, "Paused")
                window.pause.click()
            until(window, lambda: "Stale: no new frame" in window.notice.text())
        until(window, lambda: "Stale. Waiting" in window.notice.text())
        check_plots(window)


def check_plots(window):
    panels, newest = window.pages.angles, window.source.history.newest
    for kind, expected in (("target", [1, 1, 0]), ("path", [0, 1, 1])):
        for stage in (1, 2):
            plotted = np.interp([-30, 10, 45], *panels.posteriors[kind, stage].getData())
            assert plotted == pytest.approx(expected, abs=0.3)
    for kind, angle in (("radar only", -30), ("common", 10), ("uplink only", 45)):
        assert abs(panels.marks[kind].getData()[0] - angle).min() < 0.3
    first = newest.fields["record"]["targets"][0]
    numbered = [point.x() for point, *_ in panels.numbers.shown]
    assert numbered == pytest.approx([-30, 10], abs=0.3)
    window.side.tables.setCurrentWidget(window.side.targets)
    assert np.ptp(panels.bars["radar only"].getData()[0][:2]) == pytest.approx(4 * first["std_deg"])
    assert sorted(set(panels.truth.getData()[0])) == [-30, 10, 45]
    for stage, pilot in enumerate(newest.arrays["pilots"], 1):
        where, gain_db = panels.beams[stage].getData()
        assert 10 ** (np.interp(10, where, gain_db) / 10) == pytest.approx(
            LinearArray(32).beam_gain(pilot[None], [10])[0], rel=1e-3
        )
    newest_row = panels.waterfall.image[-1]
    assert [newest_row[4 * (90 + angle), :3].tolist() for angle in (-30, 10)] == [
        [0, 114, 178],
        [0, 158, 115],
    ]
    shown_deg, shown_std_deg = map(float, cells(window.side.targets)[0]["Angle (°)"].split("±"))
    assert shown_deg == pytest.approx(first["angle_deg"], abs=0.005)
    assert shown_std_deg == pytest.approx(first["std_deg"], rel=0.5)
    assert (
        window.side.errors.series[0].curves[0].getData()[1][-1]
        == newest.fields["record"]["score"]["radar_nmse_db"]
    )
    assert all(plot.viewRange()[0] == [-90, 90] for plot in panels.plots)
    assert "deadline" in window.health.text() and "0 dropped" in window.health.text()
    panels.scene().sigMouseMoved.emit(panels.plots[0].vb.mapViewToScene(QtCore.QPointF(-30, 0.5)))
    assert window.readout.text().startswith("-30.0°") and "→ 1.00" in window.readout.text()


def test_a_sink_that_nobody_draws_holds_nothing_up_and_stays_small(worker, tmp_path):
    loop, sink = loop_for(worker.endpoint, tmp_path), blocks.display_sink()
    loop.msg_connect(loop.link, "results", sink, "results")
    with loop:
        list(itertools.islice(filter(None, loop.results()), 300))
    assert len(sink._waiting) < 300
    with shown(display_for(sink)) as window:
        window.refresh()
        assert window.view.frame >= 298 and len(window.source.history.rows) == KEPT_FRAMES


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


def test_the_squares_tracks_are_in_its_table_and_drawn_and_a_click_shows_one(worker, tmp_path):
    files = "--record", tmp_path / "run", "--csv", tmp_path / "run.csv"
    record = demo("--worker", worker.endpoint, "--scene", "square", "--frames", 14, *files)[-1]
    with (tmp_path / "run.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if (r["frame"], r["kind"]) == ("13", "track")]
    assert [int(row["id"]) for row in rows] == [track["id"] for track in record["tracks"]]
    fastest = max(record["tracks"], key=lambda track: abs(track["vy_m_per_s"]))
    place, velocity = (
        np.array([fastest[key] for key in keys])
        for keys in (("y_m", "x_m"), ("vy_m_per_s", "vx_m_per_s"))
    )

    with shown(DisplayWindow(RecordingSource(Recording(tmp_path / "run"), None))) as window:
        until(window, lambda: window.notice.text() == "End of the recording")
        plan, side = window.pages.plan, window.side
        numbered = [label for label in plan.numbers.shown if label.number is not None]
        assert len(numbered) == len(cells(side.tracks)) == len(rows)
        row = next(row for row in cells(side.tracks) if row["Track"] == str(fastest["id"]))
        assert row["Name"] == "Car 1" and f"{row['Track']} Car 1" in [n.text for n in numbered]
        assert "user 0" in [row["Carries"] for row in cells(side.tracks)]
        for line, point in ((plan.arrows, place + 2 * velocity), (plan.trails, place)):
            assert np.nanmin(np.hypot(*(np.array(line.getData()) - point[:, None]))) < 1e-6
        spot = plan.mapFromScene(on_screen(plan.plot, *place))
        QTest.mouseClick(plan.viewport(), QtCore.Qt.MouseButton.LeftButton, pos=spot)
        assert window.chosen == fastest["id"] and side.panels.currentWidget() is side.track
        frames, ranges_m = side.track.series[2].curves[0].getData()
        assert len(frames) > 5 and ranges_m[-1] == pytest.approx(fastest["range_m"])
        side.tracks.cellPressed.emit(1, 0)
        assert window.chosen == int(cells(side.tracks)[1]["Track"])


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
        window.pages.lit.click()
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


def test_a_lasting_misfit_is_shown_and_a_recording_that_is_refused_says_why(worker, tmp_path):
    with loop_for(worker.endpoint, tmp_path) as loop:
        results = list(itertools.islice(filter(None, loop.results()), 8))
    for array_error_db, warned in ((None, False), (-12, True)):
        for result in results:
            result.fields["record"]["fit"] = {"misfit_db": 0, "array_error_db": array_error_db}
        with shown(DisplayWindow(ResultSource(results))) as window:
            window.refresh()
            assert window.warning.isVisible() == ("calibration" in window.warning.text()) == warned
    with pytest.raises(InputError, match="unknown scheme"):
        RecordingSource(Recording(FIXTURES / "v1" / "slots"), "best")


def test_a_recording_plays_and_scrubs():
    recording = Recording(FIXTURES / "v1" / "slots")
    with shown(DisplayWindow(RecordingSource(recording, None))) as window:
        until(window, lambda: window.notice.text() == "End of the recording")
        assert (window.view.frame, window.slider.value()) == (3, 3)
        window.pause.click()
        window.slider.setValue(1)
        until(window, lambda: window.view.frame == 1)
        assert [row.frame for row in window.source.history.rows] == [0, 1]
        period_s = 1 / recording.layout.frame_rate_hz
        assert window.clock.text() == f"{period_s:.2f} s of {3 * period_s:.2f} s"
        plotted = [s.angle_deg for s in window.view.targets]
        assert plotted == pytest.approx(angles(list(recording)[1].live["targets"]), abs=0.3)


@pytest.mark.parametrize(
    "command", [("demo", "--lockstep", "--frames", 5), ("display", FIXTURES / "v1" / "whole")]
)
def test_a_screenshot_is_the_whole_window_with_data_in_it(tmp_path, command):
    run(*command, "--screenshot", tmp_path / "a.png")
    image = QtGui.QImage(str(tmp_path / "a.png"))
    assert (image.width(), image.height()) == (1280, 720)
    waterfall = {image.pixelColor(x, y).name() for x in range(120, 800) for y in range(620, 650, 5)}
    assert {"#0072b2", "#009e73"} <= waterfall
