"""The options of `jpotdce display`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_client_keys, add_recording


def describe(parser: Parser) -> None:
    """show a recording, or a running worker's results

    Open the window of detections, tracks and transmit beams. It plays a recording, or watches a
    worker, the process that estimates for a running demo or flowgraph.
    """
    add = parser.add_argument
    add(
        "path",
        nargs="?",
        help="a recording to play; without one, a running worker's results are shown",
    )
    add(
        "--worker",
        action="append",
        metavar="ENDPOINT",
        help="the address of the worker to watch; repeat it for several (tcp://127.0.0.1:5591)",
    )
    add_client_keys(parser)
    add_recording(parser)
    add("--screenshot", metavar="PNG", help="open no window, but save a picture of it and end")
    add(
        "--frames",
        type=int,
        default=30,
        metavar="N",
        help="the number of frames to wait for before the screenshot (30)",
    )
    add("--follow-parent", action="store_true", help=argparse.SUPPRESS)
    add("--pipe", type=int, help=argparse.SUPPRESS)
    parser.needs("--scheme --calibration --skip-checksum --false-alarm-rate --radar", "path")
    parser.excludes("--calibration --skip-checksum", "--radar")
    parser.needs("--frames", "--screenshot")
    parser.excludes("--server-key --client-key", "path")
