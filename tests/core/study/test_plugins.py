"""The manual's plug-in, installed from a folder outside the checkout."""

import csv
import json
import os
import re
from functools import partial

import numpy as np
import pytest

from jpotdce import Detection, InputError, Observation, Scene, Scheme, plugins
from jpotdce.link.messages import observation_message
from jpotdce.link.service import Service
from jpotdce.tracking.scan import SNR, scan_of
from support import FIXTURES, ROOT, run, run_json

FAULTY = """
[jpotdce.estimators]
missing = nowhere:estimate
default = beams:strongest_beam
twice = beams:strongest_beam
"""


def declare(site, package, entry_points):
    """Write what an installer leaves beside a package's modules."""
    folder = site / f"{package}-1.0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(entry_points)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site, page = tmp_path_factory.mktemp("site"), (ROOT / "docs" / "plugins.md").read_text()
    code, project = re.findall(r"^```(?:python|toml)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (site / "beams.py").write_text(code)
    groups = project[project.index("[project.entry") :].replace("project.entry-points.", "")
    declare(site, "beams", groups.replace('"', ""))
    declare(site, "faulty", FAULTY)
    declare(site, "rival", "[jpotdce.estimators]\ntwice = beams:point_at_targets\n")
    return site


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    paths = filter(None, [str(site), os.environ.get("PYTHONPATH")])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


def observed(scheme):
    scene = Scene(scheme.array, [20], [1], [-10], [1]).at_snr(25)
    return scene, scene.observe(scheme.search_pilots(1), np.random.default_rng(0))


def ask(observation, **fields):
    return Service({}).reply_to(observation_message(observation, stage=1, frame=0, **fields))


def test_it_runs_in_a_scheme_and_in_the_worker(installed):
    scheme = Scheme("strongest", 16, designer="point")
    scene, observation = observed(scheme)
    estimate = scheme.estimate(observation)
    assert np.allclose(estimate.radar_channel, scene.radar_channel, atol=2)
    assert abs(estimate.grid_deg[estimate.target_probability > 0].mean() - 20) < 1
    reply = ask(observation, scheme="strongest", designer="point")
    assert [target["std_deg"] for target in reply.fields["targets"]] == [0.1]
    assert scheme.array.beam_gain(reply.arrays["designed"], [20]) == pytest.approx(16, rel=0.01)


def test_it_runs_in_replay_and_in_the_study(installed, tmp_path):
    replayed = run("replay", FIXTURES / "v1/slots.sigmf-data", "--scheme", "strongest", "--json")
    assert [t["std_deg"] for t in json.loads(replayed.stdout.splitlines()[0])["targets"]] == [0.1]
    small = "--preset", "factors", "--antennas", 8, "--trials", 1, "--jobs", 1
    run("study", *small, "--schemes", "strongest+point", "--output", tmp_path)
    (row,) = csv.DictReader((tmp_path / "trials.csv").read_text().splitlines())
    assert row["scheme"] == "strongest+point" and float(row["uplink_nmse"]) == 1


@pytest.mark.parametrize("name", ["beams:strongest_beam", "beams", "point"])
def test_a_request_can_name_only_what_is_declared(installed, name):
    reply = ask(observed(Scheme(antennas=8))[1], scheme=name)
    assert reply.kind == "error" and "unknown scheme" in reply.fields["message"]


def test_faulty_packages_are_named_and_harm_nothing_else(installed):
    with pytest.raises(InputError, match=r"'missing' .* cannot be loaded: ModuleNotFoundError"):
        Scheme("missing")
    with pytest.raises(InputError, match="two packages offer 'twice'"):
        Scheme("twice")
    ours = Scheme("default", 8)
    assert ours.estimate(observed(ours)[1]).paths


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (None, "must return a list of Detections"),
        ([Detection(np.nan, 1, 1, 1)], "angle_deg must be finite"),
        ([Detection(0, 1, 2, 1)], "probability must lie between"),
        ([Detection(0, 1, 1, 1, user=1)], "user must lie between 0 and 0"),
    ],
)
def test_an_estimators_bad_answer_is_named(answer, said):
    scheme = Scheme(antennas=8)
    with pytest.raises(InputError, match=f"'mine'.*{said}"):
        plugins.checked_estimate("mine", answer, observed(scheme)[1], scheme.array)


def test_a_designers_answer_is_checked_and_held_to_power_one():
    pilots = plugins.checked_pilots("mine", [[3, 4], [0.3, 0.4]], 2, 2)
    assert np.allclose(pilots, [[0.6, 0.8], [0.3, 0.4]])
    with pytest.raises(InputError, match=r"'mine' must return pilots of shape \(2, 2\)"):
        plugins.checked_pilots("mine", [3, 4], 2, 2)


def test_functions_need_no_installing_whatever_they_are_called():
    def default(observation, array, start, snr_db):
        return [Detection(20, 0.1, 1, 1e-3, snr_db=snr_db)]

    def random(observation, array, estimate, count):
        return array.response([estimate.targets[0].angle_deg] * count).T

    scheme = Scheme(partial(default, snr_db=np.float32(30)), 16, designer=random)
    observation = observed(scheme)[1]
    estimate = scheme.estimate(observation)
    assert [(each.angle_deg, each.snr_db) for each in estimate.targets] == [(20, 30)]
    assert scan_of(estimate, scheme.array, 0).table[0, SNR] == pytest.approx(1000)
    aimed = scheme.design_pilots(observation, estimate, 2)
    assert scheme.array.beam_gain(aimed[:1], [20]) == pytest.approx(16)


def test_the_worker_names_the_line_of_a_plug_in_that_fails(installed, site):
    uplink_alone = Observation(uplink_pilots=[1], uplink=np.ones((1, 8)))
    lines = (site / "beams.py").read_text().splitlines()
    line = 1 + next(n for n, text in enumerate(lines) if "echoes.reshape" in text)
    said = ask(uplink_alone, scheme="strongest").fields["message"]
    assert said.startswith(f"{site / 'beams.py'}, line {line}, in strongest_beam: AttributeError")


def test_a_failure_in_a_library_is_traced_to_the_line_that_called_it():
    def singular(observation, array, start):
        return np.linalg.inv(np.zeros((2, 2)))

    scheme = Scheme(singular, 8)
    with pytest.raises(np.linalg.LinAlgError) as caught:
        scheme.estimate(observed(scheme)[1])
    line = singular.__code__.co_firstlineno + 1
    assert plugins.origin_of(caught.value) == f"{__file__}, line {line}, in singular: "


def test_the_manuals_example_replays_a_wideband_recording(installed):
    options = "--scheme", "strongest", "--tracking"
    for record in run_json("replay", FIXTURES / "v2" / "wideband", *options):
        (found,) = record["targets"]
        assert np.abs(np.array(record["truth"]["targets_deg"]) - found["angle_deg"]).min() < 3
