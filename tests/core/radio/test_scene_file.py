import numpy as np
import pytest

from jpotdce import InputError, LinearArray
from jpotdce.emulator.scene_file import load_setting
from support import FIXTURES, SCENES

TEXT = (
    "# Scène d'été\nversion = 1.0\nsnr_db = 9\n[[target]]\nangle_deg = -12.5\nspeed_deg_per_s = 2\n"
)


def load(path):
    return load_setting(path, LinearArray(64), 1, 0)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_it_reads_as_people_save_it(tmp_path, encoding, newline):
    path = tmp_path / "ma scène 1.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    setting = load(path)
    assert setting.snr_db == 9
    assert setting.scene.at(3.0).targets_deg.tolist() == [-6.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr = 3", "'snr'; did you mean 'snr_db'"),
        ("[impairments]\ndelay_sample = 3", "did you mean 'delay_samples'"),
        ("[[target]]\nangel_deg = 3", "did you mean 'angle_deg'"),
        ("[target]\nangle_deg = 3", "double brackets"),
        ("[[target]]\nangle_deg = 120", "between -90 and 90"),
        ("[[path]]\nangle_deg = 1\nuser = 1", "user"),
        ("version = 2", "newer"),
        ("snr_db = 'loud'", "must be a number"),
        ("snr_db = nan", "finite"),
        ("snr_db = 3,5", "line 1"),
        ("[bursts]\ncount = 40", "do not fit"),
        ("[bursts]\n[cdl]", "one of"),
        ("[impairments]\ndead_antennas = [64]", "between 0 and 63"),
        ("", "empty"),
        pytest.param("#" * 2**21, "limit of 1 MB", id="large"),
        pytest.param("[[path]]\nangle_deg = 1\n" * 1001, "limit of 1000", id="many"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml.*{cause}"):
        load(tmp_path / "bad.toml")


@pytest.mark.parametrize("path", [*sorted(SCENES.glob("*.toml")), FIXTURES / "v1" / "scene.toml"])
def test_shipped_scenes_move_and_stay_in_view(path):
    scene = load(path).scene
    track = np.array([scene.at(time).targets_deg for time in np.arange(0, 600, 7.0)])
    assert np.ptp(track, axis=0).max() > 1
    assert abs(track).max() <= max(abs(track[0]).max(), 60) + 1e-9
