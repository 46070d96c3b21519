"""`jpotdce worker`: serves estimates until it is interrupted."""

import argparse
import signal
import threading

from jpotdce.checks import whole_number
from jpotdce.link.endpoints import DEFAULT_ENDPOINT
from jpotdce.link.messages import BANDS
from jpotdce.link.worker import Worker
from jpotdce_apps.output import note


def run(arguments: argparse.Namespace) -> None:
    port = whole_number("--results-port", arguments.results_port, 0, 65535)
    stop = threading.Event()

    def announce() -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        print(f"jpotdce worker is warm and ready at {worker.endpoint}", flush=True)

    bind = arguments.bind or DEFAULT_ENDPOINT
    bands = [arguments.band] if arguments.band else BANDS
    with Worker(bind, arguments.key, arguments.allow, arguments.insecure, port, bands) as worker:
        if arguments.insecure and not arguments.key:
            note("Anyone who can reach this address can use the worker and read its results.")
        worker.serve(stop, announce)
