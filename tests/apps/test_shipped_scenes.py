"""Every shipped scene, played as the manual says, tells a newcomer nothing that is untrue."""

import json
import re

import pytest

from jpotdce.emulator.scene_file import shipped_scenes
from support import ROOT, run

# Enough for a verdict on the fit, which takes six, and for tracks to be confirmed.
FRAMES = 12
TWINS = ("b210", "x310", "x410")
NEED_CALIBRATING = (*TWINS, "impaired")
NO_WARNING = (
    "Resolution: ",
    "The scene has ranges, but",
    "jpotdce is compiling",
    "jpotdce has comp",
)
# The kinds of warning that a scene means to show.
MEANT = {"impaired": {"clipped"}}
LEAST_FOUND = {"cdl_c": 0.3}  # many of its clusters are faint, or share a resolution cell


@pytest.mark.parametrize("name", [*shipped_scenes(), "the manual's first"])
def test_a_scene_warns_of_nothing_else_and_its_summary_agrees_with_its_frames(
    worker, tmp_path, name
):
    options = ["--scene", name]
    if name not in shipped_scenes():
        first = re.search(r"```toml\n(.*?)```", (ROOT / "docs/scenes.md").read_text(), re.DOTALL)
        options[1] = tmp_path / "first.toml"
        options[1].write_text(first[1])
    if name in NEED_CALIBRATING:
        run("calibrate", *options, "--frames", 12, "-o", tmp_path / "array.json")
        options += ["--calibration", tmp_path / "array.json"]
    played = "--headless", "--lockstep", "--json", "--frames", FRAMES, "--worker", worker.endpoint
    finished = run("demo", *played, *options)
    done = [r for r in map(json.loads, finished.stdout.splitlines()) if r["status"] == "done"]
    said, _, summary = finished.stderr.partition(f"{FRAMES} frames: ")

    warnings = [each for record in done for each in record.get("warnings", ())]
    assert {each["kind"] for each in warnings} <= MEANT.get(name, set())
    expected = (*NO_WARNING, *(each["text"] for each in warnings))
    assert not [line for line in said.splitlines() if not line.startswith(expected)]
    assert not any("warning" in record for record in done) and "badly" not in summary

    found, false = (sum(r["score"][key] for r in done) for key in ("found", "false_alarms"))
    targets = sum(len(record["truth"]["targets_deg"]) for record in done)
    assert summary.startswith(f"{len(done)} done") and len(done) >= FRAMES - 3
    assert f"Found {found / targets:.1%} of {targets} targets" in summary
    assert found > LEAST_FOUND.get(name, 0.6) * targets
    assert false < len(done)

    # Tracks are scored in metres, and those of the last frame must bear the score out.
    missed = re.search(r"Tracks missed ([\d.]+)%", summary)
    assert bool(missed) == ("range_rmse_m" in done[-1]["score"])
    if missed:
        assert done[-1]["tracks"] and float(missed[1]) < 50
        farthest_m = max(done[-1]["truth"]["target_ranges_m"])
        assert all(track["range_m"] < farthest_m + 20 for track in done[-1]["tracks"])
