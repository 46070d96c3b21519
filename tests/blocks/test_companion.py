"""The .block.yml files and the flowgraphs, through the real grcc."""

import contextlib
import inspect
import itertools
import os
import signal
import subprocess
import sys

import pmt
import psutil
import pytest
import yaml
from gnuradio import jpotdce

from support import FIXTURES, ROOT, run, wait_for

BLOCKS = sorted((ROOT / "gr-jpotdce" / "grc").glob("*.block.yml"))
FLOWGRAPHS = sorted((ROOT / "flowgraphs").glob("*.grc"))


def test_every_block_has_its_file():
    classes = {name for name in jpotdce.__all__ if inspect.isclass(getattr(jpotdce, name))}
    described = {file.name.removeprefix("jpotdce_").removesuffix(".block.yml") for file in BLOCKS}
    assert described == classes - {"FrameLayout"} | {"frame_layout"}


@pytest.mark.parametrize("file", BLOCKS, ids=lambda file: file.name)
def test_a_block_file_is_in_step_with_its_class(file):
    block = yaml.safe_load(file.read_text())
    made = getattr(
        jpotdce, block["id"].removeprefix("jpotdce_").replace("frame_layout", "FrameLayout")
    )
    parameters = [p for p in block["parameters"] if p["id"] != "gui_hint"]
    defaults = {
        p["id"]: p["default"] if p["dtype"].startswith(("str", "file")) else eval(p["default"])
        for p in parameters
    }
    assert list(defaults.items()) == [
        (p.name, p.default) for p in inspect.signature(made).parameters.values()
    ]
    template = block["templates"].get("make") or block["templates"]["var_make"]
    assert all(f"{name}=${{{name}}}" in template for name in defaults)
    assert bool(block.get("asserts")) == bool(parameters)

    def filled(value):
        return eval(str(value).strip("${} "), {}, defaults)

    assert all(map(filled, block.get("asserts", [])))
    assert all(
        f"\n{part}:\n" in block["documentation"] for part in ("Input", "Output", "Parameters")
    )
    assert all(f"  {p['label']}: " in block["documentation"] for p in parameters)
    if made is not jpotdce.FrameLayout:
        instance = made()
        for side, ports, signature in (
            ("inputs", instance.message_ports_in(), instance.input_signature()),
            ("outputs", instance.message_ports_out(), instance.output_signature()),
        ):
            listed = [
                port.get("id")
                for port in block.get(side, [])
                if not filled(port.get("hide", False))
                for _ in range(filled(port.get("multiplicity", 1)))
            ]
            assert set(filter(None, listed)) == set(pmt.to_python(ports) or ()) - {"system"}
            assert listed.count(None) == signature.max_streams()


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    run("grc", "--compile", folder, *FLOWGRAPHS, env=os.environ | {"HOME": str(folder)})
    return folder


def test_every_flowgraph_compiles(generated):
    """The USRP one is never run, nor even built: that would search the network for radios."""
    for file in FLOWGRAPHS:
        compile((generated / f"{file.stem}.py").read_text(), file.name, "exec")


def test_the_usrp_flowgraph_differs_from_its_twin_only_in_the_radio():
    def blocks(name):
        listed = yaml.safe_load((ROOT / "flowgraphs" / name).read_text())["blocks"]
        return {b["name"]: (b["id"], b["parameters"]) for b in listed if "virtual" not in b["id"]}

    usrp, twin = blocks("usrp_4ch.grc"), blocks("emulated_4ch.grc")
    differing = {name for name in usrp | twin if usrp.get(name) != twin.get(name)}
    assert differing == {"emulator", "split", "usrp_sink", "usrp_source", "join"}


@contextlib.contextmanager
def running(script, *arguments, screen=False):
    """Yield the lines that it prints, and then end it as Companion's stop button does."""
    command = [*["xvfb-run", "--auto-servernum"] * screen, sys.executable, "-u", script, *arguments]
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "HOME": str(script.parent)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stdout
        finally:
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
            flowgraph = next(p for p in family if p.cmdline()[:2] == [sys.executable, "-u"])
            flowgraph.send_signal(signal.SIGTERM)
            try:
                assert process.wait(20) == 0
                wait_for(
                    lambda: not any(p.is_running() and p.status() != "zombie" for p in family), 10
                )
            finally:
                for survivor in family:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        survivor.kill()


def found_counts(lines, count):
    rows = itertools.islice((line.split() for line in lines if " designed " in line), count)
    return [tuple(map(int, row[3].split("/"))) for row in rows]


@pytest.mark.parametrize("name", ["emulated", "emulated_embedded", "emulated_4ch", "emulated_qt"])
def test_a_generated_flowgraph_runs_with_its_own_worker(generated, name):
    with running(generated / f"{name}.py", screen=name.endswith("qt")) as lines:
        found, targets = map(sum, zip(*found_counts(lines, 2)))
    assert found >= 0.8 * targets > 0


def test_the_replay_flowgraph_plays_a_recording(generated):
    arguments = "--recording", FIXTURES / "v1" / "calibrated"
    with running(generated / "replay.py", *arguments, screen=True) as lines:
        assert found_counts(lines, 1) == [(2, 2)]
