"""The options of `jpotdce aoa`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.typed_numbers import band, channel_list, span


def describe(parser: Parser) -> None:
    """find the directions of unknown signals in a recording

    Estimate how many signals a multi-antenna recording holds, and print the direction of each. No
    pilots are needed. A line's angles are from broadside, positive on antenna 0's side. Real
    receivers have unknown phases, so give --reference or --calibration. Example: jpotdce aoa
    rx*.dat --spacing-m 16.4cm --carrier-hz 916M
    """
    _files(parser.add_argument_group("files"))
    _array(parser.add_argument_group("the array, by default the file's or a half-wavelength line"))
    _signals(parser.add_argument_group("signals"))
    add = parser.add_argument
    add(
        "--plot",
        metavar="FILE",
        help="save a plot of the sources, or with --every of their bearings over time, as .png, "
        ".pdf or .svg",
    )
    add("--json", action="store_true", help="print a JSON line for each result, and nothing else")
    parser.needs("--reference-angle-deg", "--reference")
    parser.needs("--reference-elevation-deg", "--reference")
    parser.needs("--sample-rate-hz", "--band-hz --every")
    parser.excludes("--carrier-hz", "--spacing-wavelengths --circle-radius-wavelengths")


def _files(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="the recordings, in the antennas' order: SigMF, raw IQ, .wav, .csv, .npy, .npz or "
        ".mat",
    )
    add(
        "--datatype",
        metavar="NAME",
        help="the sample type of raw files, by its SigMF name, such as ci16_le or cu8 (from the "
        "file's ending, or cf32_le)",
    )
    add(
        "--antennas",
        type=int,
        metavar="M",
        help="the number of antennas that each raw file interleaves (1)",
    )
    add(
        "--antenna-axis",
        type=int,
        metavar="AXIS",
        help="the axis of a saved array that holds the antennas (a matrix's shorter axis)",
    )
    add(
        "--variable",
        metavar="NAME",
        help="the array to read from an .npz or .mat file, or one for each antenna, as in rx0,rx1",
    )
    add(
        "--channels",
        type=channel_list,
        metavar="LIST",
        help="the channels to use, in the array's order, as in 3,2,1,0 or 0:10 (all)",
    )
    add("--skip-checksum", action="store_true", help="do not verify the checksum of SigMF data")


def _array(group: argparse._ArgumentGroup) -> None:
    shape, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    shape(
        "--spacing-wavelengths",
        type=float,
        metavar="D",
        help="the antennas are on a line, this far apart",
    )
    shape("--spacing-m", type=float, metavar="M", help="the same in metres")
    shape(
        "--circle-radius-wavelengths",
        type=float,
        metavar="R",
        help="the antennas are on a circle of this radius, counter-clockwise from channel 0 at 0 "
        "degrees",
    )
    shape("--circle-radius-m", type=float, metavar="R", help="the same in metres")
    shape(
        "--positions",
        metavar="FILE",
        help="a CSV file with a row for each antenna: x, y and optionally z, in metres",
    )
    add(
        "--carrier-hz",
        type=float,
        metavar="HZ",
        help="the centre frequency, which turns metres into wavelengths (the file's)",
    )
    add(
        "--reference",
        type=span,
        metavar="A:B",
        help="calibrate the receivers' gains and phases on samples A to B, which must hold one "
        "source in a known direction",
    )
    add(
        "--reference-angle-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="the angle of that source (0)",
    )
    add(
        "--reference-elevation-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="the elevation of that source (0)",
    )
    add(
        "--calibration",
        metavar="FILE",
        help="correct the receivers with this file from `jpotdce calibrate`",
    )
    add(
        "--array-error-db",
        type=float,
        default=-25.0,
        metavar="DB",
        help="the power by which the array departs from an ideal one, relative to the signal; "
        "raise it if a strong source brings false weak ones (-25)",
    )


def _signals(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--samples", type=span, metavar="A:B", help="use only samples A to B (all)")
    add("--every", type=int, metavar="N", help="give a result for every N samples (one for all)")
    add(
        "--band-hz",
        type=band,
        metavar="A:B",
        help="use only this band, given as offsets from the carrier, as in -200k:100k (all)",
    )
    add(
        "--sample-rate-hz",
        type=float,
        metavar="HZ",
        help="the sample rate, for --band-hz and for the times of --every (the file's)",
    )
    add(
        "--keep-dc",
        action="store_true",
        help="take a constant in the samples for a carrier at the centre frequency, and never "
        "for the receivers' DC offset",
    )
