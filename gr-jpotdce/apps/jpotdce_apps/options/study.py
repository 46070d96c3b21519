"""The options of `jpotdce study`."""

from jpotdce_apps.arguments import Parser
from jpotdce_apps.options.common import SCHEMES


def describe(parser: Parser) -> None:
    """reproduce the paper's figures, or compare schemes on a scene

    Run Monte Carlo trials of several schemes (estimators, each with its pilots) on the same scenes
    and noise, and write figures and CSV tables. Example: jpotdce study --scene square
    """
    add = parser.add_argument
    add(
        "--preset",
        choices=("quick", "full", "factors"),
        default="quick",
        help="quick: the paper's sweeps, in minutes. full: the same with more scenes, in hours. "
        "factors: every pairing of estimator and pilots (quick)",
    )
    add(
        "--scene",
        metavar="FILE",
        help="in place of a preset, track this TOML file or shipped scene with each scheme",
    )
    add(
        "--frames",
        type=int,
        default=40,
        metavar="N",
        help="the number of frames in each run of --scene (40)",
    )
    add(
        "--calibration",
        metavar="FILE",
        help="correct the scene's radios with this file from `jpotdce calibrate`",
    )
    add(
        "--output",
        "-o",
        default="study",
        metavar="FOLDER",
        help="the folder for the figures and tables; the same command resumes the study there "
        "(study)",
    )
    add(
        "--trials",
        type=int,
        metavar="N",
        help="the number of random trials at each point of a sweep (the preset's; 5 with --scene)",
    )
    add(
        "--schemes",
        nargs="+",
        metavar="NAME",
        help=f"the schemes to compare: {SCHEMES}; genie, which designs its pilots from the true "
        "scene; or an installed plug-in. SCHEME+DESIGNER@SEARCH, as in jdrp+shaped@chirp, "
        "replaces a scheme's Stage 2 and Stage 1 pilots (the preset's; default and sd-mlts "
        "with --scene)",
    )
    add(
        "--channel",
        metavar="NAME",
        help="the kind of random scene: bursts (evenly spaced clusters), clusters (irregular "
        "ones), or 3GPP's cdl-a to cdl-e (bursts for quick, else cdl-c)",
    )
    add(
        "--pilots",
        type=int,
        default=1,
        metavar="P",
        help="the number of pilots in each of a frame's two stages (1)",
    )
    add(
        "--snrs-db",
        type=float,
        nargs="+",
        metavar="DB",
        help="the SNRs to sweep, per antenna and pilot (the preset's; or the scene's own, and 6 "
        "and 12 dB less)",
    )
    add(
        "--ratios",
        type=float,
        nargs="+",
        metavar="R",
        help="the common ratios to sweep: the share of scatterers, 0 to 1, that are both a radar "
        "target and an uplink path (the preset's)",
    )
    add("--rays", action="store_true", help="give each CDL cluster its 20 rays")
    add(
        "--antennas",
        type=int,
        default=64,
        metavar="M",
        help="the number of antennas (the scene's, or 64)",
    )
    add("--seed", type=int, default=0, metavar="S", help="the seed of the scenes and the noise (0)")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="the number of processes on this machine (one for each core)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster whose scheduler has this address",
    )
    parser.excludes("--jobs", "--scheduler")
    parser.excludes("--preset --channel --pilots --ratios --rays", "--scene")
    parser.needs("--frames --calibration", "--scene")
