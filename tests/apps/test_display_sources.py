"""The real window, offscreen, fed by a worker, a sink or a recording."""

import csv
import itertools

import numpy as np
import pytest
from PyQt5.QtTest import QTest

from display_support import cells, on_screen, shown, until
from jpotdce import FrameLayout, InputError, LinearArray, Recording
from jpotdce.link.endpoints import ClientKeys, free_endpoint
from jpotdce_apps import display_for
from jpotdce_apps.display.history import KEPT_FRAMES
from jpotdce_apps.display.qt import QtCore, QtGui, application
from jpotdce_apps.display.sources import RecordingSource, ResultSource, WorkerSource
from jpotdce_apps.display.window import DisplayWindow
from jpotdce_apps.loop import Loop, LoopSettings, blocks
from support import FIXTURES, WorkerProcess, angles, demo, run

SCENE = """snr_db = 20
target = [{angle_deg = -30}, {angle_deg = 10}]
path = [{angle_deg = 10}, {angle_deg = 45}]
"""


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
