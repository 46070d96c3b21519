"""The options of `jpotdce study`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import SCHEMES

_PRESETS = "the paper's sweeps in minutes or in hours, or one factor at a time (quick)"
_SCHEMES = (
    f"genie, {SCHEMES}, or an installed one; SCHEME+DESIGNER@SEARCH, as in jdrp+shaped@chirp, "
    "changes its pilots (the preset's; default and sd-mlts on a scene)"
)


def describe(parser: Parser) -> None:
    """reproduce the paper's figures, or compare schemes on a scene"""
    add = parser.add_argument
    add("--preset", choices=("quick", "full", "factors"), default="quick", help=_PRESETS)
    add("--scene", metavar="FILE", help="track this TOML file or shipped scene, and not a preset")
    add("--frames", type=int, default=40, metavar="N", help="in each run of the scene (40)")
    add("--calibration", metavar="FILE", help="of the scene's array, from `jpotdce calibrate`")
    add("--output", "-o", default="study", metavar="FOLDER", help="run again to resume (study)")
    add("--trials", type=int, metavar="N", help="scenes for each point (the preset's, or 5 runs)")
    add("--schemes", nargs="+", metavar="NAME", help=_SCHEMES)
    add(
        "--channel",
        metavar="NAME",
        help="bursts, clusters, cdl-a to cdl-e (quick: bursts; or cdl-c)",
    )
    add("--pilots", type=int, default=1, metavar="P", help="in each stage (1)")
    add(
        "--snrs-db",
        type=float,
        nargs="+",
        metavar="DB",
        help="to sweep (the preset's, or up to the scene's)",
    )
    add(
        "--ratios", type=float, nargs="+", metavar="R", help="common ratios to sweep (the preset's)"
    )
    add("--rays", action="store_true", help="give each CDL cluster its 20 rays")
    add("--antennas", type=int, default=64, metavar="M", help="(the scene's, or 64)")
    add("--seed", type=int, default=0, metavar="S", help="(0)")
    add("--jobs", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.excludes("--jobs", "--scheduler")
    parser.excludes("--preset --channel --pilots --ratios --rays", "--scene")
    parser.needs("--frames --calibration", "--scene")
