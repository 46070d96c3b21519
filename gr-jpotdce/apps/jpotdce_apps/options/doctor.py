"""The options of `jpotdce doctor`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """check the installation"""
