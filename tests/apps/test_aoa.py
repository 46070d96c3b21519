"""The command, called in this process, on samples that are written out from geometry."""

import json
import signal
import warnings

import numpy as np
import pytest

from jpotdce_apps.cli import main
from support import angles, gaussian

N = 1024
WAVELENGTH_M = 299_792_458 / 1e9
LINE = -0.5j * np.arange(4)
CIRCLE = 0.35 * np.exp(2j * np.pi * np.arange(5) / 5)
RNG = np.random.default_rng(0)


def heard(places, angle_deg, sent=None):
    """`places` are x + jy in wavelengths."""
    sent = gaussian(RNG, N) if sent is None else sent
    paths = np.abs(1e6 * np.exp(1j * np.radians(angle_deg)) - places)
    return np.outer(sent, np.exp(-2j * np.pi * paths)) + 0.05 * gaussian(RNG, N, len(places))


@pytest.fixture
def aoa(tmp_path, monkeypatch, capsys):
    """Return each result's angles, and all that went to standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def call(line, samples=None):
        for m, column in enumerate(() if samples is None else samples.T):
            column.astype("<c8").tofile(f"rx{m}.dat")
        files = sorted(file.name for file in tmp_path.glob("rx*"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            failed = main(["aoa", *files, *line.split(), "--json"])
        out, err = capsys.readouterr()
        call.records = [json.loads(each) for each in out.splitlines()]
        found = [np.round(angles(record["sources"])).tolist() for record in call.records]
        return None if failed else found, err + " ".join(str(each.message) for each in caught)

    return call


def write_sigmf(samples, *captures):
    samples.astype("<c8").tofile("run.sigmf-data")
    head = {"core:datatype": "cf32_le", "core:num_channels": samples.shape[1]}
    with open("run.sigmf-meta", "w") as file:  # noqa: PTH123
        json.dump({"global": head | {"core:sample_rate": 1e3}, "captures": captures}, file)


def geometry(places):
    points = [{"point": [z.real, z.imag, 0]} for z in places * WAVELENGTH_M]
    return {"spatial:element_geometry": points}


@pytest.mark.parametrize(
    ("options", "angle_deg"),
    [
        ("", 20),
        ("--channels 0,1,3", 20),
        ("--channels 3,1,0", -20),
        ("--channels 0,2", 20),
        ("--channels 0,2 --spacing-wavelengths 1", 20),
        ("--spacing-m 15cm --carrier-hz 1GHz --samples -1e3: --channels 1:", 20),
    ],
)
def test_lines_with_and_without_gaps(aoa, options, angle_deg):
    found, said = aoa(options, heard(LINE, 20))
    assert found == [[angle_deg]] and "rx0.dat, rx1.dat, rx2.dat, rx3.dat" in said


@pytest.mark.parametrize(
    "options",
    [
        "--circle-radius-wavelengths 0.35",
        "--circle-radius-m 0.105 --carrier-hz 1G --channels 0,1,2,4",
        "--positions array.csv --carrier-hz 1G --channels 4,0,2,1",
    ],
)
def test_circles_and_positions(aoa, options, tmp_path):
    np.savetxt("array.csv", np.c_[CIRCLE.real, CIRCLE.imag] * WAVELENGTH_M, delimiter=",")
    assert aoa(f"{options} --plot a.png", heard(CIRCLE, -160))[0] == [[-160]]
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_a_reference_from_any_side_of_a_circle(aoa):
    gains = RNG.uniform(0.5, 2, 5) * np.exp(2j * np.pi * RNG.random(5))
    samples = np.vstack([heard(CIRCLE, 135), heard(CIRCLE, -70)]) * gains
    options = "--circle-radius-wavelengths 0.35 --samples 1024:"
    assert "calibrate" in aoa(options, samples)[1]
    assert aoa(f"{options} --reference :1024 --reference-angle-deg 135")[0] == [[-70]]


def test_heights_and_a_raised_reference_give_elevations(aoa, tmp_path, capsys):
    places = np.c_[CIRCLE.real, CIRCLE.imag, [0, 0.3, -0.2, 0.1, 0.4]]
    np.savetxt("array.csv", places * WAVELENGTH_M, delimiter=",", header="x,y,z", comments="")
    sources = 1e6 * np.array([[0.5, 0, 0.75**0.5], [0, 0.75**0.5, -0.5]])
    paths = np.linalg.norm(sources[:, None] - places, axis=2) + RNG.random(5)
    samples = np.exp(-2j * np.pi * paths).repeat(N, axis=0) * gaussian(RNG, 2 * N, 1)
    options = "--positions array.csv --carrier-hz 1G --reference :1024 --reference-elevation-deg 60"
    found, _ = aoa(f"{options} --every 1024 --plot a.png", samples + gaussian(RNG, 2 * N, 5) / 50)
    assert found == [[0], [90]]
    assert [round(record["sources"][0]["elevation_deg"]) for record in aoa.records] == [60, -30]
    main(["aoa", *(f"rx{m}.dat" for m in range(5)), *options.split(), "--samples", "1024:"])
    *_, heading, row = capsys.readouterr().out.splitlines()
    assert "elevation (deg)" in heading and round(float(row.split()[4])) == -30


def test_one_band_over_time_through_a_silence(aoa, tmp_path):
    tone = np.exp(2j * np.pi * 0.1 * np.arange(N))
    parts = [heard(LINE, angle, tone.conj()) + heard(LINE, 50, 5 * tone) for angle in (-30, 10)]
    samples = np.vstack([parts[0], np.zeros((N, 4)), parts[1], parts[1][:100]])
    found, said = aoa("--sample-rate-hz 1M --band-hz -110k:-90k --every 1024 --plot a.png", samples)
    assert found == [[-30], [], [10]] and "from sample 1024: the samples are all zero" in said
    assert [record["time_s"] for record in aoa.records] == pytest.approx([512e-6, 1536e-6, 2560e-6])
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_each_sigmf_capture_has_its_carrier_and_geometry(aoa):
    bent = np.array([0, 0.4 + 0.1j, 0.1 + 0.5j, -0.5 + 0.3j])
    write_sigmf(
        np.vstack([heard(LINE, 20), heard(0.6 * LINE, 20), heard(0.6 * bent, 110)]),
        {"core:sample_start": 0, "core:frequency": 1e9} | geometry(LINE),
        {"core:sample_start": N, "core:frequency": 0.6e9},
        {"core:sample_start": 2 * N} | geometry(bent),
    )
    found, said = aoa("run")
    assert found == [[20], [20], [110]] and "retuned" in said
    assert aoa("run --samples 1024:2048 --band-hz -400:")[0] == [[20]]


def test_stated_geometry_needs_a_carrier_and_gives_the_sign(aoa):
    write_sigmf(heard(-0.6 * LINE, 20), geometry(-0.6 * LINE))
    assert aoa("run --carrier-hz 1e9")[0] == [[20]]
    assert "needs --carrier-hz" in aoa("run")[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--variable x", "--variable has no effect"),
        ("--skip-checksum", "--skip-checksum has no effect"),
        ("--antenna-axis 0", "--antenna-axis has no effect"),
        ("--carrier-hz 1G", "--carrier-hz has no effect"),
        ("--band-hz 1k:2k --sample-rate-hz 1M --keep-dc", "--keep-dc has no effect"),
        ("--band-hz 1k:2k", "needs --sample-rate-hz"),
        ("--band-hz 915M:916M --sample-rate-hz 1M", "offsets from the carrier"),
        ("--band-hz 10:20 --sample-rate-hz 1M", "narrower"),
        ("--every 0", "between 1 and 1024"),
        ("--samples -2000:", "outside"),
        ("--datatype f32", "unknown SigMF datatype"),
        ("rx0.dat", "given twice"),
    ],
)
def test_what_cannot_be_done_is_refused(aoa, options, cause):
    found, said = aoa(options, heard(LINE, 20))
    assert found is None and cause in said
