"""The real-time loop against workers that are absent, killed, frozen, slow or wrong."""

import contextlib
import itertools
import os
import signal
import threading
import time
import traceback
from types import SimpleNamespace

import numpy as np
import pmt
import psutil
import pytest
import zmq

from jpotdce import FrameLayout
from jpotdce.emulator import pacing
from jpotdce.link.endpoints import free_endpoint
from jpotdce.link.service import Service
from jpotdce.link.wire import Message, decode, encode
from jpotdce_apps.loop import Loop, LoopSettings
from support import WorkerProcess, wait_for, worker_on_a_thread

LAYOUT = FrameLayout(sample_rate_hz=50e3, frame_rate_hz=10)


def loop_for(*endpoints, lockstep=False):
    link = {"endpoints": ",".join(endpoints), "start_worker": not endpoints}
    return Loop(LoopSettings(8, layout=LAYOUT, snr_db=20, lockstep=lockstep, link=link))


class Run(contextlib.AbstractContextManager):
    """On leaving, it checks that stopping was prompt and that no frame went uncounted."""

    def __init__(self, loop):
        self.loop, self.results = loop, []
        loop.start()

    @property
    def records(self):
        return [result.fields["record"] for result in self.results]

    def until(self, count=1, **expected):
        """Read on until this many frames match; return the seconds that it took."""
        began = time.monotonic()
        for result in self.loop.results():
            assert time.monotonic() < began + 60, self.records[-5:]
            if result:
                self.results.append(result)
                count -= expected.items() <= result.fields["record"].items()
            if not count:
                return time.monotonic() - began

    def __exit__(self, *_):
        began = time.monotonic()
        self.loop.stop()
        self.loop.wait()
        assert time.monotonic() - began < 2
        assert [record["frame"] for record in self.records] == list(range(len(self.records)))
        if self.results:
            last = self.results[-1].fields["loop"]
            statuses = [record["status"] for record in self.records]
            assert all(last[s] == statuses.count(s) for s in ("done", "late", "dropped"))
        list(itertools.takewhile(bool, self.loop.results(0.01)))


@contextlib.contextmanager
def meddled_worker(replies_to):
    """A worker on a thread, whose replies `replies_to(reply)` may delay, repeat or change."""
    stop, service = threading.Event(), Service({})

    def serve():
        while not stop.is_set():
            if socket.poll(20):
                client, *parts = socket.recv_multipart()
                for reply in replies_to(service.reply_to(decode(parts))):
                    socket.send_multipart([client, *encode(reply)])

    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        service.reply_to(Message("hello"))
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}"
        finally:
            stop.set()
            thread.join()


def test_absent_then_started_then_killed_then_started_again():
    endpoint = free_endpoint()
    with Run(loop_for(endpoint)) as run:
        for _ in range(2):
            run.until(3, reason="no worker", pilots="fallback")
            with WorkerProcess(endpoint):
                assert run.until(status="done") < 2
        run.until(reason="no worker")


def test_frozen_then_thawed():
    with WorkerProcess() as worker, Run(loop_for(worker.endpoint)) as run:
        run.until(status="done")
        worker.process.send_signal(signal.SIGSTOP)
        run.until(2, reason="no worker", pilots="fallback")
        worker.process.send_signal(signal.SIGCONT)
        assert run.until(status="done") < 2
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)  # so that the stop finds requests in flight


def test_a_slow_worker_makes_frames_late_but_still_estimates_them():
    def slow(reply):
        time.sleep(0.085 * (reply.fields.get("stage") == 1))
        return [reply]

    with meddled_worker(slow) as endpoint, Run(loop_for(endpoint)) as run:
        run.until(4, status="late", pilots="fallback")
    late = [record for record in run.records if record["status"] == "late"]
    assert all(record["score"]["radar_nmse_db"] < -10 for record in late)


def test_stale_and_repeated_replies_are_never_used():
    earlier, designed = [], {}

    def confused(reply):
        if reply.fields.get("stage") == 1:
            designed[reply.fields["frame"]] = reply.arrays["designed"]
        stale = [old.adding(frame=reply.fields.get("frame")) for old in earlier[-2:]]
        earlier.extend([reply] * (reply.kind == "result"))
        return [*stale, reply, reply]

    with meddled_worker(confused) as endpoint, Run(loop_for(endpoint)) as run:
        run.until(6, status="done")
    for result in run.results:
        if result.fields["record"]["status"] == "done":
            assert np.allclose(result.arrays["pilots"][1:], designed[result.fields["frame"]])


