"""The options of `jpotdce demo`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import (
    SCHEMES,
    add_client_keys,
    add_emulated,
    add_false_alarm_rate,
    add_tracker_limits,
)


def describe(parser: Parser) -> None:
    """sense and track a simulated scene, live

    Run a base station on an emulated antenna array, and show what it finds. Each frame has two
    stages. Stage 1 sends search pilots in all directions. A worker, a separate process, estimates
    the scene from their echoes and designs the pilots of Stage 2, after which it estimates again.
    Example: jpotdce demo --scene square
    """
    add = parser.add_argument
    add("--headless", action="store_true", help="open no window, and only print the results")
    add(
        "--lockstep",
        action="store_true",
        help="stop emulated time until the worker has answered, so that no frame is late and a "
        "seed fixes the run; use it on a slow machine (real time)",
    )
    add(
        "--frames",
        type=int,
        metavar="N",
        help="stop after N frames; 0 is never (100, or 0 with a window)",
    )
    _scene(parser.add_argument_group("the scene and the array"))
    _frame(parser.add_argument_group("the frame; a scene's [demo] table may set other defaults"))
    _estimation(parser.add_argument_group("estimation and tracking"))
    _output(parser.add_argument_group("output"))
    parser.excludes("--bench", "--json")
    parser.set_defaults(tracking=True)
    parser.needs("--whole-stream", "--record")
    parser.needs("--data-symbols", "--data")
    parser.needs("--overwrite", "--record")
    parser.needs("--server-key --client-key", "--worker")


def _scene(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add_emulated(group)
    add(
        "--snr-db",
        type=float,
        metavar="DB",
        help="the echoes' signal-to-noise ratio, per antenna and pilot (the scene's, or 3)",
    )
    add(
        "--users",
        type=int,
        default=1,
        metavar="N",
        help="the number of users, who send at the same time on orthogonal pilots (1)",
    )
    add(
        "--amplitude-limit",
        type=float,
        default=1.0,
        metavar="A",
        help="the largest sample that any antenna may send, where 1 is full scale (1)",
    )
    add(
        "--calibration",
        metavar="FILE",
        help="correct the emulated radios with this file from `jpotdce calibrate`",
    )


def _frame(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--frame-rate-hz", type=float, default=20.0, metavar="HZ", help="frames a second (20)")
    add(
        "--sample-rate-hz",
        type=float,
        default=250e3,
        metavar="HZ",
        help="the sample rate of each antenna (250k)",
    )
    add(
        "--carrier-hz",
        type=float,
        metavar="HZ",
        help="the centre frequency (the scene's; else 2.45G with subcarriers)",
    )
    add(
        "--subcarriers",
        type=int,
        default=0,
        metavar="F",
        help="the number of OFDM subcarriers, with which range and speed are measured too; 0 is "
        "a narrowband frame (0)",
    )
    add(
        "--search-pilots",
        type=int,
        default=1,
        metavar="P1",
        help="the number of pilots in Stage 1 (1)",
    )
    add(
        "--designed-pilots",
        type=int,
        default=1,
        metavar="P2",
        help="the number of pilots in Stage 2 (1)",
    )
    add(
        "--uplink-pilots",
        type=int,
        metavar="Q",
        help="the number of pilots that each user sends (as many as there are users)",
    )
    add(
        "--pilot-interval-s",
        type=float,
        default=0.0,
        metavar="S",
        help="the time from one pilot of a stage to the next; a longer one measures speed more "
        "finely (0, back to back)",
    )
    add(
        "--stage-gap-s",
        type=float,
        metavar="S",
        help="the time from the uplink pilots to Stage 2 (Stage 2 starts at 90%% of the frame)",
    )
    add("--ofdm", action="store_true", help="send narrowband pilots as OFDM, as radios need")
    add(
        "--slots-only",
        action="store_true",
        help="stream only the slots, the parts of a frame that hold pilots or data; this saves "
        "CPU time at high sample rates",
    )
    add(
        "--data",
        action="store_true",
        help="send QPSK data to and from the users, count the bit errors and measure the SNRs",
    )
    add(
        "--data-symbols",
        type=int,
        metavar="N",
        help="the number of data symbols in a frame, on each subcarrier (what fits)",
    )


def _estimation(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--scheme",
        default="default",
        metavar="NAME",
        help=f"the estimator, with its pilots: {SCHEMES}. The first is ours, and the others are "
        "the paper's method and its baselines (default)",
    )
    add(
        "--designer",
        metavar="NAME",
        help="the method that designs Stage 2's pilots: shaped, mm, sdr, direct or random (the "
        "scheme's)",
    )
    add_false_alarm_rate(group, "0.08")
    add(
        "--tracking",
        action=argparse.BooleanOptionalAction,
        help="follow objects from frame to frame, and start each estimate from the tracks (on)",
    )
    add_tracker_limits(group, "9", "70")
    add(
        "--worker",
        action="append",
        metavar="ENDPOINT",
        help="use the `jpotdce worker` at this address, such as tcp://127.0.0.1:5591; repeat it "
        "for several (start one)",
    )
    add_client_keys(group)


def _output(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--record",
        metavar="PATH",
        help="record the frames' slots to PATH.sigmf-data and PATH.sigmf-meta",
    )
    add("--whole-stream", action="store_true", help="record every sample, and not only the slots")
    add("--overwrite", action="store_true", help="replace an existing recording")
    add("--csv", metavar="FILE", help="write a table with a row for each detection and track")
    add("--screenshot", metavar="PNG", help="open no window, but save a picture of it at the end")
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")
    add(
        "--bench",
        action="store_true",
        help="print what you need to set a radio's gains, in place of the table: the receive "
        "levels, the headroom and the transmitter's leakage",
    )
