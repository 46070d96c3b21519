"""What several test files share."""

import contextlib
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from jpotdce.link.worker import Worker

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
SCENES = ROOT / "flowgraphs" / "scenes"
JPOTDCE = [sys.executable, "-m", "jpotdce_apps"]


def run(*arguments, check=True, **options):
    command = [*JPOTDCE, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == check, done.stderr
    return done


def run_json(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").stdout.splitlines()]


def demo(*arguments):
    return run_json("demo", "--headless", "--lockstep", *arguments)


def wait_for(condition, patience_s=60):
    """Return how long it took."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() < began + patience_s, "it never happened"
        time.sleep(0.01)
    return time.monotonic() - began


def angles(detections):
    return np.array([d["angle_deg"] if isinstance(d, dict) else d.angle_deg for d in detections])


def mean_db(records, key):
    values = [record["score"][key] for record in records if "score" in record]
    return 10 * np.log10(np.mean(10 ** (np.array(values) / 10)))


def two_stages(scheme, scene, rng, search=1, designed=1, alter=lambda observation: observation):
    """Return the final estimate and the observation that it came from."""
    observation = scene.observe(scheme.search_pilots(search), rng)
    first = scheme.estimate(alter(observation))
    aimed = scheme.design_pilots(alter(observation), first, designed)
    both = alter(scene.observe_more(observation, aimed, rng))
    return scheme.estimate(both, start=first), both


def dense_response(antennas, spacing, angles_deg):
    """The convention, written out apart from the product's own."""
    phases = np.outer(np.arange(antennas), np.sin(np.radians(angles_deg)))
    return np.exp(-2j * np.pi * spacing * phases) / np.sqrt(antennas)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


class WorkerProcess:
    """A real `jpotdce worker`, warm by the time that it is made."""

    def __init__(self, endpoint="tcp://127.0.0.1:0", *options):
        command = [*JPOTDCE, "worker", "--bind", endpoint, *map(str, options)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        line = self.process.stdout.readline()
        assert "warm" in line
        self.endpoint = line.split()[-1]

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.returncode is None:
            self.kill()


@contextlib.contextmanager
def worker_on_a_thread(**options):
    stop = threading.Event()
    with Worker("tcp://127.0.0.1:0", **options) as worker:
        thread = threading.Thread(target=worker.serve, args=(stop,))
        thread.start()
        try:
            yield worker
        finally:
            stop.set()
            thread.join()
