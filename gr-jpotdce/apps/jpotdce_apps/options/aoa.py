"""The options of `jpotdce aoa`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.typed_numbers import channel_list, span


def describe(parser: Parser) -> None:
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
