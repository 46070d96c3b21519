"""What tracking gives on the shipped square, with the feedback and without."""

import itertools
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jpotdce import Scheme, Tracker
from jpotdce.link.messages import read_observation
from jpotdce.link.wire import Message
from jpotdce.model.estimate import CaveatWarning
from jpotdce.results.track_score import TrackScore
from jpotdce.tracking.report import described
from jpotdce_apps.arguments import build_parser
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.demo_settings import loop_settings
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.workers import warm_worker

# name: the demo's options
_LEVELS = {"as shipped": "", "faint": "--snr-db -18"}


def tracks(options: Namespace) -> Iterator[Row]:
    """The square's movers in lockstep: the tracker behind blind estimates, and with feedback"""
    warnings.simplefilter("ignore", CaveatWarning)
    with warm_worker("wideband") as worker:
        for level, words in _LEVELS.items():
            command = f"demo --scene square --lockstep --seed {options.seed} {words}"
            settings = loop_settings(
                build_parser().parse_args(command.split()), [worker.endpoint], 0
            )
            for feedback in (False, True):
                link = (settings.link or {}) | {"tracking": feedback}
                row = _run(replace(settings, link=link), options.frames, feedback)
                yield {"level": level, "feedback": "with" if feedback else "without"} | row


def _run(settings: LoopSettings, frames: int, feedback: bool) -> Row:
    """Return the tracks' errors: of the loop's own tracker, or of one that feeds nothing back."""
    scheme, score = Scheme("default", settings.antennas), TrackScore(movers_only=True)
    tracker, seconds = Tracker(scheme), []
    with Loop(settings) as loop:
        for result in itertools.islice(filter(None, loop.results()), frames):
            record = result.fields["record"]
            if not feedback and record["status"] != "dropped":
                both = read_observation(Message("observation", result.fields, result.arrays))
                first = scheme.estimate(both.first_pilots(settings.layout.search_pilots))
                final, began = scheme.estimate(both, start=first), time.thread_time()
                found = tracker.update(final, result.fields["start_s"])
                seconds.append(time.thread_time() - began)
                record = record | {"tracks": [described(track) for track in found]}
            score.add(record)
    place, velocity = score.errors_95()
    return {
        "missed": 1 - score.found / max(score.objects, 1),
        "false": score.false / max(score.found + score.false, 1),
        "switches": score.switches,
        "error_95_m": place,
        "error_95_m_per_s": velocity,
        "in_ellipse": score.in_ellipse / max(score.found, 1),
        "update_ms": 1e3 * float(np.median(seconds)) if seconds else None,
    }
