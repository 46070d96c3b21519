"""The options of `jpotdce bench`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """measure accuracy and speed on this machine

    Run benchmarks on simulated signals, and print a table for each part. Run nothing else
    meanwhile. Example: jpotdce bench steps --frames 50
    """
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help="what to measure (all). steps: time and accuracy of each scheme. scenes: accuracy "
        "on the shipped scenes. street, wideband: the wideband loop in real time. data: the "
        "users' SNR and bit errors. tracks: the tracker. scaling: time against antennas. "
        "solvers: the paper's pilot designers. link: the round trip to a worker process. "
        "capture: Frame Capture's throughput. rate: the highest frame rate that is held. "
        "display: redraws a second",
    )
    add(
        "--antennas",
        type=int,
        default=64,
        metavar="M",
        help="the number of antennas, in the parts whose scene does not fix it (64)",
    )
    add(
        "--frames",
        type=int,
        default=300,
        metavar="N",
        help="the number of frames behind each figure (300)",
    )
    add(
        "--seconds",
        type=float,
        default=5.0,
        metavar="S",
        help="the length of each real-time run in rate and wideband (5)",
    )
    add("--seed", type=int, default=0, metavar="S", help="the seed of the scenes and the noise (0)")
    add("--json", action="store_true", help="print a JSON line for each row, and nothing else")
