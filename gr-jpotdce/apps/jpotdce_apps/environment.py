"""Where the installation keeps its files, and what to do about a missing part."""

import os
import subprocess
import sys
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

REMEDIES = {
    "gnuradio": (
        "GNU Radio 3.10 is not in this Python. Install it (apt install gnuradio), and make "
        "the venv from the system's Python with --system-site-packages"
    ),
    "numpy": (
        "GNU Radio was built for another NumPy than the one in this venv. "
        "Go back to the system's: pip uninstall numpy"
    ),
    "pyqtgraph": "the display needs pyqtgraph and Qt: pip install pyqtgraph PyQt5",
    "distributed": "--scheduler needs Dask: pip install 'dask[distributed]'",
}
_ALIASES = {"pmt": "gnuradio", "PyQt5": "pyqtgraph", "dask": "distributed"}


def remedy_for(error: ImportError) -> str:
    """Return what to install or change to mend a failed import."""
    package = (error.name or "").partition(".")[0]
    package = _ALIASES.get(package, package)
    if "numpy" in str(error).lower() and not isinstance(error, ModuleNotFoundError):
        package = "numpy"
    elif "PyQt" in str(error):
        package = "pyqtgraph"
    return REMEDIES.get(package, f"{error}; `jpotdce doctor` checks the installation")


def _shared(in_checkout: str, installed: str, witness: str) -> Path:
    """Return a data folder, in a checkout or an installation, that holds the file `witness`."""
    places = [_PACKAGE.parents[2] / in_checkout] if len(_PACKAGE.parents) > 2 else []
    places += [folder / "share" / installed for folder in _PACKAGE.parents]
    return next(
        (place for place in places if (place / witness).is_file()),
        Path(sys.prefix, "share", installed),
    )


def blocks_folder() -> Path:
    return _shared("gr-jpotdce/grc", "gnuradio/grc/blocks", "jpotdce_worker_link.block.yml")


def flowgraphs_folder() -> Path:
    return _shared("flowgraphs", "jpotdce/flowgraphs", "emulated.grc")


def grc_environment() -> dict[str, str]:
    """Return the environment variables with which Companion finds our blocks."""
    paths = [str(blocks_folder()), os.environ.get("GRC_BLOCKS_PATH", "")]
    return os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}


def has_screen() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return False
    return sys.platform != "linux" or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )


def qt_problem() -> str:
    """Return why no window can open, or nothing. Qt aborts on a bad screen, so ask in a child."""
    program = "from jpotdce_apps.display.qt import application; application()"
    probe = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    lines = probe.stderr.strip().splitlines() or ["Qt failed"]
    return "" if probe.returncode == 0 else lines[-1 if lines[0].startswith("Traceback") else 0]
