"""The options of `jpotdce keys`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """make a CURVE key pair"""
    parser.add_argument("name", help="writes NAME.key and NAME.key_secret")
