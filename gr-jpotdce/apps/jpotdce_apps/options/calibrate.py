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
    add("--range-m", type=float, metavar="M", help="of the reflector (wideband: measured)")
    add("--rcs-dbsm", type=float, metavar="DB", help="its cross-section, to tell the radar's reach")
    add("--empty", metavar="PATH", help="a recording with nothing before the array")
    add("--reflector", metavar="PATH", help="a recording of the reflector")
    add("--check", metavar="PATH", help="a recording of it at the second angle")
    live = parser.add_argument_group("without recordings, the emulated array is measured live")
    add_emulated(live)
    live.add_argument("--sample-rate-hz", type=float, default=250e3, metavar="HZ", help="(250k)")
    live.add_argument("--carrier-hz", type=float, default=0.0, metavar="HZ", help="(the scene's)")
    live.add_argument("--subcarriers", type=int, default=0, metavar="F", help="0 is narrowband (0)")
    live.add_argument("--ofdm", action="store_true", help="send narrowband pilots as OFDM")
    live.add_argument("--frames", type=int, default=60, metavar="N", help="of each scene (60)")
    live.add_argument("--keep", metavar="FOLDER", help="keep the three recordings here")
    parser.excludes(
        "--antennas --spacing-wavelengths --scene --seed --frames --keep "
        "--sample-rate-hz --carrier-hz --subcarriers --ofdm",
        "--empty --reflector",
    )
    parser.excludes("--ofdm", "--subcarriers")
