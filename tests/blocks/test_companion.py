"""The .block.yml files and the flowgraphs, through the real grcc."""

import contextlib
import inspect
import itertools
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pmt
import psutil
import pytest
import yaml
from gnuradio import gr, jpotdce
from gnuradio.grc.core.utils import epy_block_io

from jpotdce import Recording
from jpotdce.emulator.scene_file import demo_defaults, read_scene_file
from support import FIXTURES, ROOT, WorkerProcess, run, wait_for

BLOCKS = sorted((ROOT / "gr-jpotdce" / "grc").glob("*.block.yml"))
FLOWGRAPHS = sorted((ROOT / "flowgraphs").glob("*.grc"))
TWINS = {"b210": "b210", "4ch": "x310", "x410": "x410"}
RELEASED_ARGUMENTS = {
    "pilot_emitter": 7,
    "channel_emulator": 8,
    "frame_capture": 4,
    "worker_link": 7,
    "recorder": 9,
    "replay_source": 3,
    "result_log": 2,
}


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
    """The USRP ones are never run, nor even built: that would search the network for radios."""
    for file in FLOWGRAPHS:
        compile((generated / f"{file.stem}.py").read_text(), file.name, "exec")


def blocks_of(name):
    listed = yaml.safe_load((ROOT / "flowgraphs" / f"{name}.grc").read_text())["blocks"]
    return {b["name"]: (b["id"], b["parameters"]) for b in listed if "virtual" not in b["id"]}


@pytest.mark.parametrize("device", ["b210", "4ch", "x410"])
def test_a_radio_example_differs_from_its_twin_only_in_the_radio(device):
    usrp, twin = blocks_of(f"usrp_{device}"), blocks_of(f"emulated_{device}")
    differing = {name for name in usrp | twin if usrp.get(name) != twin.get(name)}
    assert differing - {"timed_tuning", "calibration"} == {
        "emulator",
        "split",
        "usrp_sink",
        "usrp_source",
        "prompt",
    }
    emulated = read_scene_file(twin["emulator"][1]["scene"])["usrp"]
    assert emulated.get("timed_tuning", False) == ("timed_tuning" in usrp)
    rate_hz = float(usrp["frame_layout"][1]["sample_rate_hz"])
    for side in ("usrp_sink", "usrp_source"):
        kind, given = usrp[side]
        installed = Path(gr.prefix(), "share/gnuradio/grc/blocks", f"{kind}.block.yml").read_text()
        assert all(f"id: {name}\n" in installed for name in given)  # Companion drops the unknown
        assert given["nchan"] == usrp["antennas"][1]["value"]
        assert float(given["clock_rate"]) == emulated["master_clock_hz"]
        assert float(given["clock_rate"]) / rate_hz % 4 == 0  # two half-band filters at least


@pytest.mark.parametrize(
    ("name", "scene"),
    [("street", "street"), *((f"emulated_{d}", s) for d, s in TWINS.items())],
)
def test_an_example_has_the_frame_that_its_scene_is_meant_for(name, scene):
    given, meant = blocks_of(name), demo_defaults(read_scene_file(scene))
    variables = {key: eval(p["value"]) for key, (kind, p) in given.items() if kind == "variable"}
    layout = {key: eval(value, variables) for key, value in given["frame_layout"][1].items()}
    assert variables["antennas"] == meant.pop("antennas")
    assert layout.pop("burst_per_pilot", False) == meant.pop("slots_only", False)
    assert layout == meant and given["emulator"][1]["scene"] == scene


def test_an_embedded_block_has_the_ports_that_its_source_asks_for():
    source = blocks_of("emulated_embedded")["emulator"][1]["_source_code"]
    found = epy_block_io.extract(source.replace("antennas=64", "antennas=8"))
    assert found.cls == "channel_emulator" and found.sinks[0] == ("0", "complex", 8)
    assert found.params[0] == ("antennas", "8") and len(found.params) == 8


