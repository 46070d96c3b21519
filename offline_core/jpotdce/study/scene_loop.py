"""The tracked loop on an emulated scene, in one thread and without GNU Radio.

It joins the parts that the blocks wrap, and waits for each answer as the blocks do in lockstep.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.link.stages import WholeFrame, aimed_search, finish_frame, first_stage
from jpotdce.model.estimate import Estimate
from jpotdce.model.prior import Prior
from jpotdce.model.scene import Scene
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.pilot_sender import PilotSender
from jpotdce.radio.receiver import Received, ReceivedStage, Receiver
from jpotdce.radio.schedule import Burst, PilotSchedule
from jpotdce.radio.transmit import uplink_burst
from jpotdce.results.data_score import score_data, seeded_qpsk
from jpotdce.results.record import truth_angles
from jpotdce.results.truth import read_truth, truth_of
from jpotdce.scheme import Scheme
from jpotdce.study.scene_plan import SceneWorld
from jpotdce.tracking.follower import Follower

# Samples of each antenna that the emulator makes at a time. The result does not depend on it.
_STEP_SAMPLES = 4096


class _Radio:
    """The emulated array, with the base station's transmitter and receiver on either side of it."""

    def __init__(self, world: SceneWorld, trial: int, snr_db: float) -> None:
        self.layout, self._seed = world.layout, world.trial_seed(trial)
        self.truths: dict[int, Scene] = {}  # by the frame's start
        self.sender = PilotSender(self.layout, Corrections(world.calibrated()))
        self._data_users = self.layout.users if self.layout.data_symbols else 0
        self._array = EmulatedArray(
            world.setting(trial),
            self.layout,
            self._seed,
            self.truths.__setitem__,
            slots_only=True,
            streamed_users=self._data_users,
        )
        self._array.snr_db = snr_db
        self._receiver = Receiver(self.layout, self.sender.corrections)
        self._samples = np.empty((_STEP_SAMPLES, world.antennas), np.complex64)

    def send(self, burst: Burst) -> Iterator[Received]:
        """Transmit one stage's pilots. When a frame opens, the users send their data too."""
        layout, sent = self.layout, self.sender.as_sent(burst)
        yield from self._receiver.announce(sent)
        for start, samples in self.sender.modulate(sent):
            for report in self._array.transmit(start, samples):
                went_out = report.event == "burst_ack"
                yield from self._receiver.report(report.sample, went_out, report.channel or 0)
        for user in range(self._data_users if burst.kind == "search" else 0):
            symbols = seeded_qpsk(self._seed, user, layout.data_per_frame)
            start = burst.frame_start + layout.uplink_start
            self._array.transmit_uplink(user, start, uplink_burst(layout, user, symbols))

    def listen(self, until: int) -> Iterator[Received]:
        """Receive up to the sample `until`, and yield each stage and data slot that is complete."""
        while self._array.now < until:
            first, count = self._array.receive(self._samples, until)
            if count:
                early = self._array.early_samples(first)
                yield from self._receiver.feed(first, self._samples[:count], early)


class SceneLoop:
    """Runs a scheme on a scene. Iterating gives frame records without end.

    Args:
        searcher: a scheme whose search pilots go out, whatever is tracked, in place of `scheme`'s.
    """

    def __init__(
        self,
        world: SceneWorld,
        trial: int,
        snr_db: float,
        scheme: Scheme,
        searcher: Scheme | None = None,
    ) -> None:
        self._radio, self._seed = _Radio(world, trial, snr_db), world.trial_seed(trial)
        self._scheme, self._searcher, self._follower = scheme, searcher, Follower()
        self._layout = layout = self._radio.layout
        self._schedule = PilotSchedule(layout, self._search_pilots, lockstep=True)
        self._begun: tuple[Prior, Estimate] | None = None
        self._data: DataSlot | None = None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        bursts = self._schedule.on_clock(0)
        while True:
            opened, designed = bursts[-1], None
            received = [each for burst in bursts for each in self._radio.send(burst)]
            received += self._radio.listen(opened.frame_start + self._layout.designed_start)
            for each in received:
                if isinstance(each, DataSlot):
                    self._data = each
                elif each.stage == 2:
                    yield self._finish(each)
                else:
                    designed = self._design(each) if each.frame == opened.frame else None
            self._radio.sender.steady |= designed is not None
            bursts = self._schedule.on_pilots(opened.frame, designed)

    def _search_pilots(self, count: int) -> np.ndarray:
        return self._radio.sender.search_pilots(self._searcher or self._scheme, count)

    def _times_s(self, heard: ReceivedStage) -> tuple[float, float]:
        """Return the mean time of a frame's pilots, and the frame's start."""
        start_s = heard.frame_start / self._layout.sample_rate_hz
        return start_s + float(self._layout.pilot_times_s.mean()), start_s

    def _design(self, heard: ReceivedStage) -> np.ndarray | None:
        """Estimate from Stage 1 and return Stage 2's pilots, or None if the frame is broken."""
        if heard.observation is None:
            return None
        prior = self._follower.prior(*self._times_s(heard))
        first = first_stage(self._scheme, heard.observation, prior)
        self._begun = prior, first
        return self._scheme.design_pilots(heard.observation, first, self._layout.designed_pilots)

    def _finish(self, heard: ReceivedStage) -> dict[str, Any]:
        """Return the frame's record. Through one that was dropped, the tracks coast."""
        truth, time_s = truth_of(self._radio.truths.pop(heard.frame_start)), self._times_s(heard)[0]
        if heard.observation is None:
            record = {"frame": heard.frame, "status": "dropped", "reason": heard.fault}
            record["truth"] = truth_angles(truth)
        else:
            record = self._estimate(heard, truth)
        self._begun = self._data = None
        return record | {"tracks": self._follower.tracks(time_s)}

    def _estimate(self, heard: ReceivedStage, true_arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """Estimate from both stages, update the tracks, and return the record with any data."""
        assert heard.observation is not None
        layout, scheme, (time_s, start_s) = self._layout, self._scheme, self._times_s(heard)
        truth = read_truth(true_arrays, scheme.array, layout.users, layout.subcarriers_hz)
        prior, first = self._begun or (self._follower.prior(time_s, start_s), None)
        frame = WholeFrame(
            heard.frame,
            heard.observation,
            layout.search_pilots,
            heard.bursts[-1].kind,
            heard.clipped,
            heard.warning,
            time_s,
            heard.radio,
            truth,
        )
        result, scan = finish_frame(scheme, frame, prior, first, described=False)
        assert scan and truth
        self._follower.take(heard.frame, scan, start_s)
        if self._searcher is None:
            self._schedule.aimed_search = aimed_search(scheme, frame, prior)
        if self._data is None:
            return result.fields["record"]
        channels = result.arrays["uplink_channel"], truth.uplink_channel
        users, _ = score_data(self._data.combine, self._seed, *channels)
        return result.fields["record"] | {"data": users}
