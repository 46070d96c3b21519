"""Speed in GNU Radio."""

import itertools
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
import psutil
from gnuradio import blocks, gr, jpotdce
from gnuradio.jpotdce._ports import from_pdu, log, to_pdu
from gnuradio.jpotdce._stream import buffer_items, vectors

from jpotdce import FrameLayout, Scheme
from jpotdce.link.messages import burst_message
from jpotdce.model.scene import complex_noise
from jpotdce.radio.schedule import Burst
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.loop import Loop, LoopSettings
from jpotdce_apps.workers import warm_worker

# The frame rates that are tried with the whole stream.
_RATES_HZ = (20, 50, 65, 80, 100, 125, 160)
# Those for slots alone. The last is the most that a frame with the short gap has room for.
_SLOTS_RATES_HZ = (40, 60, 80, 100, 120, 140, 160)
# With slots alone, the rates up to this are tried even after one has failed.
_GOAL_HZ = 120
# The sample rate with slots alone, at which the pilots leave most of a short frame free.
_FAST_SAMPLE_RATE_HZ = 1e6
# The stage gap of the third series, which brings Stage 2 forward.
_SHORT_GAP_S = 0.005
# A rate is held if this share of the frames had their designed pilots in time.
_HELD_SHARE = 0.99
# The frames must also have come at this share of the rate, or more.
_HELD_RATE_SHARE = 0.98
_MOST_CAPTURED = 500  # frame capture remembers a limited number of bursts ahead
_CAPTURE_LAYOUT = FrameLayout(frame_rate_hz=50)


def rate(options: Namespace) -> Iterator[Row]:
    """The emulated loop in real time; a rate is held with 99% designed, and on time"""
    with warm_worker() as worker:
        link = {"endpoints": worker.endpoint, "start_worker": False}
        whole = LoopSettings(options.antennas, seed=options.seed, link=link)
        fast = FrameLayout(_FAST_SAMPLE_RATE_HZ, burst_per_pilot=True)
        for settings in (
            whole,
            replace(whole, layout=fast, slots_only=True),
            replace(whole, layout=replace(fast, stage_gap_s=_SHORT_GAP_S), slots_only=True),
        ):
            yield from _rising_rates(settings, options.seconds)


def _rising_rates(settings: LoopSettings, seconds: float) -> Iterator[Row]:
    """Yield a row for each frame rate, up to the first that is not held."""
    for rate_hz in _SLOTS_RATES_HZ if settings.slots_only else _RATES_HZ:
        layout = replace(settings.layout, frame_rate_hz=rate_hz)
        row = _in_real_time(replace(settings, layout=layout), seconds)
        yield row
        if not row["held"] and (not settings.slots_only or rate_hz >= _GOAL_HZ):
            return


def _in_real_time(settings: LoopSettings, seconds: float) -> Row:
    """Run the loop, and return its rate, turnaround and memory growth after the first quarter."""
    layout, rate_hz = settings.layout, settings.layout.frame_rate_hz
    frames, done, turnarounds = max(round(seconds * rate_hz), 4), 0, []
    with Loop(settings) as loop:
        for count, result in enumerate(itertools.islice(filter(None, loop.results()), frames)):
            done += result.fields["record"]["status"] == "done"
            turnarounds.append(result.fields["loop"]["turnaround_ms"] or np.nan)
            if count == frames // 4:
                began, memory = time.monotonic(), psutil.Process().memory_info().rss
        reached_hz = (count - frames // 4) / (time.monotonic() - began)
        growth_mb = (psutil.Process().memory_info().rss - memory) / 2**20
    return {
        "stream": "slots only" if settings.slots_only else "whole",
        "sample_rate_hz": round(layout.sample_rate_hz),
        "stage_gap_s": layout.stage_gap_s,
        "frame_rate_hz": round(rate_hz),
        "reached_hz": reached_hz,
        "designed": done / frames,
        "turnaround_ms": float(np.nanmedian(turnarounds)) if done else None,
        "growth_mb": growth_mb,
        "held": done >= _HELD_SHARE * frames and reached_hz >= _HELD_RATE_SHARE * rate_hz,
    }


class _PassThrough(gr.sync_block):
    def __init__(self, antennas: int) -> None:
        super().__init__(name="Pass Through", in_sig=vectors(antennas), out_sig=vectors(antennas))
        self.set_min_output_buffer(0, buffer_items(antennas))

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        output_items[0][:] = input_items[0]
        return len(output_items[0])


def capture(options: Namespace) -> Iterator[Row]:
    """Samples a second from memory, in frames of 5,000, beside a block that only copies"""
    antennas, layout = options.antennas, _CAPTURE_LAYOUT
    frames, pilots = (
        min(options.frames, _MOST_CAPTURED),
        Scheme("default", antennas).search_pilots(),
    )

    graph, head = _noise_source(options, frames)
    copier = _PassThrough(antennas)
    graph.connect(head, copier, blocks.null_sink(8 * antennas))
    copied = _megasamples_a_second(graph, frames, copier, [])
    yield _capture_row(copier, copied, copied, None)

    graph, head = _noise_source(options, frames)
    block, store = jpotdce.frame_capture(antennas, layout), blocks.message_debug()
    graph.connect(head, block)
    graph.msg_connect(block, "observations", store, "store")
    sent = [
        to_pdu(burst_message(Burst(frame, frame * layout.frame_samples, kind, pilots)))
        for frame in range(frames)
        for kind in ("search", "designed")
    ]
    captured = _megasamples_a_second(graph, frames, block, sent)
    stages = (from_pdu(store.get_message(n)) for n in range(store.num_messages()))
    yield _capture_row(block, captured, copied, sum("sent" in s.arrays for s in stages) // 2)


def _noise_source(options: Namespace, frames: int) -> tuple[Any, Any]:
    """Return a flowgraph that plays so many frames of noise, and its last block."""
    antennas, length = options.antennas, _CAPTURE_LAYOUT.frame_samples
    noise = complex_noise(np.random.default_rng(options.seed), length * antennas)
    source = blocks.vector_source_c(noise.tolist(), True, antennas)
    graph, head = gr.top_block(), blocks.head(8 * antennas, frames * length)
    for feeder in (source, head):
        feeder.set_min_output_buffer(0, buffer_items(antennas))
    graph.connect(source, head)
    return graph, head


def _megasamples_a_second(graph: Any, frames: int, block: Any, sent: list[Any]) -> float:
    """Run a flowgraph to its end, with `sent` posted to `block`, and return its throughput."""
    began = time.perf_counter()
    log.disabled = True  # it would miss time tags, but this stream does begin at zero
    graph.start()
    for announcement in sent:
        block.to_basic_block()._post(pmt.intern("sent"), announcement)
    graph.wait()
    log.disabled = False
    return frames * _CAPTURE_LAYOUT.frame_samples / (time.perf_counter() - began) / 1e6


def _capture_row(block: Any, megasamples: float, copied: float, whole: int | None) -> Row:
    return {
        "block": block.name(),
        "megasamples_a_second": megasamples,
        "ratio": megasamples / copied,
        "whole_frames": whole,
    }
