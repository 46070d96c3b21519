"""A real worker process, over real sockets."""

import contextlib
import threading
from functools import partial

import numpy as np
import pytest
import zmq

from jpotdce import InputError, Scene, Scheme
from jpotdce.link.endpoints import ClientKeys, is_local
from jpotdce.link.feed import ResultFeed
from jpotdce.link.messages import BANDS, observation_message
from jpotdce.link.pool import Pace, Peer, WorkerPool
from jpotdce.link.service import Service
from jpotdce.link.wire import Message, decode, encode
from jpotdce.link.worker import Worker
from support import WorkerProcess, run, wait_for, worker_on_a_thread


def request(**fields):
    scheme = Scheme(antennas=16)
    scene = Scene(scheme.array, [21], [1], [21], [1]).at_snr(20)
    return observation_message(
        scene.observe(scheme.search_pilots(2), np.random.default_rng(0)), **fields
    )


@contextlib.contextmanager
def client(endpoint, keys=None, kind=zmq.DEALER):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        (keys or ClientKeys()).secure(socket).connect(endpoint)

        def ask(parts):
            socket.send_multipart(parts)
            return decode(socket.recv_multipart())

        yield ask


GOOD = encode(request(stage=2, id="a"))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([b"\x80\x04garbage"], "not valid JSON"),
        ([b""], "empty"),
        ([GOOD[0].replace(b'"version":1', b'"version":9'), *GOOD[1:]], "version 9"),
        (GOOD[:-1], "does not list"),
        ([*GOOD[:-1], GOOD[-1][:-3]], "do not fill"),
        ([*GOOD[:-1], np.full(16, np.nan, complex).tobytes()], "NaN"),
        ([*GOOD[:-1], bytes(17 * 2**20)], "over the limit"),
        (encode(request(stage=2, scheme="best")), "unknown scheme"),
        (encode(Message("shutdown")), "unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_gets_an_error_and_harms_nobody(worker, parts, cause):
    with client(worker.endpoint) as rude, client(worker.endpoint, kind=zmq.REQ) as polite:
        reply = rude(parts)
        assert reply.kind == "error" and cause in reply.fields["message"]
        for ask in (polite, rude):
            (target,) = ask(GOOD).fields["record"]["targets"]
            assert target["angle_deg"] == pytest.approx(21, abs=0.3)


def published_by(endpoint, keys):
    results = []
    with contextlib.closing(ResultFeed([endpoint], keys)) as feed, client(endpoint, keys) as ask:
        wait_for(lambda: (ask(GOOD), results.extend(feed.take())) and results)
    return results[0]


def test_results_are_published(worker):
    assert published_by(worker.endpoint, ClientKeys()).arrays["pilots"].shape == (2, 16)


def is_refused(pool, why):
    list(pool.poll(20))
    assert not pool.ready
    return why in pool.peers[0].refusal


def has_said(capfd, text, pool):
    return is_refused(pool, "") and text in capfd.readouterr().err


def test_only_allowed_keys_get_in_and_both_sides_say_why(tmp_path, capfd):
    for name in ("worker", "friend", "stranger"):
        run("keys", tmp_path / name)
    assert (tmp_path / "worker.key_secret").stat().st_mode & 0o077 == 0
    assert "exists" in run("keys", tmp_path / "worker", check=False).stderr
    friend, stranger = (
        ClientKeys.load(tmp_path / "worker.key", tmp_path / f"{n}.key_secret")
        for n in ("friend", "stranger")
    )
    options = "--key", tmp_path / "worker.key_secret", "--allow", tmp_path / "friend.key"
    confused = ClientKeys.load(tmp_path / "stranger.key", tmp_path / "friend.key_secret")
    with WorkerProcess("tcp://127.0.0.1:0", *options) as secured:
        for keys, client_says, worker_says in (
            (stranger, "refused this client's key", stranger.public.decode()),
            (confused, "not this worker's public key", "not this worker's public key"),
            (ClientKeys(), "asks for keys", "has no keys"),
        ):
            with contextlib.closing(WorkerPool([secured.endpoint], keys, "default", 9)) as pool:
                wait_for(partial(has_said, capfd, worker_says, pool))
                wait_for(partial(is_refused, pool, client_says))
            assert published_by(secured.endpoint, friend).kind == "result"


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "eth0", "127.0.0.1.example"])
def test_it_refuses_to_listen_beyond_loopback_without_binding(host, monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)  # so that a lapse fails before it could bind
    with pytest.raises(InputError, match="--insecure"):
        Worker(f"tcp://{host}:5591")


