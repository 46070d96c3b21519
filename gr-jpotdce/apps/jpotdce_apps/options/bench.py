"""The options of `jpotdce bench`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """measure accuracy and speed on this machine"""
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help="steps, scenes, street, wideband, data, tracks, scaling, solvers, link, capture, "
        "rate or display (all)",
    )
    add("--antennas", type=int, default=64, metavar="M", help="(64)")
    add("--frames", type=int, default=300, metavar="N", help="for each figure (300)")
    add("--seconds", type=float, default=5.0, metavar="S", help="of each real-time run (5)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--json", action="store_true", help="print a JSON line for each row, and nothing else")
