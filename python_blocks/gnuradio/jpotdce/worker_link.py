import threading
import time
from collections import OrderedDict
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    open_ports,
    publish,
    queued,
    survives_bad_messages,
)
from gnuradio.jpotdce._shortcuts import accept_tokens, prepare_thread

from jpotdce import FrameLayout, InputError
from jpotdce.checks import checked_seed, real_number, whole_number
from jpotdce.link.client import Client, LinkSettings
from jpotdce.link.endpoints import ClientKeys, endpoint_list, free_endpoint, is_local
from jpotdce.link.messages import band_for, expect
from jpotdce.link.wire import Message
from jpotdce.results.record import STATUSES
from jpotdce.scheme import (
    DEFAULT_FALSE_ALARM_RATE,
    checked_designer,
    checked_false_alarm_rate,
    checked_scheme,
)
from jpotdce.tracking.limits import checked_limits

# True scenes that wait for their frames. Those of frames that never come are dropped past this.
_KEPT_TRUTHS = 256
# Designed pilots stand in for late ones for this long. By then the objects have moved on.
_STANDBY_S = 1.0
_TRACK_COLUMNS = (
    *("id", "probability", "angle_deg", "std_deg", "age_s", "still"),
    *("x_m", "y_m", "vx_m_per_s", "vy_m_per_s", "extent_m", "unseen_s"),
)


