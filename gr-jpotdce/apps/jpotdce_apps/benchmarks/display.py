"""How often the window can be redrawn."""

import time
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from jpotdce import Scheme, burst_scene
from jpotdce.link.views import view_message
from jpotdce.link.wire import Message
from jpotdce.results.record import frame_record
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.display.history import KEPT_FRAMES
from jpotdce_apps.display.qt import application
from jpotdce_apps.display.sources import ResultSource
from jpotdce_apps.display.window import DisplayWindow


def display(options: Namespace) -> Iterator[Row]:
    """Redraws at 1280 by 720, offscreen, each of a new frame and with the waterfall full"""
    scheme, rng = Scheme("default", options.antennas), np.random.default_rng(options.seed)
    scene = burst_scene(scheme.array, rng)

    def result(frame: int) -> Message:
        observation = scene.observe(scheme.search_pilots(1), rng)
        first = scheme.estimate(observation)
        both = scene.observe_more(observation, scheme.design_pilots(observation, first), rng)
        final = scheme.estimate(both, first)
        record = frame_record(frame, "designed", False, final, scene)
        return view_message(record, scheme.array, both, 1, (first, final))

    results = [result(frame) for frame in range(KEPT_FRAMES + options.frames)]
    qt, source = application(offscreen=True), ResultSource(results[:KEPT_FRAMES])
    window = DisplayWindow(source)
    window.show()
    window.refresh()
    qt.processEvents()
    began = time.perf_counter()
    for each in results[KEPT_FRAMES:]:
        source._results.append(each)
        window.refresh()
        qt.processEvents()  # the plots ask for their repaint...
        qt.processEvents()  # ...and get it
    yield {
        "antennas": options.antennas,
        "redraws_a_second": options.frames / (time.perf_counter() - began),
    }
    window.close()
