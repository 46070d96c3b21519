import numpy as np
import pytest

from jpotdce import Calibration, LinearArray
from jpotdce.emulator.scene_file import load_setting
from support import SCENES, angles, demo, dense_response, gaussian, mean_db, run, run_json

IMPAIRED = SCENES / "impaired.toml"


@pytest.fixture(scope="module", params=[16, 64])
def measured(request, tmp_path_factory):
    folder, antennas = tmp_path_factory.mktemp("calibration"), request.param
    options = "--scene", IMPAIRED, "--antennas", antennas, "--keep", folder
    said = run("calibrate", *options, "--output", folder / "array.json").stdout
    return antennas, folder, said


def test_it_measures_what_the_emulator_did(measured):
    antennas, folder, said = measured
    calibration = Calibration.load(folder / "array.json")
    transmit, receive, _ = load_setting(IMPAIRED, LinearArray(antennas), 1, 0).impairments.chains(
        antennas
    )
    assert "REVERSED" in said and "dead: 5" in said
    assert (calibration.delay_samples, calibration.reversed_antennas) == (237, True)
    assert np.allclose(calibration.tx_gains, transmit, atol=0.06)
    # The scene's ADC clips, which makes the worst receive chain read about 0.06 off.
    for errors in (calibration.rx_gains - receive, calibration.tx_gains - transmit):
        assert np.linalg.norm(errors) / antennas**0.5 < 0.025 and np.abs(errors).max() < 0.1


def test_the_calibrated_loop_is_near_the_clean_one(measured, worker, tmp_path):
    antennas, folder, _ = measured
    common, corrected = (
        ("--worker", worker.endpoint, "--antennas", antennas),
        ("--calibration", folder / "array.json"),
    )
    clean = demo(*common, "--frames", 200)
    calibrated = demo(*common, "--frames", 200, "--scene", IMPAIRED, *corrected)
    raw = demo(*common, "--frames", 15, "--scene", IMPAIRED, "--record", tmp_path / "raw")
    assert any(record.get("reason") == "samples lost" for record in calibrated)
    for key in ("radar_nmse_db", "uplink_nmse_db"):
        assert mean_db(calibrated, key) < mean_db(clean, key) + 1.5
        assert mean_db(raw, key) > -1
        assert mean_db(run_json("replay", tmp_path / "raw", *corrected), key) < -5


@pytest.mark.parametrize("measured", [16], indirect=True)
def test_recordings_give_the_same_and_a_wrong_angle_is_caught(measured):
    _, folder, _ = measured
    given = [
        item for name in ("empty", "reflector", "check") for item in (f"--{name}", folder / name)
    ]
    again = "calibrate", *given, "--output", folder / "again.json"
    assert "check failed" in run(*again, "--check-angle-deg", 45, check=False).stderr
    run(*again, "--check-angle-deg", 20)
    assert (folder / "again.json").read_text() == (folder / "array.json").read_text()
    same = (
        "--empty",
        folder / "empty",
        "--reflector",
        folder / "empty",
        "--output",
        folder / "no.json",
    )
    assert "no single reflector" in run("calibrate", *same, check=False).stderr


def test_aoa_takes_it(measured, tmp_path):
    antennas, folder, _ = measured
    rng, gains = np.random.default_rng(0), Calibration.load(folder / "array.json").rx_gains
    wave = np.outer(gaussian(rng, 200), dense_response(antennas, 0.5, [-33])[::-1, 0] * gains)
    np.save(tmp_path / "a.npy", wave + 0.01 * gaussian(rng, 200, antennas))
    (found,) = run_json("aoa", tmp_path / "a.npy", "--calibration", folder / "array.json")
    assert angles(found["sources"]) == pytest.approx([-33], abs=0.1)