def test_loopback_is_recognised():
    assert all(map(is_local, ["tcp://127.0.0.1:1", "tcp://[::1]:1", "ipc:///tmp/worker"]))


def test_a_busy_port_is_named(worker):
    assert "in use" in run("worker", "--bind", worker.endpoint, check=False).stderr


def test_a_brief_reply_has_the_same_pilots_and_nothing_else(worker):
    with client(worker.endpoint) as ask:
        whole, brief = (ask(encode(request(stage=1, id=5, brief=each))) for each in (False, True))
    assert whole.fields["targets"] and "target_probability" in whole.arrays
    assert brief.fields == {"id": 5, "stage": 1, "frame": 0} and list(brief.arrays) == ["designed"]
    assert np.array_equal(brief.arrays["designed"], whole.arrays["designed"])


def test_a_subscriber_still_gets_all_of_a_brief_result(worker):
    with client(worker.endpoint) as ask, zmq.Context() as context, context.socket(zmq.SUB) as ear:
        ear.subscribe(b"")
        ear.connect(f"tcp://127.0.0.1:{ask(encode(Message('hello'))).fields['results_port']}")
        replies = []
        wait_for(lambda: replies.append(ask(encode(request(stage=1, brief=True)))) or ear.poll(20))
        assert decode(ear.recv_multipart()).fields["targets"]
    assert all(list(reply.arrays) == ["designed"] for reply in replies)


def test_stage_one_does_not_wait_for_stage_two(monkeypatch):
    go_on, second_stage = threading.Event(), Service._second_stage
    monkeypatch.setattr(Service, "_second_stage", lambda *a: go_on.wait(60) and second_stage(*a))
    with worker_on_a_thread() as worker:
        pool = WorkerPool([worker.endpoint], ClientKeys(), "default", 99)
        with contextlib.closing(pool):
            wait_for(lambda: not list(pool.poll(20)) and pool.ready)
            for frame, stage in enumerate((2, 2, 1)):
                assert pool.send(request(stage=stage, frame=frame), pool.ready)
            frames = []
            while len(frames) < 3:
                for _, reply in pool.poll(20):
                    frames.append(reply.fields["frame"])
                    go_on.set()
    assert frames == [2, 0, 1]


@pytest.mark.parametrize(
    ("first_s", "second_s", "owed", "promised", "takes"),
    [
        (0, 0, [2], 1, True),  # nothing is known of it yet
        (0, 0, [2, 2], 1, False),
        (0.002, 0.005, [2] * 11, 1, True),
        (0.002, 0.005, [2] * 12, 1, False),
        (0.002, 0.005, [1, 1], 0, False),
        (0.01, 0.06, [2], 1, True),
        (0.01, 0.06, [2, 2], 1, False),
        (0.04, 0.01, [2], 0, False),  # its Stage 1 is late
        (0.04, 0.2, [], 1, False),
        (9, 9, [], 0, True),
    ],
)
def test_a_worker_takes_a_frame_only_if_that_would_not_wait_long(
    first_s, second_s, owed, promised, takes
):
    peer = Peer("", paces={1: Pace(0, [first_s]), 2: Pace(0, [second_s])})
    peer.owed = {n: (Message("observation", {"stage": s}), 0) for n, s in enumerate(owed)}
    assert peer.has_time(promised, interval_s=0.05, deadline_s=0.03) == takes


def test_a_brief_second_stage_has_the_same_record_and_no_views():
    whole, brief = (Service({}).reply_to(request(stage=2), each) for each in (True, False))
    assert brief.fields["record"] == whole.fields["record"] and "radar_channel" in whole.arrays
    assert list(brief.arrays) == ["uplink_channel"]


@pytest.mark.parametrize("scheme", ["default", "jdrp", "sd-mlts"])
def test_a_worker_says_which_frames_it_is_warm_for(scheme):
    service = Service({}, bands=())
    for band, warm in [(None, []), ("wideband", ["wideband"]), ("narrowband", list(BANDS))]:
        hello = Message("hello", {"scheme": scheme, "band": band})
        assert service.reply_to(hello).fields["bands"] == warm
    assert "unknown band" in service.reply_to(hello.adding(band="x")).fields["message"]
