"""The options of `jpotdce replay`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_recording, add_tracker_limits


def describe(parser: Parser) -> None:
    """estimate again from a recording, or from an FMCW radar's samples

    Detect and track the targets in a recording from `jpotdce demo --record` or the Recorder block,
    and print the results. It needs no GNU Radio. Example: jpotdce replay run --plot run.png
    """
    add = parser.add_argument
    add(
        "path",
        help="the .sigmf-meta or .sigmf-data file, or their path without the ending; with "
        "--radar, the radar's samples",
    )
    add_recording(parser)
    add(
        "--tracking",
        action=argparse.BooleanOptionalAction,
        help="follow objects from frame to frame (as the recorded run did; on with --radar)",
    )
    add_tracker_limits(parser, "the recorded run's", "the recorded run's")
    add("--csv", metavar="FILE", help="write a table with a row for each detection and track")
    add(
        "--plot",
        metavar="FILE",
        help="save a plot of the detections and tracks, as .png, .pdf or .svg",
    )
    add(
        "--symbols",
        metavar="STEM",
        help="write each user's received data symbols to STEM-0.cf32, STEM-1.cf32 and so on",
    )
    add("--json", action="store_true", help="print a JSON line for each frame, and nothing else")
    parser.excludes("--calibration --skip-checksum --symbols", "--radar")
