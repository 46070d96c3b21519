"""The round trip to a worker in another process."""

import contextlib
import math
import time
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import psutil

from jpotdce import InputError, Scheme, burst_scene
from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.messages import observation_message
from jpotdce.link.pool import WorkerPool
from jpotdce.link.wire import Message
from jpotdce_apps.benchmarks.core import Row
from jpotdce_apps.workers import POLL_MS, warm_worker

# Ten times the paper's array, which shows how the messages' size counts.
_LARGE_ARRAY_ANTENNAS = 640


def link(options: Namespace) -> Iterator[Row]:
    """Round trip over ZMQ on loopback, the worker's mathematics included, and its memory after"""
    with (
        warm_worker() as worker,
        contextlib.closing(
            WorkerPool([worker.endpoint], ClientKeys(), "default", math.inf)
        ) as pool,
    ):
        while not pool.ready:
            list(pool.poll(POLL_MS))
        for antennas, frames in {
            _LARGE_ARRAY_ANTENNAS: max(options.frames // 5, 1),
            options.antennas: options.frames,
        }.items():
            times = np.array([_frame(pool, antennas, [options.seed, n]) for n in range(frames)])
            memory_mb = psutil.Process(worker.process.pid).memory_info().rss / 2**20
            for stage, stage_times in enumerate(times.T, 1):
                median, tail = np.quantile(stage_times, [0.5, 0.99]).tolist()
                yield {
                    "antennas": antennas,
                    "stage": stage,
                    "median_ms": median,
                    "p99_ms": tail,
                    "worker_mb": memory_mb,
                }


def _frame(pool: WorkerPool, antennas: int, seed: list[int]) -> tuple[float, float]:
    """Return the round trips of one random frame's two stages, in milliseconds."""
    scheme, rng = Scheme("default", antennas), np.random.default_rng(seed)
    scene = burst_scene(scheme.array, rng)
    observation = scene.observe(scheme.search_pilots(1), rng)
    reply, first_ms = _ask(pool, observation_message(observation, stage=1))
    both = scene.observe_more(observation, reply.arrays["designed"], rng)
    return first_ms, _ask(pool, observation_message(both, stage=2))[1]


def _ask(pool: WorkerPool, request: Message) -> tuple[Message, float]:
    """Return a worker's reply to a request, and the round trip in milliseconds."""
    began = time.perf_counter()
    if pool.send(request, pool.ready):
        while not (replies := list(pool.poll(1000))):
            pass
        if (reply := replies[0][1]) and reply.kind == "result":
            return reply, 1e3 * (time.perf_counter() - began)
    raise InputError("the worker failed during the benchmark")
