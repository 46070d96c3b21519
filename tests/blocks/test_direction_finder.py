import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.jpotdce.direction_display import direction_display
from gnuradio.jpotdce.direction_finder import direction_finder

import support
from jpotdce import InputError, read_capture
from jpotdce_apps.directions.colours import COLOURS
from jpotdce_apps.directions.window import BearingWindow
from jpotdce_apps.display.qt import application
from support import ROOT, angles, gaussian, wait_for

N = 2000
RATES = {"sample_rate_hz": 10 * N, "result_rate_hz": 10}
CIRCLE = 0.35 * np.exp(2j * np.pi * np.arange(5) / 5)
GAINS = np.array([1, 0.5j, -2, 0.7, -1j])


def response(angle_deg, places=CIRCLE):
    return np.exp(-2j * np.pi * np.abs(1e6 * np.exp(1j * np.radians(angle_deg)) - places))


def windows(*angles_deg, places=CIRCLE):
    rng = np.random.default_rng(0)
    waves = np.vstack([np.outer(gaussian(rng, N), response(a, places)) for a in angles_deg])
    return waves + 0.05 * gaussian(rng, *waves.shape)


def published(store):
    return [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]


def found(records):
    return [np.round(angles(record["sources"])).tolist() for record in records]


def points(dots):
    return np.hstack([item.getData() for item in dots.items.values()])


def run(finder, samples, display=None):
    graph, store = gr.top_block(), blocks.message_debug()
    for m, column in enumerate(samples.T):
        graph.connect(blocks.vector_source_c(column), (finder, m))
    graph.msg_connect(finder, "sources", store, "store")
    if display:
        graph.msg_connect(finder, "sources", display, "sources")
    graph.run()
    return published(store)


def test_each_window_gets_its_sources_and_a_bad_one_stops_nothing():
    samples = windows(-160, 0, 0, 75)
    samples[N : 2 * N], samples[2 * N + 5, 1] = 0, np.nan
    records = run(direction_finder(5, **RATES, shape="circle"), samples)
    assert found(records) == [[-160], [], [], [75]]
    assert [record["time_s"] for record in records] == pytest.approx([0.05, 0.15, 0.25, 0.35])
    assert "NaN" in records[2]["warnings"][0]["text"] and not records[3]["warnings"]


def test_the_first_window_can_be_the_reference():
    places = np.c_[CIRCLE.real, CIRCLE.imag].tolist()
    settings = {"positions_wavelengths": places, "reference": True, "reference_angle_deg": 100}
    records = run(
        direction_finder(5, **RATES, shape="positions", **settings), windows(100, -40) * GAINS
    )
    assert found(records) == [[100], [-40]] and [r["reference"] for r in records] == [True, False]


def test_a_message_takes_a_reference_while_it_runs():
    graph, store = gr.top_block(), blocks.message_debug()
    finder = direction_finder(5, **RATES, shape="circle")
    for m, column in enumerate((windows(30) * GAINS).T):
        graph.connect(blocks.vector_source_c(column, True), (finder, m))
    graph.msg_connect(finder, "sources", store, "store")

    def newest():
        return pmt.to_python(store.get_message(store.num_messages() - 1))

    graph.start()
    try:
        wait_for(store.num_messages)
        before = newest()
        for angle in ("sideways", 30.0):
            message = pmt.cons(pmt.intern("angle_deg"), pmt.to_pmt(angle))
            finder.to_basic_block()._post(pmt.intern("reference"), message)
        wait_for(lambda: newest()["calibrated"])
    finally:
        graph.stop()
        graph.wait()
    assert "calibrate" in before["warnings"][0]["text"]
    assert found([newest()]) == [[30]] and not newest()["warnings"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"shape": "positions"}, "x and y for 4 antennas"),
        ({"band_hz": (915e6, 916e6)}, "offsets from the carrier"),
        ({"result_rate_hz": 0.01}, "a window's samples"),
    ],
)
def test_bad_settings_fail_before_it_runs(settings, cause):
    with pytest.raises(InputError, match=cause):
        direction_finder(**settings)


@pytest.mark.parametrize("shape", ["line", "circle"])
def test_the_display_plots_bearings_and_has_a_compass_unless_for_a_line(shape):
    application(offscreen=True)
    places, display = CIRCLE if shape == "circle" else -0.5j * np.arange(5), direction_display()
    run(direction_finder(5, **RATES, shape=shape), windows(-30, 60, places=places), display)
    window = BearingWindow(display)
    window.show()
    window.refresh()
    assert np.allclose(points(window.track.dots), [[0.05, 0.15], [-30, 60]], atol=0.3)
    assert window.compass.isVisible() == (shape == "circle")
    if shape == "circle":  # 0 degrees is up, and positive angles are to the left
        assert np.allclose(points(window.compass.tips), [[-0.866], [0.5]], atol=0.01)
    assert window.elevations.isVisible() == (shape == "circle")
    window.close()


