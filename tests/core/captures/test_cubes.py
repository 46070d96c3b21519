"""FMCW radars' cubes, made here from the geometry alone."""

import csv
import json
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.io

from jpotdce import InputError, Recording, read_capture
from jpotdce.captures.radar_file import TEMPLATE
from jpotdce.model.estimate import CaveatWarning
from jpotdce.recordings.replay import Playback, Replay
from support import gaussian, run

LIGHT_M_PER_S = 299_792_458
RADAR = {
    "start_hz": 60e9,
    "slope_hz_per_s": 30e12,
    "sample_rate_hz": 2e6,
    "chirp_interval_s": 100e-6,
    "frame_interval_s": 0.05,
    "axes": ["frame", "chirp", "receiver", "sample"],
}
START_M, VELOCITY_M_PER_S = 2.5 + 1j, 1.5 - 0.5j  # x + jy


def cube_of(frames=1, senders=(0,), slope=30e12):
    """The mixer's output: sent times the conjugate of received, with the path at each sample."""
    fast_s, chirps = np.arange(32) / 2e6, np.arange(16)
    hertz = 60e9 + slope * fast_s
    times_s = (
        0.05 * np.arange(frames)[:, None, None, None] + 100e-6 * chirps[:, None, None] + fast_s
    )
    place, wavelength_m = START_M + VELOCITY_M_PER_S * times_s, LIGHT_M_PER_S / hertz.mean()
    sender_y = -wavelength_m * np.array(senders)[chirps % len(senders), None, None]
    receiver_y = -wavelength_m * 0.5 * np.arange(4)[:, None]
    way_m = np.abs(place - 1j * sender_y) + np.abs(place - 1j * receiver_y)
    echo = np.exp(2j * np.pi * way_m * hertz / LIGHT_M_PER_S)
    return echo + 0.3 * gaussian(np.random.default_rng(0), *echo.shape)


@pytest.fixture
def saved(tmp_path):
    def save(cube, name="cube.npy", **keys):
        path, radar = tmp_path / name, tmp_path / "radar.toml"
        arrays = cube if isinstance(cube, dict) else {"adc": cube, "gains": np.ones(4)}
        if name.endswith(".npy"):
            np.save(path, cube)
        elif name.endswith(".npz"):
            np.savez(path, **arrays)
        else:
            scipy.io.savemat(path, arrays)
        given = {key: value for key, value in (RADAR | keys).items() if value is not None}
        radar.write_text("".join(f"{key} = {json.dumps(given[key])}\n" for key in given))
        return path, radar

    return save


def records(path, radar):
    recording = Recording(path, radar=radar)
    replay = Replay(recording)
    return [replay.result(frame).fields["record"] for frame in recording]


def pairs(cube, scale):
    return np.rint(scale * np.stack([cube.real, cube.imag], -1))


def with_losses(cube):
    cube[0, 3, :, 10:], cube[0, 5, 1, 4], cube[0, 9, 2, 7] = 0, np.nan, 1e200
    return cube


FORMS = {
    "complex": (cube_of(), {}),
    "falling": (cube_of().conj(), {"beat": "falling"}),
    "down-chirp": (cube_of(slope=-30e12), {"slope_hz_per_s": -30e12}),
    "real": (cube_of().real, {}),
    "coarse real integers": (np.rint(2 * cube_of().real).astype("i1"), {}),
    "integer pairs": (pairs(cube_of(), 100).astype(">i2"), {}),
    "twelve unsigned bits": ((pairs(cube_of(), 100) + 2048).astype("u2"), {}),
    "I and Q first": (
        np.moveaxis(pairs(cube_of(), 100), -1, 0),
        {"axes": ["iq", *RADAR["axes"]], "name": "cube.npz"},
    ),
    "MATLAB's order": (cube_of().T, {"axes": RADAR["axes"][::-1], "name": "cube.mat"}),
    "one frame": (cube_of()[0], {"axes": RADAR["axes"][1:]}),
    "named": ({"a": cube_of().conj(), "b": cube_of()}, {"variable": "b", "name": "cube.npz"}),
    "wired in another order": (cube_of()[:, :, [2, 0, 0, 3, 1]], {"receivers": [1, 4, 0, 3]}),
    "turns": (cube_of(senders=(0, 2)), {"transmitters_wavelengths": [0, 2]}),
    "turns on an axis": (
        cube_of(senders=(0, 2)).reshape(8, 2, 4, 32).swapaxes(0, 1),
        {"transmitters_wavelengths": [0, 2], "axes": ["transmitter", *RADAR["axes"][1:]]},
    ),
    "losses": (with_losses(cube_of()), {}),
}


