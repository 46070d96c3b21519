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
    add_emulated(parser)
    add("--scheme", default="default", metavar="NAME", help=SCHEMES)
    add("--designer", metavar="NAME", help="shaped, mm, sdr, direct or random (the scheme's)")
    add(
        "--tracking",
        action=argparse.BooleanOptionalAction,
        help="follow objects, and feed them to the next frame (on)",
    )
    add_tracker_limits(parser, "9", "70")
    add_false_alarm_rate(parser, "0.08")
    add("--snr-db", type=float, metavar="DB", help="per antenna and pilot (the scene's, or 3)")
    add("--frame-rate-hz", type=float, default=20.0, metavar="HZ", help="(20)")
    add("--sample-rate-hz", type=float, default=250e3, metavar="HZ", help="(250e3)")
    add("--search-pilots", type=int, default=1, metavar="P1", help="(1)")
    add("--designed-pilots", type=int, default=1, metavar="P2", help="(1)")
    add("--uplink-pilots", type=int, metavar="Q", help="(one per user)")
    add("--users", type=int, default=1, metavar="N", help="on orthogonal uplink pilots (1)")
    add("--subcarriers", type=int, default=0, metavar="F", help="measure range and speed (0: no)")
    add("--carrier-hz", type=float, metavar="HZ", help="(the scene's; 2.45e9 with subcarriers)")
    add("--pilot-interval-s", type=float, default=0.0, metavar="S", help="spreads a stage (0)")
    add("--stage-gap-s", type=float, metavar="S", help="before Stage 2 (until 90%% of the frame)")
    add("--ofdm", action="store_true", help="send narrowband pilots as OFDM, as radios need")
    add("--slots-only", action="store_true", help="stream the slots, and not the time between")
    add("--data", action="store_true", help="send QPSK both ways; count errors and measure SNRs")
    add("--data-symbols", type=int, metavar="N", help="a frame, on each subcarrier (what fits)")
    add("--amplitude-limit", type=float, default=1.0, metavar="A", help="per antenna (1)")
    add("--calibration", metavar="FILE", help="from `jpotdce calibrate`")
    add("--worker", action="append", metavar="ENDPOINT", help="use this running worker; may repeat")
    add_client_keys(parser)
    add("--record", metavar="PATH", help="write a SigMF recording of the pilot slots")
    add("--whole-stream", action="store_true", help="record every sample instead")
    add("--overwrite", action="store_true", help="replace an existing recording")
    add("--csv", metavar="FILE", help="write a row for each detection and track")
    add("--screenshot", metavar="PNG", help="save the window at the end")
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")
    add("--bench", action="store_true", help="print the radio's levels and leak, not the table")
    parser.excludes("--bench", "--json")
    parser.set_defaults(tracking=True)
    parser.needs("--whole-stream", "--record")
    parser.needs("--data-symbols", "--data")
    parser.needs("--overwrite", "--record")
    parser.needs("--server-key --client-key", "--worker")