@pytest.mark.parametrize("shape", ["line", "circle"])
def test_the_spectra_peak_at_a_source_with_its_power(shape):
    application(offscreen=True)
    places, display = CIRCLE if shape == "circle" else -0.5j * np.arange(5), direction_display()
    run(direction_finder(5, **RATES, shape=shape), 0.1 * windows(-40, places=places), display)
    window = BearingWindow(display)
    window.refresh()
    widths = []
    for line in window.spectrum.curves.values():
        angles_deg, powers_db = line.getData()
        near_peak = angles_deg[powers_db > powers_db.max() - 3]
        assert near_peak.mean() == pytest.approx(-40, abs=3)
        assert powers_db.max() == pytest.approx(-20, abs=0.5)
        widths.append(near_peak.size)
    assert widths[1] < widths[0] / 4


def test_sources_keep_their_colours_as_they_move_and_swap_ranks_and_pause_holds_the_picture():
    application(offscreen=True)
    display = direction_display()
    pairs = (windows(170, 174, 178, -178), windows(20, 20, 20, 20)[::-1])
    gains = np.repeat([2, 0.5, 2, 0.5], N)[:, None]
    records = run(
        direction_finder(5, **RATES, shape="circle"), gains * pairs[0] + pairs[1], display
    )
    window = BearingWindow(display)
    window.refresh()
    drawn = [np.round(item.getData()[1]).tolist() for item in window.track.dots.items.values()]
    assert drawn[:3] == [[170, 174, 178, -178], [20] * 4, []]
    for shown in (4, 5):
        window.pause.click()
        display._waiting.append(records[-1])
        window.refresh()
        assert len(window.track.dots.items[COLOURS[0]].getData()[0]) == shown


def test_elevation_reaches_the_display():
    application(offscreen=True)
    display, finder = direction_display(), direction_finder(5, **RATES, shape="circle")
    run(finder, windows(60, places=CIRCLE * np.cos(np.radians(40))), display)
    window = BearingWindow(display)
    window.refresh()
    assert np.allclose(points(window.elevations.dots), [[0.05], [40]], atol=0.5)
    assert "40° ±" in window.heading.text()
    window.close()


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("width", [1, 5])
def test_what_a_real_file_meta_sink_writes_is_read(tmp_path, detached, width):
    samples, graph = windows(0).astype(np.complex64), gr.top_block()
    tag = gr.tag_utils.python_to_tag((0, pmt.intern("rx_freq"), pmt.from_double(9e8)))
    paths = [tmp_path / f"rx{m}.dat" for m in range(5 // width)]
    for path, columns in zip(paths, np.hsplit(samples, len(paths))):
        kind = blocks.GR_FILE_FLOAT
        sink = blocks.file_meta_sink(
            8 * width, str(path), 2e6, 1, kind, True, 700, pmt.make_dict(), detached
        )
        graph.connect(blocks.vector_source_c(columns.ravel(), False, width, [tag]), sink)
        graph.run()
        graph.disconnect_all()
        sink.close()
    capture = read_capture(list(tmp_path.iterdir()))
    assert np.array_equal(capture[:], samples)
    assert (capture.sample_rate_hz, capture.carrier_hz) == (2e6, 9e8)


@pytest.mark.parametrize("lost", [0, 13])
def test_a_gap_in_one_file_meta_sinks_time_is_named(tmp_path, recwarn, lost):
    for m, column in enumerate(windows(0).T[:2]):
        times = {0: 0.25, 900: 0.25 + (900 + lost * m) / 2e6}
        stamps = {
            at: pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(fraction))
            for at, fraction in times.items()
        }
        tags = [gr.tag_utils.python_to_tag((at, pmt.intern("rx_time"), stamps[at])) for at in times]
        graph, path = gr.top_block(), str(tmp_path / f"rx{m}.dat")
        sink = blocks.file_meta_sink(8, path, 2e6, 1, blocks.GR_FILE_FLOAT, True, 700 + 100 * m)
        graph.connect(blocks.vector_source_c(column, False, 1, tags), sink)
        graph.run()
        sink.close()
    read_capture(list(tmp_path.iterdir()))
    said = ["rx1.dat has a gap of 13 samples at sample 900" in str(w.message) for w in recwarn]
    assert said == [True] * bool(lost)


EXAMPLE = """
from jpotdce_apps.display.qt import application
from support import wait_for
qt = application(offscreen=True)
import directions
graph = directions.directions()
window = graph._display_win

def shows(*angles_deg):
    qt.processEvents()
    sources = window._records[-1]["sources"] if window._records else []
    return sorted(round(source["angle_deg"]) for source in sources) == list(angles_deg)

graph.start()
wait_for(lambda: shows(-130, 60))
graph.set_phase_error_deg(120)
wait_for(lambda: not shows(-130, 60))
graph.set_referencing(True)
wait_for(lambda: shows(0) and window._records[-1]["calibrated"])
graph.set_referencing(False)
wait_for(lambda: shows(-130, 60))
graph.stop()
graph.wait()
"""


def test_the_example_loses_its_sources_to_phase_errors_and_calibrates_them_back(tmp_path):
    environment = os.environ | {"HOME": str(tmp_path), "PYTHONPATH": str(ROOT / "tests")}
    support.run("grc", "directions", "--compile", tmp_path, env=environment)
    subprocess.run([sys.executable, "-c", EXAMPLE], cwd=tmp_path, env=environment, check=True)
