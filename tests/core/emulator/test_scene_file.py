import numpy as np
import pytest

from jpotdce import InputError, LinearArray
from jpotdce.emulator.scene_file import load_setting, parse_setting
from support import FIXTURES, SCENES

TEXT = (
    "# Scène d'été\nversion = 1.0\nsnr_db =\xa09\n"
    "[[target]]\nangle_deg = -12.5\nspeed_deg_per_s = 2\n"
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
    assert setting.scene.at(3.0).angles_deg.tolist() == [-6.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr = 3", "'snr'; did you mean 'snr_db'"),
        ("[impairments]\ndelay_sample = 3", "did you mean 'delay_samples'"),
        ("[[target]]\nangel_deg = 3", "did you mean 'angle_deg'"),
        ("[target]\nangle_deg = 3", "double brackets"),
        ("[[target]]\nangle_deg = 120", "between -90 and 90"),
        ("[[path]]\nangle_deg = 1\nuser = 1", "user"),
        ("version = 5", "newer"),
        ("[[target]]\nangle_deg = 1\nelevation_deg = 5", "a scene is flat"),
        ("[[target]]\nroute_m = [[9, 1, 5]]", "places in the plane"),
        ("[[target]]\nroute_m = [[-9, 1]]", "x, which is ahead"),
        ("[[target]]\nroute_m = [[9, 1], [9, 5]]", "needs a speed_m_per_s"),
        ("[[target]]\nroute_m = [[9, 1]]\nrange_m = 4", "cannot go with route_m"),
        ("[[target]]\nroute_m = [[9, 1]]\npause_s = [1, 2]", "each of 1 waypoints"),
        ("[[target]]\nangle_deg = 1\nrepeat_s = 4", "give a vanishes_s"),
        ("[[target]]\nangle_deg = 1\nlength_m = 4", "needs a route_m"),
        ("[[target]]\nangle_deg = 1\nrcs_dbsm = 4", "needs a .link_budget"),
        ("[[wall]]\nends_m = [[9, 1], [9, 5]]", "needs a .link_budget"),
        ("[link_budget]\n[[target]]\nangle_deg = 1", "needs a range_m or a route_m"),
        ("[link_budget]\n[impairments]\nleakage_db = 30", "give isolation_db"),
        ("[[interferer]]\nangle_deg = 1", "power_dbm and range_m, or inr_db"),
        ("[[target]]\nangle_deg = 1\nrange_m = -4", "range_m must lie between 0"),
        ("[[target]]\nangle_deg = 1\nturn_after_s = 4", "needs a range_m"),
        ("[[target]]\nangle_deg = 1\ndelay_s = 1e-6", "delay_s belongs under"),
        ("carrier_hz = 2.45", "between 1e\\+06"),
        ("[clusters]\nsize = [5, 2]", "least, most"),
        ("[clusters]\nrange_m = 'far'", "must be a number"),
        ("[usrp]\ntimed = true", "did you mean 'timed_tuning'"),
        ("[impairments]\ncoupling_db = 20", "between -100 and 0"),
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
def test_shipped_scenes_change_and_stay_in_view(path):
    scene = load(path).scene
    states = [scene.at(time) for time in np.arange(0, 600, 7.0)]
    track = np.array([each.angles_deg * (each.identities > 0) for each in states])
    gains = np.array([each.gains for each in states])
    assert np.ptp(track, axis=0).max() > 1 or np.ptp(abs(gains), axis=0).max() > 0.1
    assert abs(track).max() <= max(abs(track[0]).max(), 60) + 10 * (not scene.stepwise) + 1e-9


def test_a_shipped_scene_can_be_named_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load("walkers").snr_db == load("walkers.toml").snr_db == 15
    with pytest.raises(InputError, match=r"walker does not exist.*walkers"):
        load("walker")
    (tmp_path / "walkers").write_text("snr_db = -7")
    assert load("walkers").snr_db == -7


@pytest.mark.parametrize("document", [{}, {"clusters": {}}])
@pytest.mark.parametrize("antennas", [2, 3, 4, 5])
def test_a_small_array_has_a_target_and_a_path_for_each_user(document, antennas):
    cast = parse_setting(document, LinearArray(antennas), 2, 0).scene.cast
    assert cast.targets and set(cast.path_users) == {0, 1}


def test_clusters_are_irregular_and_fade_as_rayleigh_says():
    scenes = [load_setting("faint_clusters", LinearArray(64), 1, seed).scene for seed in range(40)]
    cells = [np.unique(32 * np.sin(np.radians(scene.cast.angles_deg))) for scene in scenes]
    gaps = np.concatenate([np.diff(each) for each in cells])
    assert gaps.min() >= 0.6 - 1e-9 and len({each.size for each in cells}) > 4
    assert np.histogram(gaps, [0.6, 0.9, 1.3, 2, 3])[0].min() > 0.15 * np.sum(gaps < 3)
    powers = np.concatenate([abs(each.at(5.0).gains / each.cast.gains) ** 2 for each in scenes])
    assert powers.mean() == pytest.approx(1, abs=0.12)
    assert np.mean(powers < 0.2) == pytest.approx(1 - np.exp(-0.2), abs=0.05)


def test_a_version_two_file_moves_its_target_along_a_line_and_back():
    """It starts 40 m away, and goes 3 m/s inward and 4 m/s across for 5 s."""
    setting = load(FIXTURES / "v2" / "every_key.toml")
    assert (setting.carrier_hz, setting.usrp.packet_samples) == (5.9e9, 364)
    assert setting.impairments.reversed_transmitters and not setting.impairments.reversed_antennas
    for time_s, heading in ((4.0, 1), (6.0, -1), (14.0, 1)):
        now, place = setting.scene.at(time_s), 40 + 4 * (-3 + 4j)
        assert now.ranges_m == pytest.approx([abs(place), 25])
        assert now.angles_deg == pytest.approx([30 + np.angle(place, deg=True), -10])
        rate = heading * np.real((-3 + 4j) * np.conj(place)) / abs(place)
        assert now.range_rates_m_per_s == pytest.approx([rate, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[demo]\ncarrier_hz = 1e9", r"carrier_hz belongs at the top .* not under \[demo\]"),
        ("[[path]]\nangle_deg = 1\nsnr_db = 3", r"belongs at the top .* not under \[\[path\]\]"),
        ("antennas = 8", r"antennas belongs under \[demo\], and not at the top"),
        ("[impairments]\nisolation_db = 40", r"belongs under \[link_budget\]"),
        (f"[[target]]\nroute_m = {[[9, y] for y in range(1001)]}", "1001 places, over the limit"),
        ("[[target]]\nangle_deg = 1\nname = 7", "name must be text"),
        ('[[target]]\nangle_deg = 1\nname = "a\\nb"', "name must be one line"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_called_what_it_is(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_setting(tmp_path / "a.toml", LinearArray(8), 1, 0)


@pytest.mark.parametrize(
    ("text", "quoted"),
    [("```toml\nsnr_db = 3\n```", "```toml"), ("\nsnr_db = 3,5", "snr_db = 3,5")],
)
def test_a_syntax_error_quotes_its_line(tmp_path, text, quoted):
    path = tmp_path / "scene.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"not valid TOML: .*, at '{quoted}'$"):
        load(path)
