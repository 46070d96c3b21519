"""The options of `jpotdce grc`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """open GNU Radio Companion with the blocks in place"""
    add = parser.add_argument
    add("flowgraphs", nargs="*", metavar="FILE", help="a path, or an example's name (emulated_qt)")
    add("--compile", metavar="FOLDER", help="run grcc instead, and write the Python there")