@pytest.mark.filterwarnings("ignore:The samples are real")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_cube_gives_the_true_place(saved, form):
    cube, keys = FORMS[form]
    (record,) = records(*saved(cube, **keys))
    place = START_M + VELOCITY_M_PER_S * record["time_s"]
    (target,) = record["targets"]
    assert target["range_m"] == pytest.approx(abs(place), abs=0.015)
    assert target["angle_deg"] == pytest.approx(np.degrees(np.angle(place)), abs=0.7)
    rate = (VELOCITY_M_PER_S * place.conjugate()).real / abs(place)
    assert target["range_rate_m_per_s"] == pytest.approx(rate, abs=0.05)
    assert {each["kind"] for each in record.get("warnings", ())} <= {"real"}


def test_the_map_of_transmitters_in_turns_is_bright_at_the_true_range_rate(saved):
    path, radar = saved(cube_of(senders=(0, 1.5)), transmitters_wavelengths=[0, 1.5])
    recording = Recording(path, radar=radar)
    result = Replay(recording).result(next(iter(recording)))
    (target,), power_db = result.fields["record"]["targets"], result.arrays["map_power_db"]
    row = np.abs(result.arrays["map_range_rates_m_per_s"] - target["range_rate_m_per_s"]).argmin()
    assert power_db[row].max() > power_db.max() - 1


def test_only_lost_samples_are_missing(saved):
    coarse = np.rint(cube_of().real).astype("i2")
    coarse[0, 3, :, 10:] = 0
    path, radar = saved(coarse)
    missing = next(Recording(path, radar=radar).observations()).echoes == 0
    assert missing[3, 10:].all() and not missing[4:].any() and (coarse[0, 4:] == 0).mean() > 0.2


def test_the_command_tracks_a_cube_past_an_empty_frame(saved, tmp_path):
    cube = cube_of(12)
    cube[6] = 0
    path, radar = saved(cube)
    files = "--csv", tmp_path / "cube.csv", "--plot", tmp_path / "cube.png"
    done = run("replay", path, "--radar", radar, *files)
    assert "frame 6 is left out" in done.stderr and "11 frames: 11 done, " in done.stdout
    rows = csv.DictReader((tmp_path / "cube.csv").read_text().splitlines())
    (track,) = [row for row in rows if (row["frame"], row["kind"]) == ("11", "track")]
    place = START_M + VELOCITY_M_PER_S * float(track["time_s"])
    assert abs(complex(float(track["x_m"]), float(track["y_m"])) - place) < 0.05
    assert (tmp_path / "cube.png").stat().st_size > 10_000


def test_a_playback_remembers_its_tracks_and_starts_again_after_a_jump(saved):
    path, radar = saved(cube_of(16))
    playback = Playback(Recording(path, radar=radar), as_live=False)
    played = [playback.result(index).fields["record"]["tracks"] for index in range(6)]
    assert len(played[4]) == 1 and playback.result(4).fields["record"]["tracks"] == played[4]
    assert playback.restarts_at(10) and not playback.restarts_at(6)
    (track,) = [playback.result(index).fields["record"]["tracks"] for index in range(10, 16)][-1]
    assert track["age_s"] == pytest.approx(0.25)


