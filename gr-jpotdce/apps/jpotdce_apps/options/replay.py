"""The options of `jpotdce replay`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_recording, add_tracker_limits


def describe(parser: Parser) -> None:
    """estimate again from a recording"""
    add = parser.add_argument
    add("path", help="either file of the recording, or their stem; or a radar's samples")
    add_recording(parser)
    add("--tracking", action=argparse.BooleanOptionalAction, help="(as live; on with --radar)")
    add_tracker_limits(parser, "the live run's", "the live run's")
    add("--csv", metavar="FILE", help="write a row for each detection and track")
    add("--plot", metavar="FILE", help="draw the detections and tracks")
    add("--symbols", metavar="STEM", help="write each user's data to STEM-0.cf32 and so on")
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")
    parser.excludes("--calibration --skip-checksum --symbols", "--radar")
