"""The options of `jpotdce study`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import SCHEMES

_PRESETS = "the paper's sweeps in minutes or in hours, or one factor at a time (quick)"
_SCHEMES = (
    f"genie, {SCHEMES}, or an installed one; SCHEME+DESIGNER@SEARCH, as in jdrp+shaped@chirp, "
    "changes its pilots (the preset's)"
)


def describe(parser: Parser) -> None:
    """reproduce the paper's figures"""
    add = parser.add_argument
    add("--preset", choices=("quick", "full", "factors"), default="quick", help=_PRESETS)
    add("--output", "-o", default="study", metavar="FOLDER", help="run again to resume (study)")
    add("--trials", type=int, metavar="N", help="scenes for each point (the preset's)")
    add("--schemes", nargs="+", metavar="NAME", help=_SCHEMES)
    add(
        "--channel",
        metavar="NAME",
        help="bursts, clusters, cdl-a to cdl-e (quick: bursts; or cdl-c)",
    )
    add("--pilots", type=int, default=1, metavar="P", help="in each stage (1)")
    add("--snrs-db", type=float, nargs="+", metavar="DB", help="to sweep (the preset's)")
    add(
        "--ratios", type=float, nargs="+", metavar="R", help="common ratios to sweep (the preset's)"
    )
    add("--rays", action="store_true", help="give each CDL cluster its 20 rays")
    add("--antennas", type=int, default=64, metavar="M", help="(64)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--jobs", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.excludes("--jobs", "--scheduler")
