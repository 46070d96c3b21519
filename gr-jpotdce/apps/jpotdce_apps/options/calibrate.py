"""The options of `jpotdce calibrate`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_emulated


def describe(parser: Parser) -> None:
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
    add_emulated(live)
    live.add_argument("--frames", type=int, default=60, metavar="N", help="of each scene (60)")
    live.add_argument("--keep", metavar="FOLDER", help="keep the three recordings here")
    parser.excludes(
        "--antennas --spacing-wavelengths --scene --seed --frames --keep", "--empty --reflector"
    )
