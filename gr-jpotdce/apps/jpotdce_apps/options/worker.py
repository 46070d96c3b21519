"""The options of `jpotdce worker`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """run the estimator as a server, for flowgraphs to use

    Start a worker: the process that takes each frame's observations over ZMQ, and returns the
    estimates and the next pilots. The demo and the blocks start their own, so you need this only to
    share a worker, or to run one on another machine.
    """
    add = parser.add_argument
    add(
        "--bind",
        metavar="ENDPOINT",
        help="the ZMQ address to listen on; port 0 picks a free one (tcp://127.0.0.1:5591)",
    )
    add(
        "--results-port",
        type=int,
        default=0,
        metavar="PORT",
        help="the port on which results are published for `jpotdce display` (a free one)",
    )
    add(
        "--key",
        metavar="FILE",
        help="encrypt all traffic with this secret key file from `jpotdce keys`",
    )
    add(
        "--allow",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="the public key files of the clients that may connect",
    )
    add(
        "--band",
        choices=("narrowband", "wideband"),
        help="at the start, compile the estimator only for frames without subcarriers "
        "(narrowband) or with them (wideband), which is quicker (both)",
    )
    add(
        "--insecure",
        action="store_true",
        help="listen on an address other than loopback without a key; anyone who can reach it "
        "can then use the worker",
    )
