"""The options of `jpotdce calibrate`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import add_emulated


def describe(parser: Parser) -> None:
    """measure the radios' delay, leakage and gains

    Write a calibration file with the radios' loop delay, the leakage from transmitters to
    receivers, and each channel's gain and phase. It is measured on an empty scene and on one
    reflector at two angles. Give recordings of those, or give none to calibrate the emulated array
    of a scene. Example: jpotdce calibrate --scene impaired
    """
    add = parser.add_argument
    add(
        "--output",
        "-o",
        default="calibration.json",
        metavar="FILE",
        help="the calibration file to write (calibration.json)",
    )
    add("--overwrite", action="store_true", help="replace an existing file")
    add(
        "--angle-deg",
        type=float,
        default=0.0,
        metavar="DEG",
        help="the reflector's angle from broadside, positive on antenna 0's side (0)",
    )
    add(
        "--check-angle-deg",
        type=float,
        metavar="DEG",
        help="the reflector's second angle, which shows whether the antennas are wired in order "
        "(on the emulator, 20 degrees from the first)",
    )
    add(
        "--range-m",
        type=float,
        metavar="M",
        help="the reflector's distance, which corrects for its curved wavefront (a wideband "
        "frame measures it)",
    )
    add(
        "--rcs-dbsm",
        type=float,
        metavar="DB",
        help="the reflector's radar cross-section; with it, results say out to what range a "
        "person could be detected",
    )
    add("--empty", metavar="PATH", help="a recording with nothing in front of the array")
    add("--reflector", metavar="PATH", help="a recording of the reflector at --angle-deg")
    add(
        "--check",
        metavar="PATH",
        help="a recording of the reflector at --check-angle-deg; it is optional",
    )
    live = parser.add_argument_group("without recordings, the emulated array is measured live")
    add_emulated(live)
    live.add_argument(
        "--sample-rate-hz",
        type=float,
        default=250e3,
        metavar="HZ",
        help="the sample rate of each antenna (the scene's, or 250k)",
    )
    live.add_argument(
        "--carrier-hz",
        type=float,
        default=0.0,
        metavar="HZ",
        help="the centre frequency (the scene's)",
    )
    live.add_argument(
        "--subcarriers",
        type=int,
        default=0,
        metavar="F",
        help="the number of OFDM subcarriers; 0 is a narrowband frame (the scene's, or 0)",
    )
    live.add_argument("--ofdm", action="store_true", help="send narrowband pilots as OFDM")
    live.add_argument(
        "--frames",
        type=int,
        default=60,
        metavar="N",
        help="the number of frames to record at each of the three steps (60)",
    )
    live.add_argument("--keep", metavar="FOLDER", help="keep the three recordings in this folder")
    parser.excludes(
        "--antennas --spacing-wavelengths --scene --seed --frames --keep "
        "--sample-rate-hz --carrier-hz --subcarriers --ofdm",
        "--empty --reflector",
    )
    parser.excludes("--ofdm", "--subcarriers")
