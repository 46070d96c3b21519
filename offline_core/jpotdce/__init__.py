"""Joint pilot optimization, target detection and channel estimation: NumPy in, NumPy out.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from jpotdce.calibration.file import Calibration
from jpotdce.captures.foreign import Capture, read_capture
from jpotdce.checks import InputError
from jpotdce.model.array import LinearArray
from jpotdce.model.cdl import cdl_scene
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.frame import FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.model.scene import Scene, burst_scene
from jpotdce.model.wideband_scene import wideband_scene
from jpotdce.passive.sources import Source, find_sources
from jpotdce.pilots.fisher import FisherMatrix, crb, equivalent_fisher_matrix, fisher_matrix
from jpotdce.pilots.problem import PilotDesign, PilotProblem
from jpotdce.pilots.wideband_bound import wideband_crb
from jpotdce.recordings.reader import RecordedFrame, Recording
from jpotdce.results.scoring import Score, score
from jpotdce.scheme import SCHEME_NAMES, Scheme
from jpotdce.tracking.report import Track
from jpotdce.tracking.tracker import Tracker

__all__ = [
    "SCHEME_NAMES",
    "Calibration",
    "Capture",
    "Detection",
    "Estimate",
    "FisherMatrix",
    "FrameLayout",
    "InputError",
    "LinearArray",
    "Observation",
    "PilotDesign",
    "PilotProblem",
    "RecordedFrame",
    "Recording",
    "Scene",
    "Scheme",
    "Score",
    "Source",
    "Track",
    "Tracker",
    "burst_scene",
    "cdl_scene",
    "crb",
    "equivalent_fisher_matrix",
    "find_sources",
    "fisher_matrix",
    "read_capture",
    "score",
    "wideband_crb",
    "wideband_scene",
]
