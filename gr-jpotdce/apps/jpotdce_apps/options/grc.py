"""The options of `jpotdce grc`."""

from jpotdce_apps.arguments import Parser


def describe(parser: Parser) -> None:
    """open GNU Radio Companion with the blocks in place

    Open a flowgraph in GNU Radio Companion, which then finds the JPOTDCE blocks and runs flowgraphs
    with this Python.
    """
    add = parser.add_argument
    add(
        "flowgraphs",
        nargs="*",
        metavar="FILE",
        help="a .grc file, or the name of an example, which is first copied to the current "
        "folder (emulated_qt)",
    )
    add(
        "--compile",
        metavar="FOLDER",
        help="do not open Companion, but generate the flowgraph's Python in this folder",
    )
