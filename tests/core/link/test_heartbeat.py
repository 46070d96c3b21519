"""A worker's host that vanishes, played by a relay on loopback that goes silent."""

import contextlib
import queue
import select
import socket
import threading

import numpy as np

from jpotdce import Scene, Scheme
from jpotdce.link.client import Client, LinkSettings
from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.feed import ResultFeed
from jpotdce.link.messages import observation_message
from support import wait_for


class Relay(contextlib.AbstractContextManager):
    """Connections that were open or were made while it is silent stay open, and dead for ever."""

    def __init__(self, endpoint):
        self._target = ("127.0.0.1", int(endpoint.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.silent, self._running, self._ends = False, True, [self._listener]
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        partners = {}
        while self._running:
            readable = select.select([self._listener, *partners], [], [], 0.02)[0]
            if silent := self.silent:
                partners.clear()
            for end in readable:
                if end is self._listener:
                    self._ends.append(near := end.accept()[0])
                    if not silent:
                        self._ends.append(far := socket.create_connection(self._target))
                        partners |= {near: far, far: near}
                elif end in partners and not _forward(end, partners[end]):
                    del partners[partners.pop(end)]

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for end in self._ends:
            end.close()


def _forward(source, sink):
    with contextlib.suppress(OSError):
        sink.sendall(data := source.recv(2**16))
        return bool(data)


def frame(number):
    scheme = Scheme(antennas=8)
    scene = Scene(scheme.array, [21], [1], [21], [1]).at_snr(20)
    observation = scene.observe(scheme.search_pilots(2), np.random.default_rng(number))
    return observation_message(observation, stage=2, frame=number)


def test_a_link_in_lockstep_and_a_display_outlive_a_host_that_vanishes(worker):
    """In lockstep no reply is ever overdue, and a display asks for none: only a heartbeat tells."""
    results, shown = queue.SimpleQueue(), []
    with Relay(worker.endpoint) as relay, contextlib.ExitStack() as stack:
        settings = LinkSettings([relay.endpoint], False, "default", 0, True, ClientKeys())
        link = stack.enter_context(contextlib.closing(Client(settings, print, results.put)))
        feed = stack.enter_context(contextlib.closing(ResultFeed([relay.endpoint], ClientKeys())))

        def both_are(connected):
            shown.extend(feed.take())
            return feed.connected == link.ready.is_set() == connected

        wait_for(lambda: both_are(True))
        relay.silent = True
        link.submit(frame(0))
        wait_for(lambda: both_are(False))
        relay.silent = False
        record = results.get(timeout=60).fields["record"]
        assert (record["frame"], record["status"]) == (0, "done")

        wait_for(lambda: both_are(True))
        shown.clear()
        for number in range(1, 500):
            link.submit(frame(number))
            results.get(timeout=60)
            if both_are(True) and shown:
                break
        assert shown
