"""The options of `jpotdce aoa`."""

import argparse

from jpotdce_apps.arguments import Parser
from jpotdce_apps.typed_numbers import band, channel_list, span


def describe(parser: Parser) -> None:
    """find the directions of unknown signals in a recording"""
    _files(parser.add_argument_group("files"))
    _array(parser.add_argument_group("the array, by default the file's or a half-wavelength line"))
    _signals(parser.add_argument_group("signals"))
    add = parser.add_argument
    add("--plot", metavar="FILE", help="draw the sources, or with --every their bearings over time")
    add("--json", action="store_true", help="print a JSON line for each result, and nothing else")
    parser.needs("--reference-angle-deg", "--reference")
    parser.needs("--reference-elevation-deg", "--reference")
    parser.needs("--sample-rate-hz", "--band-hz --every")
    parser.excludes("--carrier-hz", "--spacing-wavelengths --circle-radius-wavelengths")


def _files(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("files", nargs="+", metavar="FILE", help="SigMF, raw, .wav, .csv, .npy, .npz or .mat")
    add("--datatype", metavar="NAME", help="of raw files: ci16_le, cu8... (by ending, or cf32_le)")
    add("--antennas", type=int, metavar="M", help="how many each raw file interleaves (1)")
    add("--antenna-axis", type=int, metavar="AXIS", help="of a saved array (a matrix's shorter)")
    add("--variable", metavar="NAME", help="which array of an .npz or .mat, or several: rx0,rx1")
    add("--channels", type=channel_list, metavar="LIST", help="pick and order: 3,2,1,0 or 0:10")
    add("--skip-checksum", action="store_true", help="do not verify SigMF data")


def _array(group: argparse._ArgumentGroup) -> None:
    shape, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    shape("--spacing-wavelengths", type=float, metavar="D", help="of a line")
    shape("--spacing-m", type=float, metavar="M", help="the same in metres")
    shape("--circle-radius-wavelengths", type=float, metavar="R", help="channel 0 is at 0 degrees")
    shape("--circle-radius-m", type=float, metavar="R", help="the same in metres")
    shape("--positions", metavar="FILE", help="a CSV of x, y and any z in metres")
    add("--carrier-hz", type=float, metavar="HZ", help="for sizes in metres (the file's)")
    add("--reference", type=span, metavar="A:B", help="calibrate gains and phases on these samples")
    add("--reference-angle-deg", type=float, default=0.0, metavar="DEG", help="of their source (0)")
    add("--reference-elevation-deg", type=float, default=0.0, metavar="DEG", help="the same (0)")
    add("--calibration", metavar="FILE", help="from `jpotdce calibrate`")
    add("--array-error-db", type=float, default=-25.0, metavar="DB", help="misfit to allow (-25)")


def _signals(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--samples", type=span, metavar="A:B", help="use these samples (all)")
    add("--every", type=int, metavar="N", help="give a result for each N samples")
    add("--band-hz", type=band, metavar="A:B", help="use this band, as offsets from the carrier")
    add("--sample-rate-hz", type=float, metavar="HZ", help="(the file's)")
    add("--keep-dc", action="store_true", help="take the constant part for a carrier at the centre")
