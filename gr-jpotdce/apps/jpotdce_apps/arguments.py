"""Every subcommand's options. This file imports nothing heavy."""

import argparse
from collections.abc import Callable
from typing import NoReturn

from jpotdce_apps import __version__

_SCHEMES = "default, jpotdce, jpotdce-direct, jdsdr, jdrp, sd-sbi or sd-mlts"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def span(text: str) -> slice:
    start, stop = text.split(":")
    return slice(int(start) if start else None, int(stop) if stop else None)


def channel_list(text: str) -> list[int]:
    """Read "3,2,1,0", or "0:10" as Python would."""
    channels: list[int] = []
    for item in text.split(","):
        bounds = [int(bound or 0) for bound in item.split(":")]
        if not item or len(bounds) > 3 or max(map(abs, bounds)) > 2**16:
            raise ValueError(item)
        channels += bounds if len(bounds) == 1 else range(*bounds)
    return channels


def _client_keys(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--server-key", metavar="FILE", help="a secured worker's public key")
    parser.add_argument("--client-key", metavar="FILE", help="this client's secret key")


def _emulated(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antennas", type=int, default=64, metavar="M", help="2 to 1024 (64)")
    add("--spacing-wavelengths", type=float, default=0.5, metavar="D", help="(0.5)")
    add("--scene", metavar="FILE", help="a TOML scene; without one, bursts drawn from the seed")
    add("--seed", type=int, default=0, metavar="S", help="(0)")


def _demo(parser: argparse.ArgumentParser) -> None:
    """run the emulated loop"""
    add = parser.add_argument
    add("--headless", action="store_true", help="open no window")
    add(
        "--lockstep",
        action="store_true",
        help="the clock waits for the worker; a seed fixes the run",
    )
    add(
        "--frames", type=int, metavar="N", help="stop after N; 0 is never (100, or 0 with a window)"
    )
    _emulated(parser)
    add("--scheme", default="default", metavar="NAME", help=_SCHEMES)
    add("--snr-db", type=float, metavar="DB", help="per antenna and pilot (the scene's, or 3)")
    add("--frame-rate-hz", type=float, default=20.0, metavar="HZ", help="(20)")
    add("--sample-rate-hz", type=float, default=250e3, metavar="HZ", help="(250e3)")
    add("--search-pilots", type=int, default=1, metavar="P1", help="(1)")
    add("--designed-pilots", type=int, default=1, metavar="P2", help="(1)")
    add("--uplink-pilots", type=int, metavar="Q", help="(one per user)")
    add("--users", type=int, default=1, metavar="N", help="on orthogonal uplink pilots (1)")
    add("--amplitude-limit", type=float, default=1.0, metavar="A", help="per antenna (1)")
    add("--calibration", metavar="FILE", help="from `jpotdce calibrate`")
    add("--worker", action="append", metavar="ENDPOINT", help="use this running worker; may repeat")
    _client_keys(parser)
    add("--record", metavar="PATH", help="write a SigMF recording of the pilot slots")
    add("--whole-stream", action="store_true", help="record every sample instead")
    add("--overwrite", action="store_true", help="replace an existing recording")
    add("--screenshot", metavar="PNG", help="save the window at the end")
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")


def _worker(parser: argparse.ArgumentParser) -> None:
    """serve estimates and pilots over ZMQ"""
    add = parser.add_argument
    add("--bind", metavar="ENDPOINT", help="(tcp://127.0.0.1:5591); port 0 picks a free one")
    add("--results-port", type=int, default=0, metavar="PORT", help="for displays (a free one)")
    add("--key", metavar="FILE", help="this worker's secret CURVE key")
    add(
        "--allow",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="clients' public keys",
    )
    add("--insecure", action="store_true", help="listen beyond loopback without keys")


def _keys(parser: argparse.ArgumentParser) -> None:
    """make a CURVE key pair"""
    parser.add_argument("name", help="writes NAME.key and NAME.key_secret")


def _recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheme", metavar="NAME", help=f"instead of the live one: {_SCHEMES}")
    parser.add_argument("--calibration", metavar="FILE", help="instead of the recorded one")
    parser.add_argument("--skip-checksum", action="store_true", help="do not verify the data")


def _replay(parser: argparse.ArgumentParser) -> None:
    """estimate again from a recording"""
    add = parser.add_argument
    add("path", help="either file of the recording, or their stem")
    _recording(parser)
    add("--csv", metavar="FILE", help="write a row for each detection")
    add("--plot", metavar="FILE", help="draw the angles over time")
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")


def _aoa(parser: argparse.ArgumentParser) -> None:
    """find the directions of unknown signals in a recording"""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="SigMF, raw complex64, .npy, .npz or .mat")
    spacing = parser.add_mutually_exclusive_group().add_argument
    spacing("--spacing-wavelengths", type=float, metavar="D", help="(the file's, or 0.5)")
    spacing("--spacing-m", type=float, metavar="M", help="in metres; needs the carrier")
    add("--carrier-hz", type=float, metavar="HZ", help="(the file's)")
    add("--samples", type=span, metavar="A:B", help="use these samples (all)")
    add("--reference", type=span, metavar="A:B", help="calibrate phases on these samples")
    add(
        "--reference-angle-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="where their source is (0)",
    )
    add("--calibration", metavar="FILE", help="from `jpotdce calibrate`")
    add(
        "--channels", type=channel_list, metavar="LIST", help="pick and order them: 3,2,1,0 or 0:10"
    )
    add("--antennas", type=int, metavar="M", help="how many a single raw file interleaves")
    add("--antenna-axis", type=int, choices=(0, 1), help="of a saved matrix (the shorter)")
    add("--variable", metavar="NAME", help="which array of an .npz or .mat")
    add(
        "--array-error-db",
        type=float,
        default=-25.0,
        metavar="DB",
        help="misfit to put up with (-25)",
    )
    add("--skip-checksum", action="store_true", help="do not verify SigMF data")
    add("--plot", metavar="FILE", help="draw the sources over the beamformer's spectrum")
    add("--json", action="store_true", help="print one JSON line, and nothing else")


def _display(parser: argparse.ArgumentParser) -> None:
    """watch a running worker, or play a recording"""
    add = parser.add_argument
    add("path", nargs="?", help="a recording to play")
    add("--worker", action="append", metavar="ENDPOINT", help="(tcp://127.0.0.1:5591); may repeat")
    _client_keys(parser)
    _recording(parser)
    add("--screenshot", metavar="PNG", help="save the window once it has --frames frames, and end")
    add("--frames", type=int, default=30, metavar="N", help="(30)")
    add("--follow-parent", action="store_true", help=argparse.SUPPRESS)


def _calibrate(parser: argparse.ArgumentParser) -> None:
    """measure delay, leakage and chain gains"""
    add = parser.add_argument
    add("--output", "-o", default="calibration.json", metavar="FILE", help="(calibration.json)")
    add("--overwrite", action="store_true", help="replace an existing file")
    add("--angle-deg", type=float, default=0.0, metavar="DEG", help="of the reflector (0)")
    add("--check-angle-deg", type=float, metavar="DEG", help="of the second reflector (20 live)")
    add("--empty", metavar="PATH", help="a recording with nothing before the array")
    add("--reflector", metavar="PATH", help="a recording of the reflector")
    add("--check", metavar="PATH", help="a recording of it at the second angle")
    live = parser.add_argument_group("without recordings, the emulated array is measured live")
    _emulated(live)  # type: ignore[arg-type]
    live.add_argument("--frames", type=int, default=60, metavar="N", help="of each scene (60)")
    live.add_argument("--keep", metavar="FOLDER", help="keep the three recordings here")


def _study(parser: argparse.ArgumentParser) -> None:
    """reproduce the paper's figures"""
    add = parser.add_argument
    add("--preset", choices=("quick", "full"), default="quick", help="minutes, or hours (quick)")
    add("--output", "-o", default="study", metavar="FOLDER", help="run again to resume (study)")
    add("--trials", type=int, metavar="N", help="scenes for each point (the preset's)")
    add("--schemes", nargs="+", metavar="NAME", help=f"(all): genie, {_SCHEMES}")
    add("--channel", metavar="NAME", help="bursts, or cdl-a to cdl-e (quick: bursts; full: cdl-c)")
    add("--rays", action="store_true", help="give each CDL cluster its 20 rays")
    add("--antennas", type=int, default=64, metavar="M", help="(64)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--jobs", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _bench(parser: argparse.ArgumentParser) -> None:
    """measure accuracy and speed on this machine"""
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help="steps, scaling, solvers, link, capture, rate or display (all)",
    )
    add("--antennas", type=int, default=64, metavar="M", help="(64)")
    add("--frames", type=int, default=300, metavar="N", help="for each figure (300)")
    add("--seconds", type=float, default=5.0, metavar="S", help="at each frame rate (5)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--json", action="store_true", help="print a JSON line for each row, and nothing else")


def _grc(parser: argparse.ArgumentParser) -> None:
    """open GNU Radio Companion with the blocks in place"""
    add = parser.add_argument
    add("flowgraphs", nargs="*", metavar="FILE", help="a path, or an example's name (emulated_qt)")
    add("--compile", metavar="FOLDER", help="run grcc instead, and write the Python there")


def _doctor(parser: argparse.ArgumentParser) -> None:
    """check the installation"""


_COMMANDS: tuple[Callable[[argparse.ArgumentParser], None], ...] = (
    _demo,
    _worker,
    _display,
    _replay,
    _aoa,
    _calibrate,
    _study,
    _bench,
    _grc,
    _keys,
    _doctor,
)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jpotdce",
        description="Joint pilot optimization, target detection and channel estimation.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jpotdce {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for describe in _COMMANDS:
        name, summary = describe.__name__.lstrip("_"), describe.__doc__
        epilog = "Defaults are in brackets."
        describe(
            commands.add_parser(
                name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
            )
        )
    return parser