def test_pilots_of_the_wrong_shape_are_not_sent():
    def wrong(reply):
        return [reply.adding({"designed": np.ones((1, 3))})]

    with meddled_worker(wrong) as endpoint, Run(loop_for(endpoint)) as run:
        run.until(3, status="late", pilots="fallback")
    assert run.loop.link.counts()["done"] == 0


def test_several_workers_share_the_frames():
    served = [], []

    def counting(tally):
        return lambda reply: tally.append(reply.fields.get("stage")) or [reply]

    with (
        meddled_worker(counting(served[0])) as one,
        meddled_worker(counting(served[1])) as other,
        Run(loop_for(one, other)) as run,
    ):
        run.until(12, status="done")
    assert min(tally.count(2) for tally in served) >= 3


def test_the_links_own_worker_is_revived_and_the_flowgraph_starts_again():
    loop = loop_for()
    for _ in range(2):
        with Run(loop) as run:
            run.until(status="done")
            loop.link._client.own_worker.process.kill()
            run.until(status="dropped")
            run.until(status="done")
            pid = loop.link._client.own_worker.process.pid
        assert not psutil.pid_exists(pid)


def test_lockstep_waits_for_a_worker_and_stops_while_waiting():
    endpoint = free_endpoint()
    with Run(loop_for(endpoint, lockstep=True)) as run:
        for _ in range(2):
            with WorkerProcess(endpoint):
                run.until(len(run.results) + 30)
            wait_for(lambda: not run.loop.link.ready())
    assert {record["status"] for record in run.records} == {"done"}


def test_in_lockstep_the_stream_stays_close_to_its_results(monkeypatch):
    go_on, second_stage, firsts = threading.Event(), Service._second_stage, []
    first_stage = Service._first_stage
    monkeypatch.setattr(Service, "_first_stage", lambda *a: firsts.append(1) or first_stage(*a))
    monkeypatch.setattr(Service, "_second_stage", lambda *a: go_on.wait(60) and second_stage(*a))
    go_on.set()
    with worker_on_a_thread() as worker, Run(loop_for(worker.endpoint, lockstep=True)) as run:
        run.until(20)
        go_on.clear()
        time.sleep(1)
        ahead = len(firsts) - run.loop.link.counts()["done"]
        go_on.set()
    assert ahead <= 3


@pytest.mark.parametrize("junk", [pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(5, [1] * 5))])
def test_junk_at_any_port_is_survived(worker, junk):
    with Run(loop_for(worker.endpoint, lockstep=True)) as run:
        run.until(2)
        for block in (run.loop.emitter, run.loop.capture, run.loop.link):
            for port in set(pmt.to_python(block.message_ports_in())) - {"system"}:
                block.to_basic_block()._post(pmt.intern(port), junk)
        run.until(50, status="done")


def test_blocks_share_a_core_but_the_program_its_worker_and_a_users_choice_do_not():
    cores, loop = os.sched_getaffinity(0), loop_for()
    loop.emitter.set_processor_affinity(sorted(cores))
    with Run(loop) as run:
        run.until(status="done")
        threads = [thread.id for thread in psutil.Process().threads()]
        allowed = {psutil.Process(tid).name()[:7]: os.sched_getaffinity(tid) for tid in threads}
        assert allowed["Channel"] == allowed["Frame C"] == allowed["Worker "]
        assert len(allowed["Channel"]) == 1
        assert allowed["Pilot E"] == os.sched_getaffinity(0) == cores
        worker = psutil.Process(loop.link._client.own_worker.process.pid)
        assert os.sched_getaffinity(worker.pid) == cores
        (second,) = (t.id for t in worker.threads() if psutil.Process(t.id).nice() > worker.nice())
        assert os.sched_getaffinity(second) == (cores - allowed["Channel"] or cores)


def test_the_emulator_never_sleeps_in_a_work_call(worker, monkeypatch):
    """GNU Radio would hold the idle emitter for as long, and its pilots would be late."""
    callers, sleep = [], time.sleep

    def watched(seconds):
        callers.append({frame.name for frame in traceback.extract_stack()})
        sleep(seconds)

    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=time.monotonic, sleep=watched))
    with Run(loop_for(worker.endpoint)) as run:
        run.until(3, status="done")
    assert callers and not any("general_work" in names for names in callers)
