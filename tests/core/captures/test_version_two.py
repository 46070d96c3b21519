"""Files of version 2 must open in every later release. Never regenerate these."""

import csv
import json
import shutil

import numpy as np
import pytest
import sigmf

from jpotdce import Calibration, InputError, Recording
from support import FIXTURES, run_json

V2 = FIXTURES / "v2"


def test_each_version_is_read_in_its_own_convention():
    for path, physical in ((V2 / "narrowband", True), (FIXTURES / "v1" / "slots", False)):
        for frame in Recording(path):
            seen = frame.observation
            error = seen.echoes - seen.pilots @ frame.truth.radar_channel.T
            assert np.mean(np.abs(error) ** 2) < 3 * seen.echo_noise_power
            assert seen.symmetric == physical


def test_a_wideband_recording_replays_with_range_speed_and_data(tmp_path):
    sigmf.fromfile(str(V2 / "wideband")).validate()
    table, plot = tmp_path / "a.csv", tmp_path / "a.png"
    records = run_json("replay", V2 / "wideband", "--csv", table, "--plot", plot)
    assert [record["frame"] for record in records] == [1, 2]
    for record in records:
        target = max(record["targets"], key=lambda each: each["power_db"])
        assert target["angle_deg"] == pytest.approx(-20, abs=1)
        assert target["range_m"] == pytest.approx(901, abs=8)
        assert target["range_rate_m_per_s"] == pytest.approx(6, abs=1)
        assert (record["data"][0]["bits"], record["data"][0]["errors"]) == (96, 0)
    with table.open() as file:
        rows = {row["kind"]: row for row in csv.DictReader(file)}
    assert float(rows["true target"]["range_rate_m_per_s"]) == pytest.approx(6)
    assert float(rows["path"]["delay_s"]) > 0 and plot.stat().st_size


def test_a_calibration_by_subcarrier_opens_and_saves_whole(tmp_path):
    calibration = Calibration.load(V2 / "calibration.json")
    assert (calibration.reversed_antennas, calibration.reversed_transmitters) == (False, True)
    assert calibration.leakage.shape == (12, 4, 4) and calibration.rx_response.shape == (12, 4)
    calibration.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (V2 / "calibration.json").read_text()
    with pytest.raises(InputError, match="12 OFDM tones"):
        Recording(V2 / "narrowband", calibration)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"subcarriers_hz": None}, "leakage must be 4 by 4"),
        ({"subcarriers_hz": [0, 1, 3]}, "evenly spaced"),
        ({"tx_response": [[[0, 0]] * 4] * 12}, "none of them zero"),
        ({"reversed_transmitters": "yes"}, "true or false"),
    ],
)
def test_a_calibration_that_does_not_add_up_is_refused(tmp_path, change, cause):
    document = json.loads((V2 / "calibration.json").read_text())
    (tmp_path / "bad.json").write_text(json.dumps(document | change))
    with pytest.raises(InputError, match=cause):
        Calibration.load(tmp_path / "bad.json")


def test_spans_that_do_not_fit_the_layout_are_named(tmp_path):
    shutil.copy(V2 / "wideband.sigmf-data", tmp_path)
    meta = json.loads((V2 / "wideband.sigmf-meta").read_text())
    meta["annotations"][0]["jpotdce:spans"].pop()
    (tmp_path / "wideband.sigmf-meta").write_text(json.dumps(meta))
    with pytest.raises(InputError, match="jpotdce:spans"):
        list(Recording(tmp_path / "wideband"))
