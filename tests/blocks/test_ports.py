"""What the blocks hand each other, and what they leave behind."""

import itertools
import os
import subprocess
import sys

import pmt
import pytest
from gnuradio import blocks, jpotdce
from gnuradio.jpotdce import _shortcuts

from jpotdce_apps.loop import Loop, LoopSettings


def loop_for(worker):
    link = {"endpoints": worker.endpoint, "start_worker": False}
    return Loop(LoopSettings(8, lockstep=True, link=link))


def records(loop, count=4):
    results = itertools.islice(filter(None, loop.results()), count)
    return [result.fields["record"] for result in results]


@pytest.fixture(scope="module")
def expected(worker):
    with loop_for(worker) as loop:
        return records(loop)


def test_other_peoples_blocks_get_whole_pdus(worker, expected):
    loop, sink = loop_for(worker), blocks.message_debug()
    loop.msg_connect(loop.link, "results", sink, "store")
    with loop:
        assert records(loop, 12)[:4] == expected
    assert jpotdce.read_result(sink.get_message(0)) == expected[0]
    assert pmt.to_python(pmt.car(sink.get_message(0)))["status"] == "done"


def test_messages_are_packed_once_too_many_wait(worker, expected, monkeypatch):
    monkeypatch.setattr(_shortcuts, "_MOST_UNCLAIMED", 0)
    with loop_for(worker) as loop:
        assert records(loop) == expected


def test_without_shortcuts_the_results_are_the_same(worker, expected, monkeypatch):
    monkeypatch.setattr(_shortcuts, "PLAIN", True)
    for unused in ("_items", "join_loop_core"):
        monkeypatch.delattr(_shortcuts, unused)
    monkeypatch.setattr(_shortcuts, "_unclaimed", {})
    with loop_for(worker) as loop:
        assert records(loop) == expected and not _shortcuts._unclaimed


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("raw", [b"", bytes(range(256)) * 300], ids=len)
def test_bytes_make_the_vector_that_pmt_would(raw, plain, monkeypatch):
    monkeypatch.setattr(_shortcuts, "PLAIN", plain)
    vector = _shortcuts.to_u8vector(raw)
    assert list(pmt.u8vector_elements(vector)) == list(raw)
    assert _shortcuts.from_u8vector(vector) == raw


def test_messages_do_not_pile_up(worker):
    before = len(_shortcuts._unclaimed)
    with loop_for(worker) as loop:
        records(loop, 50)
    assert len(_shortcuts._unclaimed) < before + 20


WATCHING_BLAS = """
import gc
from threadpoolctl import threadpool_info
from jpotdce_apps.loop import Loop, LoopSettings

def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def collected(thing):
    return any(each is thing for each in gc.get_objects())

gc.freeze()  # as Python 3.12 has done with some objects when it starts
loop, before = Loop(LoopSettings(8, link=None)), threads()
for _ in range(2):
    with loop:
        next(filter(None, loop.results()))
        assert threads() == {1} and not collected(loop)
    assert threads() == before and collected(loop)
"""


def test_blas_and_the_garbage_collector_are_restrained_only_while_a_loop_runs():
    threaded = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", WATCHING_BLAS], env=threaded, check=True, timeout=120)
