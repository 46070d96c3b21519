"""Files that a release has written must open in every later one. Never regenerate these."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from jpotdce import Calibration, InputError, Recording
from support import FIXTURES, angles, run, run_json

V1 = FIXTURES / "v1"


@pytest.fixture
def copy(tmp_path):
    for file in V1.glob("slots.*"):
        shutil.copy(file, tmp_path)
    return tmp_path / "slots.sigmf-meta", tmp_path / "slots.sigmf-data"


@pytest.mark.parametrize("name", ["slots", "calibrated", "whole"])
def test_recordings_validate_and_replay_to_their_truth(name):
    sigmf.fromfile(str(V1 / name)).validate()
    records, frames = run_json("replay", V1 / name), list(Recording(V1 / name))
    assert [record["frame"] for record in records] == [0, 1, 2, 3]
    for record, frame in zip(records, frames):
        assert np.allclose(angles(record["targets"]), frame.truth.targets_deg, atol=1)
        assert np.allclose(angles(record["targets"]), angles(frame.live["targets"]), atol=0.3)
        assert max(record["score"][f"{c}_nmse_db"] for c in ("radar", "uplink")) < -15


def test_another_scheme_exports_a_table_and_a_plot(tmp_path):
    table, plot = tmp_path / "a.csv", tmp_path / "a.png"
    done = run(
        "replay", V1 / "slots.sigmf-data", "--scheme", "sd-mlts", "--csv", table, "--plot", plot
    )
    assert "Found 100.0% of 8 targets" in done.stdout
    assert table.read_text().count(",true target,") == 8
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_run_cut_anywhere_replays_its_completed_frames(copy):
    meta, data = copy
    lines = meta.read_text().splitlines(keepends=True)
    closing = ("jpotdce:samples", "jpotdce:frames", "core:sha512")
    text = "".join(line for line in lines if not any(key in line for key in closing))
    text = text.replace(",\n},", "\n},")
    start = text.index('"annotations"')
    for end in range(start, len(text), 397):
        meta.write_text(text[:end])
        whole = [
            line
            for line in text[start:end].split("\n")[:-1]
            if '"designed", "jpotdce:frame' in line
        ]
        assert len(list(Recording(meta))) == len(whole)
    meta.write_text(text)
    third = json.loads(text)["annotations"][8]["core:sample_start"]
    data.write_bytes(data.read_bytes()[: (third + 10) * 64 + 3])
    assert [frame.frame for frame in Recording(meta)] == [0, 1]


def test_damage_after_the_run_is_named(copy):
    meta, data = copy
    raw = data.read_bytes()
    data.write_bytes(raw[:-1] + b"\x01")
    with pytest.raises(InputError, match="checksum"):
        Recording(meta)
    assert len(list(Recording(meta, checksum=False).observations())) == 4
    data.write_bytes(raw[: len(raw) * 3 // 4])
    with pytest.warns(UserWarning, match="truncated"):
        assert 0 < len(list(Recording(meta))) < 4
    meta.write_text(meta.read_text().replace('"jpotdce:version": 1', '"jpotdce:version": 5'))
    with pytest.raises(InputError, match="newer"):
        Recording(meta)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_saved_again_by_an_editor(copy, encoding):
    before = [frame.observation.echoes for frame in Recording(copy[0])]
    text = json.dumps(json.loads(copy[0].read_text()), indent=2, sort_keys=True)
    copy[0].write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert np.array_equal([frame.observation.echoes for frame in Recording(copy[0])], before)


def test_a_calibration_opens_and_saves_whole(tmp_path):
    calibration = Calibration.load(V1 / "calibration.json")
    assert (calibration.delay_samples, calibration.reversed_antennas) == (40, True)
    calibration.save(tmp_path / "again.json")
    text = (V1 / "calibration.json").read_text()
    migrated = json.loads(text) | {"version": 2, "reversed_transmitters": True}
    assert json.loads((tmp_path / "again.json").read_text()) == migrated
    with pytest.raises(InputError, match="exists"):
        calibration.save(tmp_path / "again.json")
    (tmp_path / "é b.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert np.array_equal(Calibration.load(tmp_path / "é b.json").leakage, calibration.leakage)
