"""Options that several commands share."""

import argparse

SCHEMES = "default, jpotdce, jpotdce-direct, jdsdr, jdrp, sd-sbi or sd-mlts"


def add_client_keys(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--server-key",
        metavar="FILE",
        help="the public key file of a worker that was started with --key",
    )
    parser.add_argument(
        "--client-key",
        metavar="FILE",
        help="your secret key file from `jpotdce keys`, whose public half that worker allows",
    )


def add_emulated(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add(
        "--antennas",
        type=int,
        default=64,
        metavar="M",
        help="the number of antennas, 2 to 1024 (the scene's, or 64)",
    )
    add(
        "--spacing-wavelengths",
        type=float,
        default=0.5,
        metavar="D",
        help="the distance between neighbouring antennas (the scene's, or 0.5)",
    )
    add(
        "--scene",
        metavar="FILE",
        help="a TOML file of targets and users, or the name of a shipped scene, such as square, "
        "street or walkers (random clusters of targets)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the seed of the noise, and of whatever is random in the scene (0)",
    )


def add_recording(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--radar",
        metavar="FILE",
        help="read the path as an FMCW radar's samples in .npy, .npz or .mat, with the settings "
        "in this TOML file; leave it out to be shown a template",
    )
    parser.add_argument(
        "--scheme",
        metavar="NAME",
        help=f"estimate with this scheme: {SCHEMES} (the recorded run's)",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="apply this calibration file (the one in the recording)",
    )
    parser.add_argument(
        "--skip-checksum", action="store_true", help="do not verify the recording's checksum"
    )
    add_false_alarm_rate(parser, "the recorded run's")


def add_false_alarm_rate(parser: argparse._ActionsContainer, default: str) -> None:
    parser.add_argument(
        "--false-alarm-rate",
        type=float,
        metavar="P",
        help="the detection threshold, as the probability that a frame of pure noise shows a "
        f"target; lower it for fewer false targets ({default})",
    )


def add_tracker_limits(parser: argparse._ActionsContainer, size: str, speed: str) -> None:
    add = parser.add_argument
    add(
        "--largest-object-m",
        type=float,
        metavar="M",
        help="the length of the longest object that the tracker should expect; lower it if a "
        f"group of people is tracked as one vehicle ({size})",
    )
    add(
        "--top-speed-m-per-s",
        type=float,
        metavar="V",
        help=f"the highest speed that the tracker should expect ({speed})",
    )
