import pytest

from jpotdce.results.tally import Tally


def news(*runs):
    """Return the log's news, by frame, of runs of (count, misfit_db, array_error_db, clipped)."""
    tally, said = Tally(), {}
    for count, misfit_db, array_error_db, clipped in runs:
        fit = {"misfit_db": misfit_db, "array_error_db": array_error_db}
        for _ in range(count):
            if text := tally.add({"status": "done", "fit": fit, "clipped": clipped}):
                said[tally.frames] = text
    return said


@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        ((9, -15, False), "off by -15 dB. The calibration"),
        ((7, None, False), "7 dB over the noise. Look for interference"),
        ((7, -15, True), "Lower the gain"),
    ],
)
def test_a_lasting_misfit_is_named_once_and_so_is_its_end(fit, cause):
    said = news((20, 0, None, False), (30, *fit), (30, 0, None, False))
    assert list(said) == [26, 58] and cause in said[26] and said[58] == "The model fits again."


def test_odd_frames_and_a_good_arrays_errors_are_no_news():
    assert not news(*[(3, 12, None, False), (7, 0.5, None, False)] * 5)
    assert not news((30, 15, -35, False), (30, None, None, True))


def test_what_a_known_leak_leaves_is_no_news():
    fit, tally = {"misfit_db": 17, "array_error_db": None}, Tally()
    radio = {"level_dbfs": [-20.0], "headroom_db": [9.0], "leak_db": 65, "cancelled_db": 48}
    record = {"frame": 0, "status": "done", "fit": fit, "radio": radio}
    assert not any("fits badly" in tally.add(record) for _ in range(30))


def test_each_kind_of_warning_is_said_once_and_counted():
    tally = Tally()
    frames = (["leak"], ["leak", "leak"], [], ["gap", "leak"])
    said = [
        tally.add({"status": "done", "warnings": [{"kind": k, "text": f"{k} {n}"} for k in kinds]})
        for n, kinds in enumerate(frames)
    ]
    assert said == ["leak 0", "", "", "gap 3"]
    assert tally.summary().endswith("Warnings: leak in 3, gap in 1.")


def test_the_table_shows_a_leaking_radios_bench_now_and_then_and_its_moving_tracks():
    radio = {"level_dbfs": [-20.0], "headroom_db": [9.0], "leak_db": 65, "cancelled_db": 61}
    tracks = [{"id": n, "angle_deg": 5.0, "range_m": 9.0, "still": n > 3} for n in (3, 4, 5)]
    record = {"frame": 0, "status": "done", "pilots": "designed", "targets": [], "radio": radio}
    tally = Tally()
    lines = [tally.line(record | {"tracks": tracks}) for _ in range(25)]
    assert [n for n, line in enumerate(lines) if "65 dB over the noise" in line] == [0, 20]
    assert lines[1].endswith("track 3 at 5.0 deg, 9.0 m; 2 still")
