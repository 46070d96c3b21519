"""The options of `jpotdce worker`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """serve estimates and pilots over ZMQ"""
    add = parser.add_argument
    add("--bind", metavar="ENDPOINT", help="(tcp://127.0.0.1:5591); port 0 picks a free one")
    add("--results-port", type=int, default=0, metavar="PORT", help="for displays (a free one)")
    add("--key", metavar="FILE", help="this worker's secret CURVE key")
    add(
        "--allow",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="clients' public keys",
    )
    add(
        "--band",
        choices=("narrowband", "wideband"),
        help="compile at the start for such frames alone (both)",
    )
    add("--insecure", action="store_true", help="listen beyond loopback without keys")
