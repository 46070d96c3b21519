"""The options of `jpotdce keys`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """make a key pair, to reach a worker on another machine

    Make a pair of CURVE keys, with which ZMQ encrypts the link to a `jpotdce worker`. Make one pair
    for the worker and one for each client.
    """
    parser.add_argument(
        "name", help="write the public key to NAME.key and the secret one to NAME.key_secret"
    )
