"""The real window, offscreen."""

import contextlib
import itertools

import numpy as np
import pytest

from jpotdce import FrameLayout, InputError, LinearArray, Recording
from jpotdce.link.endpoints import ClientKeys, free_endpoint
from jpotdce.results.tally import DATA_SNRS
from jpotdce_apps import display_for
from jpotdce_apps.display.history import KEPT_FRAMES
from jpotdce_apps.display.qt import QtCore, QtGui, application
from jpotdce_apps.display.sources import RecordingSource, Source, WorkerSource
from jpotdce_apps.display.window import Window
from jpotdce_apps.loop import Loop, LoopSettings, blocks
from support import FIXTURES, WorkerProcess, angles, run, wait_for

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


def loop_for(endpoint, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    link, scene = {"endpoints": endpoint, "start_worker": False}, str(tmp_path / "scene.toml")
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
    with shown(Window(WorkerSource([endpoint], ClientKeys()))) as window:
        until(window, lambda: "Waiting for the worker" in window.notice.text())
        with WorkerProcess(endpoint):
            with loop_for(endpoint, tmp_path):
                until(window, lambda: len(window.source.history.rows) > 5)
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
    panels, newest = window.angles, window.source.history.newest
    for kind, expected in (("target", [1, 1, 0]), ("path", [0, 1, 1])):
        for stage in (1, 2):
            plotted = np.interp([-30, 10, 45], *panels.posteriors[kind, stage].getData())
            assert plotted == pytest.approx(expected, abs=0.3)
    for kind, angle in (("radar only", -30), ("common", 10), ("uplink only", 45)):
        assert abs(panels.marks[kind].getData()[0] - angle).min() < 0.3
    first = newest.fields["record"]["targets"][0]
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
    shown_deg, shown_std_deg = (float(window.table.item(0, column).text()) for column in (1, 2))
    assert shown_deg == pytest.approx(first["angle_deg"], abs=0.005)
    assert shown_std_deg == pytest.approx(first["std_deg"], rel=0.5)
    assert (
        window.errors.curves[0].getData()[1][-1]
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


def test_a_wideband_frame_with_data_is_drawn_in_metres_and_has_its_constellation(worker, tmp_path):
    target = "{angle_deg = 30, range_m = 100, range_rate_m_per_s = 8}"
    (tmp_path / "a.toml").write_text(f"snr_db = 10\ntarget = [{target}]\npath = [{target}]")
    band = {"carrier_hz": 2.45e9, "subcarriers": 32, "pilot_interval_s": 1e-3}
    layout = FrameLayout(20e6, 50, 4, 4, burst_per_pilot=True, data_symbols=4, **band)
    link, scene = {"endpoints": worker.endpoint, "start_worker": False}, str(tmp_path / "a.toml")
    settings = LoopSettings(
        8, layout=layout, lockstep=True, scene=scene, link=link, slots_only=True
    )
    source = WorkerSource([worker.endpoint], ClientKeys())
    with shown(Window(source)) as window, Loop(settings) as loop:
        results = loop.results(0.01)
        until(window, lambda: next(results) and window.data.isVisible())
    panels, range_m = window.ranges, window.view.ranges.truth[1][0]
    assert window.tabs.currentWidget() is panels and "1 detection." in window.heading.text()
    along = np.array([0.5, 0.866])
    assert np.ravel(panels.marks["common"].getData()) == pytest.approx(range_m * along, abs=1.5)
    assert np.ptp(panels.tails.getData(), axis=1) == pytest.approx(2 * 8 * along, abs=0.6)
    row, column = np.unravel_index(panels.map.image.argmax(), panels.map.image.shape)
    peak = panels.map.mapToParent(QtCore.QPointF(column + 0.5, row + 0.5))
    assert (peak.x(), peak.y()) == pytest.approx((range_m, 8), abs=3)
    assert np.ravel(panels.map_marks.getData()) == pytest.approx([range_m, 8], abs=0.5)
    assert abs(np.abs(window.data.points.getData()) - 0.707).mean() < 0.1
    assert all(way in window.data.figures.text() for way in DATA_SNRS.values())


def test_a_lasting_misfit_is_shown_and_a_recording_that_is_refused_says_why(worker, tmp_path):
    with loop_for(worker.endpoint, tmp_path) as loop:
        results = list(itertools.islice(filter(None, loop.results()), 8))
    for array_error_db, warned in ((None, False), (-12, True)):
        for result in results:
            result.fields["record"]["fit"] = {"misfit_db": 0, "array_error_db": array_error_db}
        with shown(Window(Source(results))) as window:
            window.refresh()
            assert window.warning.isVisible() == ("calibration" in window.warning.text()) == warned
    with pytest.raises(InputError, match="unknown scheme"):
        RecordingSource(Recording(FIXTURES / "v1" / "slots"), "best")


def test_a_recording_plays_and_scrubs():
    recording = Recording(FIXTURES / "v1" / "slots")
    with shown(Window(RecordingSource(recording, None))) as window:
        until(window, lambda: window.notice.text() == "End of the recording")
        assert (window.view.frame, window.slider.value()) == (3, 3)
        window.pause.click()
        window.slider.setValue(1)
        until(window, lambda: window.view.frame == 1)
        assert [row.frame for row in window.source.history.rows] == [0, 1]
        plotted = [s.angle_deg for s in window.view.scatterers if s.kind != "uplink only"]
        assert plotted == pytest.approx(angles(list(recording)[1].live["targets"]), abs=0.3)


@pytest.mark.parametrize(
    "command", [("demo", "--lockstep", "--frames", 5), ("display", FIXTURES / "v1" / "whole")]
)
def test_a_screenshot_is_the_whole_window_with_data_in_it(tmp_path, command):
    run(*command, "--screenshot", tmp_path / "a.png")
    image = QtGui.QImage(str(tmp_path / "a.png"))
    assert (image.width(), image.height()) == (1280, 720)
    waterfall = {image.pixelColor(x, y).name() for x in range(120, 860) for y in range(620, 650, 5)}
    assert {"#0072b2", "#009e73"} <= waterfall
