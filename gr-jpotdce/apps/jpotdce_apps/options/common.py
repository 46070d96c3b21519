"""Options that several commands share."""

import argparse

SCHEMES = "default, jpotdce, jpotdce-direct, jdsdr, jdrp, sd-sbi or sd-mlts"


def add_client_keys(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--server-key", metavar="FILE", help="a secured worker's public key")
    parser.add_argument("--client-key", metavar="FILE", help="this client's secret key")


def add_emulated(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--antennas", type=int, default=64, metavar="M", help="2 to 1024 (64)")
    add("--spacing-wavelengths", type=float, default=0.5, metavar="D", help="(0.5)")
    add("--scene", metavar="FILE", help="a TOML file, or a shipped scene such as street (bursts)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")


def add_recording(parser: argparse._ActionsContainer) -> None:
    radar = "a radar.toml, if the path is an FMCW radar's samples in .npy, .npz or .mat"
    parser.add_argument("--radar", metavar="FILE", help=radar)
    parser.add_argument("--scheme", metavar="NAME", help=f"instead of the live one: {SCHEMES}")
    parser.add_argument("--calibration", metavar="FILE", help="instead of the recorded one")
    parser.add_argument("--skip-checksum", action="store_true", help="do not verify the data")
    add_false_alarm_rate(parser, "the live run's")


def add_false_alarm_rate(parser: argparse._ActionsContainer, default: str) -> None:
    meaning = f"the share of frames of pure noise that may show a target ({default})"
    parser.add_argument("--false-alarm-rate", type=float, metavar="P", help=meaning)


def add_tracker_limits(parser: argparse._ActionsContainer, size: str, speed: str) -> None:
    add = parser.add_argument
    add("--largest-object-m", type=float, metavar="M", help=f"that the tracker expects ({size})")
    add("--top-speed-m-per-s", type=float, metavar="V", help=f"that the tracker expects ({speed})")