class worker_link(gr.basic_block):
    """Sends each frame's observations to a worker over ZMQ, and returns its answers.

    A worker is a separate process that estimates, and designs the pilots of a frame's second stage.

    In: `observations` from frame capture; `truth` from an emulator or a replay, for scoring.
    Out: `pilots` for the emitter; `results`, one for every frame and in order, for `read_result`;
    and with `tracking`, `tracks` as PDUs of floats.

    Args:
        endpoints: the workers' addresses, separated by commas. Empty picks a free local port.
        start_worker: start a worker at the first endpoint, and restart it if it dies.
        scheme: the estimator with its pilots: one of `SCHEME_NAMES`, or an installed plug-in.
        lockstep: wait for every answer, however long it takes. It is for an emulator or a replay.
        server_key, client_key: the files of a secured worker's public key, and of your secret one.
        designer: of the second stage's pilots, as in `Scheme`. Empty is the scheme's own.
        tracking: follow objects from frame to frame, and start each estimate from the tracks.
        false_alarm_rate: the probability that a frame of pure noise shows a target.
        largest_object_m, top_speed_m_per_s: what the tracker should expect; None is 9 and 70.
    """

    def __init__(
        self,
        endpoints: str = "",
        start_worker: bool = True,
        scheme: str = "default",
        seed: int = 0,
        lockstep: bool = False,
        server_key: str = "",
        client_key: str = "",
        *,
        designer: str = "",
        tracking: bool = False,
        false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
        largest_object_m: float | None = None,
        top_speed_m_per_s: float | None = None,
    ) -> None:
        super().__init__(name="Worker Link", in_sig=None, out_sig=None)
        self._endpoints, self._start_worker = endpoint_list(endpoints), bool(start_worker)
        if not (self._endpoints or start_worker):
            raise InputError(
                "the link needs a worker: give its endpoint, or let the link start one"
            )
        if start_worker and (server_key or not all(map(is_local, self._endpoints[:1]))):
            raise InputError("the link's own worker runs on loopback and has no keys")
        if start_worker:  # another worker may have plug-ins that are not installed here
            checked_scheme(scheme)
            checked_designer(designer or None)
        self._how, self._designer = (scheme, checked_seed(seed), bool(lockstep)), designer
        self._tracking = bool(tracking)
        self._limits = checked_limits(largest_object_m, top_speed_m_per_s)
        self.set_false_alarm_rate(false_alarm_rate)
        self._frame_false_alarm_rate = self._false_alarm_rate
        self._keys = ClientKeys.load(server_key, client_key)
        self._client: Client | None = None
        self._band: str | None = None
        self._paused, self._pausing = False, threading.Lock()
        self._put_off: list[Message] = []
        self._lockstep, self._records_alone = bool(lockstep), False
        inputs = {"observations": self._on_observation, "truth": self._on_truth}
        open_ports(self, inputs, ("pilots", "results", "tracks"))
        accept_tokens(self, *inputs)

    def start(self) -> bool:
        prepare_thread()
        forget_messages(self)
        self._truths: OrderedDict[int, Message] = OrderedDict()
        self._search: np.ndarray | None = None  # the pilots that the newest prior asked for
        self._paths: dict[str, Any] | None = None  # the newest, which aim the downlink
        self._standby: tuple[np.ndarray, float] | None = None  # the newest design, and its time
        endpoints = self._endpoints or [free_endpoint()]
        settings = LinkSettings(
            endpoints,
            self._start_worker,
            *self._how,
            self._keys,
            self._designer,
            self._tracking,
            self._band,
            self._limits,
        )
        self._client = Client(settings, self._send_pilots, self._send_result)
        return True

    def stop(self) -> bool:
        if self._client:
            self._client.close()
        forget_messages(self)
        return True

    def counts(self) -> dict[str, int]:
        """Return how many frames were done, late and dropped since the start."""
        return dict(self._client.ledger.counts) if self._client else dict.fromkeys(STATUSES, 0)

    def ready(self) -> bool:
        """Say whether a worker has finished compiling, and is answering."""
        return bool(self._client and self._client.ready.is_set())

    def set_false_alarm_rate(self, false_alarm_rate: float) -> None:
        """Set the share of frames of pure noise that may show a target, from the next frame on."""
        self._false_alarm_rate = checked_false_alarm_rate(false_alarm_rate)

    def _set_tracking(self, tracking: bool) -> None:
        if self._client:
            self._client.set_tracking(bool(tracking))
        self._tracking = bool(tracking)

    def _set_paused(self, paused: bool) -> None:
        """Hold back new frames, or release them. In lockstep that stops the emulated scene."""
        with self._pausing:
            self._paused = bool(paused) and self._lockstep
            while self._put_off and not self._paused:
                self._submit(self._put_off.pop(0))

    def _expect(self, layout: FrameLayout) -> None:
        """Let the worker compile for these frames before the first one comes."""
        self._band = band_for(layout)

    def _forgo_views(self) -> None:
        """Leave the maps and the radar channel out of `results`, where no listener reads them."""
        self._records_alone = True

    def _tell_displays(self, **news: object) -> None:
        """Add `news` to the loop's statistics, which displays get with each result."""
        if self._client:
            self._client.ledger.news = news

    @survives_bad_messages
    def _on_truth(self, pdu: Pmt) -> None:
        truth = from_pdu(pdu)
        self._truths[expect(truth, "truth")["frame_start"]] = truth
        if len(self._truths) > _KEPT_TRUTHS:
            self._truths.popitem(last=False)

    @survives_bad_messages
    def _on_observation(self, pdu: Pmt) -> None:
        """Add the truth and the threshold to a stage's observation, and send it to a worker."""
        request = from_pdu(pdu)
        fields = expect(request, "observation")
        whole_number("frame", fields.get("frame"))
        if self._tracking:
            for name in ("start_s", "time_s"):
                real_number(name, fields.get(name))
        if whole_number("stage", fields.get("stage"), 1, 2) == 2:
            for waiting in queued(self, "truth"):  # sent earlier, but ports are served in turn
                self._on_truth(waiting)
            if truth := self._truths.pop(fields.get("frame_start", -1), None):
                request = request.adding(truth.arrays)
        else:  # both stages of a frame have one threshold, as they will in a replay
            self._frame_false_alarm_rate = self._false_alarm_rate
        if self._frame_false_alarm_rate != DEFAULT_FALSE_ALARM_RATE:
            request = request.adding(false_alarm_rate=self._frame_false_alarm_rate)
        with self._pausing:
            if self._put_off or (self._paused and fields["stage"] == 1):
                self._put_off.append(request)
            else:
                self._submit(request)

    def _submit(self, request: Message) -> None:
        if self._client:
            self._client.submit(request, self._has_listener("results") and not self._records_alone)

    def _has_listener(self, port: str) -> bool:
        return bool(pmt.is_pair(self.message_subscribers(pmt.intern(port))))

    def _send_pilots(self, frame: int, designed: np.ndarray | None) -> None:
        """Publish a frame's designed pilots, or that there are none, with the newest paths.

        With tracking, the newest design also stands by for any Stage 2 whose own is late.
        """
        arrays, now = {} if designed is None else {"designed": designed}, time.monotonic()
        if designed is not None and self._tracking and not self._lockstep:
            self._standby = designed, now
        if self._standby and now < self._standby[1] + _STANDBY_S:
            arrays["standby"] = self._standby[0]
        if arrays and self._search is not None:
            arrays["search"] = self._search
        publish(self, "pilots", Message("pilots", {"frame": frame, "paths": self._paths}, arrays))

    def _send_result(self, result: Message) -> None:
        """Publish a frame's result and tracks, and keep what aims the next frame's pilots."""
        if result.fields["record"]["status"] != "dropped":
            self._search = result.arrays.get("search")
            self._paths = {key: result.fields["record"].get(key, []) for key in ("frame", "paths")}
            self._paths["spacing_wavelengths"] = result.fields.get("spacing_wavelengths", 0.5)
        publish(self, "results", result, _result_metadata)
        if "tracks" in result.fields["record"] and self._has_listener("tracks"):
            self.message_port_pub(pmt.intern("tracks"), _tracks_pdu(result.fields["record"]))


def _tracks_pdu(record: dict[str, Any]) -> Pmt:
    """Return a PDU with a float32 row of `_TRACK_COLUMNS` for each track; NaN is unmeasured."""
    rows = [[track[name] for name in _TRACK_COLUMNS] for track in record["tracks"]]
    values = np.array(rows, float).ravel().tolist()
    meta = {key: record[key] for key in ("frame", "status", "time_s")}
    meta |= {"shape": (len(rows), len(_TRACK_COLUMNS)), "columns": list(_TRACK_COLUMNS)}
    return pmt.cons(pmt.to_pmt(meta), pmt.init_f32vector(len(values), values))


def _result_metadata(result: Message) -> Pmt:
    """Return a result's frame, status and target angles as plain PMTs, for stock blocks."""
    record, meta = result.fields["record"], pmt.make_dict()
    angles = [target["angle_deg"] for target in record["targets"]]
    for key, value in (
        ("frame", pmt.from_long(record["frame"])),
        ("status", pmt.intern(record["status"])),
        ("targets_deg", pmt.init_f64vector(len(angles), angles)),
    ):
        meta = pmt.dict_add(meta, pmt.intern(key), value)
    return meta