def test_a_large_file_is_read_a_frame_at_a_time(saved):
    path, radar = saved(cube_of())
    frames = 2**16  # 1 GB, of which the disk holds only what is written
    huge = np.lib.format.open_memmap(path, "w+", np.complex64, (frames, 16, 4, 32))
    huge[0] = cube_of()[0]
    huge.flush()
    tracemalloc.start()
    recording = Recording(path, radar=radar)
    first, peak_bytes = next(recording.observations()), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert recording.frames == frames and first.echoes.all() and peak_bytes < 2**24


@pytest.mark.parametrize(("beat", "other"), [("rising", "falling"), ("falling", "rising")])
def test_the_wrong_beat_sign_is_pointed_out(saved, beat, other):
    with pytest.warns(CaveatWarning, match=f'Try beat = "{other}"'):
        (record,) = records(*saved(cube_of().conj() if beat == "rising" else cube_of(), beat=beat))
    assert "beat" in [each["kind"] for each in record["warnings"]]


def test_a_leak_shows_the_beat_sign_beside_an_offset_and_a_loud_far_wall(saved):
    leak, wall = (np.exp(2j * np.pi * cell * np.arange(32) / 32) for cell in (1.3, 26))
    room = cube_of() + 30 + 5 * leak + 10 * wall
    for cube, doubted in ((room, False), (room.conj(), True)):
        path, radar = saved(cube)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            Recording(path, radar=radar)
        assert any("beat" in str(each.message) for each in said) == doubted


def test_a_cube_without_its_radar_gets_a_template_that_works(saved):
    path, radar = saved(cube_of(2))
    for opener in (Recording, read_capture):
        with pytest.raises(InputError, match=r"--radar radar\.toml") as refusal:
            opener(path)
        radar.write_text(str(refusal.value).split("\n\n")[1])
        assert Recording(path, radar=radar).frames == 2
    with pytest.warns(UserWarning, match="FMCW"):
        assert len(read_capture(path, antenna_axis=2)) == 2 * 16 * 32
    radar.write_text(TEMPLATE.replace("\n# ", "\n").replace("These are optional.", ""))
    assert Recording(path, radar=radar).array.antennas == 4


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"axes": ["chirp", "receiver", "sample"]}, "3 axes, and it has 4"),
        ({"axes": ["frame", "chirp", "sample", "receiver"]}, "only 4 samples"),
        ({"axes": ["iq", "chirp", "receiver", "sample"]}, "two real numbers"),
        ({"receivers": [0, 4]}, "none has the number 4"),
        ({"sample_rate_hz": 2e5}, "32 samples at sample_rate_hz take 0.00016 s"),
        ({"frame_interval_s": 1e-3}, "16 chirps at chirp_interval_s take 0.0016 s"),
        ({"transmitters_wavelengths": [0, 2, 4]}, "3 transmitters cannot take equal turns"),
    ],
)
def test_a_shape_that_contradicts_the_radar_is_refused_with_both_named(saved, keys, said):
    with pytest.raises(InputError, match=rf"cube\.npy .*\(1, 16, 4, 32\).*radar\.toml.*{said}"):
        records(*saved(cube_of(), **keys))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"start_hz": 60}, "start_hz cannot be 60: give it in hertz"),
        ({"slope_hz_per_s": None}, "lacks slope_hz_per_s"),
        ({"recievers": [0, 1]}, "did you mean 'receivers'"),
        ({"axes": "frame, chirp"}, "must be a list"),
        ({"axes": ["frame", "chirp", "chirp", "sample"]}, "no axis twice"),
        ({"version": 2}, "newer than this release reads"),
    ],
)
def test_a_bad_radar_file_names_its_fault(saved, keys, said):
    with pytest.raises(InputError, match=rf"radar\.toml: .*{said}"):
        records(*saved(cube_of(), **keys))
