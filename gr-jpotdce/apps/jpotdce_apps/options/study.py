"""The options of `jpotdce study`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import SCHEMES


def describe(parser: Parser) -> None:
    """reproduce the paper's figures"""
    add = parser.add_argument
    add("--preset", choices=("quick", "full"), default="quick", help="minutes, or hours (quick)")
    add("--output", "-o", default="study", metavar="FOLDER", help="run again to resume (study)")
    add("--trials", type=int, metavar="N", help="scenes for each point (the preset's)")
    add("--schemes", nargs="+", metavar="NAME", help=f"(all): genie, {SCHEMES}")
    add("--channel", metavar="NAME", help="bursts, or cdl-a to cdl-e (quick: bursts; full: cdl-c)")
    add("--rays", action="store_true", help="give each CDL cluster its 20 rays")
    add("--antennas", type=int, default=64, metavar="M", help="(64)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--jobs", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.excludes("--jobs", "--scheduler")
