import csv
from dataclasses import replace

import numpy as np
import pytest

from jpotdce import Detection, Scene, Scheme, score
from jpotdce.study.figures import interval
from jpotdce.study.plan import CENTRE, World
from jpotdce.study.trial import Task, play
from support import run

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
