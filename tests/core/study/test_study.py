import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

from jpotdce import Detection, InputError, Scene, Scheme, score
from jpotdce.study.contender import contender
from jpotdce.study.plan import CENTRE, World
from jpotdce.study.tables import interval, ratio_db
from jpotdce.study.trial import Task, play
from support import ROOT, run

SMALL = "study", "--antennas", 8, "--trials", 2, "--schemes", "default", "sd-mlts"


def test_a_miss_and_a_false_alarm_cost_a_half_each():
    scheme = Scheme(antennas=16)
    scene = Scene(scheme.array, [0, 30], [1, 1])
    estimate = scheme.estimate(scene.observe(scheme.search_pilots(), np.random.default_rng(0)))
    half_a_gate = np.degrees(np.arcsin(0.25 / 8))
    found = [Detection(angle, 1, 1, 1) for angle in (half_a_gate, -50)]
    scored = score(replace(estimate, targets=found), scene)
    assert (scored.found, scored.false_alarms, scored.uplink_nmse) == (1, 1, None)
    assert scored.gospa == pytest.approx((0.25 + 0.5 + 0.5) / 2)


def test_an_interval_is_about_two_standard_errors():
    mean, low, high = interval([*np.random.default_rng(0).standard_normal(400), None])
    assert (mean - low, high - mean) == pytest.approx((0.098, 0.098), rel=0.2)


def test_a_schemes_numbers_do_not_depend_on_its_company():
    world = World("cdl-d", antennas=8)
    together = play(Task(world, CENTRE, 3, ("genie", "jdrp", "default")))
    assert together[1] == play(Task(world, CENTRE, 3, ("jdrp",)))[0]
    assert together[0]["solvers"]["mm"] <= 1


def test_pairing_takes_out_what_the_scenes_have_in_common():
    hard = np.random.default_rng(0).exponential(size=50)
    assert ratio_db([*2 * hard, None], [*hard, 1.0]) == pytest.approx([10 * np.log10(2)] * 3)


def test_each_factor_can_be_changed_alone():
    names = "jpotdce-direct", "jdrp+direct@random", "jdrp+direct@chirp", "jdrp+genie-direct"
    rows = play(Task(World("clusters", antennas=16, pilots=2), CENTRE, 0, names))
    own, same, other_search, other_designer = (row["radar_nmse"] for row in rows)
    assert own == same and len({own, other_search, other_designer}) == 3


@pytest.mark.parametrize("name", ["jdrp+", "jdrp@chirp+mm", "jdrp@chirps", "jdrp+m", "genie+mm"])
def test_a_misspelt_contender_is_refused(name):
    with pytest.raises(InputError):
        contender(name)


def test_a_released_journal_opens_and_is_not_pooled_with_new_rows(tmp_path):
    released = ROOT / "tests/fixtures/journal_v1.jsonl"
    shutil.copy(released, tmp_path / "journal.jsonl")
    said = run(*SMALL, "--snrs-db", 3, "--ratios", 0.5, "--output", tmp_path).stderr
    assert "earlier release" in said
    assert (tmp_path / "journal.jsonl").read_bytes() == released.read_bytes()
    old, new = (
        list(csv.DictReader((folder / "trials.csv").read_text().splitlines()))
        for folder in (tmp_path / "version1", tmp_path)
    )
    assert (len(old), len(new)) == (len(released.read_text().splitlines()) - 1, 4)
    assert len((tmp_path / "journal2.jsonl").read_text().splitlines()) == 1 + 4
    assert (tmp_path / "schemes.png").exists()


def test_it_resumes_and_draws_every_figure(tmp_path):
    run(*SMALL, "--output", tmp_path)
    table, journal = (tmp_path / "trials.csv").read_text(), tmp_path / "journal.jsonl"
    text = journal.read_text()
    journal.write_text(text[: len(text) // 2])
    run(*SMALL, "--output", tmp_path)
    assert (tmp_path / "trials.csv").read_text() == table
    assert len(journal.read_text()) < 1.1 * len(text)
    run(*SMALL, "genie", "--trials", 1, "--output", tmp_path)
    assert {file.stem for file in tmp_path.glob("*.png")} == {
        "convergence",
        "nmse",
        "angle_mse",
        "detection",
        "snr",
    }
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    nmse = {
        float(r["snr_db"]): float(r["mean"])
        for r in rows
        if (r["scheme"], r["metric"], r["common_ratio"]) == ("default", "radar_nmse", "0.5")
    }
    assert nmse[23] < nmse[3] / 10
    assert "another study" in run(*SMALL, "--seed", 1, "--output", tmp_path, check=False).stderr