@pytest.mark.parametrize("name", RELEASED_ARGUMENTS)
def test_a_saved_embedded_block_meets_no_argument_that_it_has_no_value_for(name):
    found = epy_block_io.extract(f"from gnuradio.jpotdce import {name}")
    assert len(found.params) == RELEASED_ARGUMENTS[name]


@contextlib.contextmanager
def running(script, *arguments, screen=False):
    """Yield the lines that it prints, and then end it as Companion's stop button does."""
    command = [*["xvfb-run", "--auto-servernum"] * screen, sys.executable, "-u", script, *arguments]
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "HOME": str(script.parent)}
    environment["PYTHONFAULTHANDLER"] = "1"
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment, cwd=script.parent
    ) as process:
        try:
            yield process.stdout
        finally:
            assert process.poll() is None, f"the flowgraph ended by itself: {process.returncode}"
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


@pytest.mark.parametrize("name", ["emulated", "emulated_embedded", "emulated_qt"])
def test_a_generated_flowgraph_runs_with_its_own_worker(generated, name):
    with running(generated / f"{name}.py", screen=name.endswith("qt")) as lines:
        found, targets = map(sum, zip(*found_counts(lines, 2)))
    assert found >= 0.8 * targets > 0


def test_a_twin_calibrates_itself_and_then_finds_its_walkers_and_its_user(generated):
    with running(generated / "emulated_4ch.py", "--recording", "walk", "--display", "0") as lines:
        # Enough frames to outlast a turn, at whose ends a walker's mean rate is not its true one.
        found, targets = map(sum, zip(*found_counts(lines, 8)))
    assert found >= 12 and targets == 16 and (generated / "twin.json").exists()
    assert any(frame.live and frame.live["paths"] for frame in Recording(generated / "walk"))


def test_a_text_file_arrives_whole_though_the_worker_is_killed_midway(generated):
    """The example's scene has a frequency offset. Nothing is sent twice, so frames are slow."""
    sent, received = generated / "sent.txt", generated / "received.txt"
    sent.write_bytes((ROOT / "README.md").read_bytes()[:3000])
    script, arguments = generated / "uplink_data.py", ("--text-file", sent, "--frame-rate-hz", "4")
    with (
        WorkerProcess() as worker,
        running(script, *arguments, "--worker", worker.endpoint, screen=True) as lines,
    ):
        found_counts(lines, 1)
        worker.kill()
        arrived = received.stat().st_size
        assert any("dropped" in line for line in itertools.islice(lines, 10))
        wait_for(lambda: received.stat().st_size == sent.stat().st_size)
    assert arrived < 3000 and received.read_bytes() == sent.read_bytes()


def test_datagrams_cross_the_users_twin_both_ways(generated):
    with contextlib.ExitStack() as stack:
        ends = {}
        for name in ("up-in", "up-out", "down-in", "down-out"):
            ends[name] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            ends[name].bind(("127.0.0.1", 0))
            ends[name].settimeout(60)
        ports = {name: end.getsockname()[1] for name, end in ends.items()}
        for name in ("up-in", "down-in"):  # these are the flowgraph's to bind
            ends[name].close()
        options = [f"--{name}={port}" for name, port in ports.items()]
        with running(
            generated / "emulated_user.py", "--lockstep=1", "--display=0", *options
        ) as lines:
            assert found_counts(lines, 3)[-1] == (1, 1)
            datagrams = [b"hello", bytes(range(256)) * 5, b"x" * 1472, b"!"]
            for way in ("up", "down"):  # once the uplink is through, the user is locked
                for datagram in datagrams:
                    ends[f"{way}-out"].sendto(datagram, ("127.0.0.1", ports[f"{way}-in"]))
                assert [ends[f"{way}-out"].recv(2000) for _ in datagrams] == datagrams


def test_the_replay_flowgraph_plays_a_recording(generated):
    arguments = "--recording", FIXTURES / "v1" / "calibrated"
    with running(generated / "replay.py", *arguments, screen=True) as lines:
        assert found_counts(lines, 1) == [(2, 2)]
