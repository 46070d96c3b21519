"""The options of `jpotdce display`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_client_keys, add_recording


def describe(parser: Parser) -> None:
    """watch a running worker, or play a recording"""
    add = parser.add_argument
    add("path", nargs="?", help="a recording to play")
    add("--worker", action="append", metavar="ENDPOINT", help="(tcp://127.0.0.1:5591); may repeat")
    add_client_keys(parser)
    add_recording(parser)
    add("--screenshot", metavar="PNG", help="save the window once it has --frames frames, and end")
    add("--frames", type=int, default=30, metavar="N", help="(30)")
    add("--follow-parent", action="store_true", help=argparse.SUPPRESS)
    add("--pipe", type=int, help=argparse.SUPPRESS)
    parser.needs("--scheme --calibration --skip-checksum --false-alarm-rate --radar", "path")
    parser.excludes("--calibration --skip-checksum", "--radar")
    parser.needs("--frames", "--screenshot")
    parser.excludes("--server-key --client-key", "path")
