import subprocess
import sys

import numpy as np
import pytest

from jpotdce import SCHEME_NAMES
from support import FIXTURES, ROOT, angles, dense_response, gaussian, run, run_json

SLOTS = FIXTURES / "v1" / "slots"


@pytest.fixture
def capture(tmp_path):
    """A burst from broadside and then one from 27 degrees, through receivers of unknown phase."""
    rng = np.random.default_rng(0)
    bursts = [np.outer(gaussian(rng, 300), dense_response(5, 0.4, [angle])) for angle in (0, 27)]
    samples = np.vstack(bursts) * np.exp(2j * np.pi * rng.random(5)) + 0.01 * gaussian(rng, 600, 5)
    samples[:, 4] *= 1e-3
    for m in range(5):
        samples[:, m].astype("<c8").tofile(tmp_path / f"rx{m + 8}.dat")
    return "aoa", *tmp_path.glob("*.dat"), "--reference", ":300", "--samples", "300:"


def test_aoa_calibrates_on_a_reference_span(capture, tmp_path):
    (found,) = run_json(*capture, "--spacing-m", 0.05, "--carrier-hz", 2.398e9)
    assert angles(found["sources"]) == pytest.approx([27], abs=0.3)
    (found,) = run_json(*capture, "--spacing-wavelengths", 0.4, "--channels", "3,2,1,0")
    assert angles(found["sources"]) == pytest.approx([-27], abs=0.3)
    done = run(*capture, "--spacing-wavelengths", 0.8, "--plot", tmp_path / "a.png")
    assert "aliases" in done.stderr and "dead antenna on channel 4" in done.stderr
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("demo --antennas 1", "between 2 and 1024"),
        ("demo --scheme best", "unknown scheme"),
        ("demo --scene nothing.toml", "does not exist"),
        ("demo --frames -1", "at least 0"),
        ("demo --frames many", "invalid int"),
        ("demo --frame-rate-hz 900", "do not fit"),
        ("demo --worker 5591", "not an endpoint"),
        ("demo --record no/folder/x", "folder that exists"),
        ("demo --screenshot x.jpg", ".png"),
        (f"demo --calibration {FIXTURES}/v1/calibration.json", "for 8 antennas, not 64"),
        ("worker --key x", "go together"),
        ("replay nothing", "does not exist"),
        (f"replay {SLOTS} --calibration {SLOTS}.sigmf-meta", "not a calibration file"),
        (f"aoa {SLOTS} --samples 5:99999", "outside"),
        (f"aoa {SLOTS} --spacing-m 0.1", "--carrier-hz"),
        (f"aoa {SLOTS} --channels 0,8", "between 0 and 7"),
        ("display", "no screen"),
        (f"calibrate --empty {SLOTS} --reflector {SLOTS}", "8 search pilots"),
        ("calibrate --angle-deg 5 --check-angle-deg 5", "cannot show a reversal"),
        ("study --channel cdl-z", "unknown channel"),
        ("bench stpes", "did you mean 'steps'"),
        ("bench steps --seconds 2", "no effect"),
        ("demo --scene walkers --antennas 1024", "give it more range"),
        ("demo --scene walkers --data --users 2", "user 1 is to send, but"),
        ("demo --carrier-hz 2.4", "between 1e+06"),
        ("demo --designer best", "unknown designer"),
        ("demo --data --data-symbols 5000", "do not fit"),
        ("demo --scene street --subcarriers 4096", "the limit is"),
        ("grc nothing", "the examples are"),
    ],
    ids=lambda text: text.replace(str(FIXTURES), ""),
)
def test_bad_input_gets_one_line(arguments, cause, tmp_path):
    done = run(*arguments.split(), check=False, cwd=tmp_path)
    assert cause in done.stderr and done.stderr.count("\n") == 1 and not done.stdout
    assert not list(tmp_path.iterdir())


def test_companion_is_given_a_copy_of_an_example_which_is_then_kept(tmp_path, monkeypatch):
    (companion := tmp_path / "gnuradio-companion").write_text("import sys; print(sys.argv[1])")
    companion.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("DISPLAY", ":none")  # the stand-in opens no window
    copy = tmp_path / "emulated_qt.grc"
    assert run("grc", cwd=tmp_path).stdout.strip() == str(copy)
    assert copy.read_text() == (ROOT / "flowgraphs" / copy.name).read_text()
    copy.write_text("mine")
    assert "your own" in run("grc", cwd=tmp_path).stderr and copy.read_text() == "mine"


def test_help_imports_nothing_heavy_and_lists_the_schemes():
    command = [sys.executable, "-X", "importtime", "-m", "jpotdce_apps", "demo", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "numpy" not in done.stderr and "gnuradio" not in done.stderr
    assert all(name in "".join(done.stdout.split()) for name in SCHEME_NAMES)


def test_the_doctor_finds_all_well_here_and_names_a_remedy_when_not(tmp_path, monkeypatch):
    assert run("doctor").stdout.count("ok  ") == 7
    (tmp_path / "cvxpy.py").write_text("raise ImportError('broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    said = run("doctor", check=False).stdout
    assert said.count("FAILED") == said.count("Remedy: pip install cvxpy") == 1


def test_every_benchmark_runs():
    parts = "steps", "scenes", "street", "wideband", "data", "solvers", "link", "capture", "rate"
    parts += ("display",)
    rows = run_json("bench", *parts, "--antennas", 8, "--frames", 3, "--seconds", 0.1)
    assert tuple(dict.fromkeys(row["part"] for row in rows)) == parts
    assert [row["whole_frames"] for row in rows if row["part"] == "capture"] == [None, 3]
