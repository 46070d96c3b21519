"""The options of `jpotdce doctor`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """check the installation

    Check Python, GNU Radio, Qt, the solvers and Companion's blocks, and print a remedy for each
    that fails.
    """
