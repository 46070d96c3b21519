"""An emulated array: timed bursts go in, and a stream of samples comes out."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from jpotdce.emulator.air import FrameAir, StillAir, check_geometry
from jpotdce.emulator.beams import as_beams
from jpotdce.emulator.hardware import Hardware
from jpotdce.emulator.interferer import Interference
from jpotdce.emulator.levels import levels_of
from jpotdce.emulator.listeners import Listeners
from jpotdce.emulator.scene_file import SceneSetting
from jpotdce.emulator.space import RINGING_SAMPLES, padded
from jpotdce.emulator.stream import NEVER, Mixer, Overflows, Timetable
from jpotdce.emulator.trains import WaitingBursts
from jpotdce.emulator.truth import frame_truth
from jpotdce.emulator.usrp import FILTER_DELAY_SAMPLES, SinkReport, Transmitters, through_converters
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import Scene
from jpotdce.powers import amplitude_from_db
from jpotdce.radio.transmit import uplink_burst

# Slots are streamed with so many more samples, for a calibration that puts zero range late.
_SPARE_SAMPLES = 16
# A data slot is worked out in pieces as its time comes, so as not to hold up Stage 1.
_UPLINK_PIECE_SAMPLES = 2048


class EmulatedArray:
    """A base station's radio and its scene, on a clock that runs as samples are asked for.

    What it outputs depends on the seed and the bursts, but not on how the stream is cut.
    `on_frame(start, scene)` is told each frame's truth, in the units of the correlated samples.
    `scene`, `snr_db` and `speed_scale` may be set, and hold from the next frame on. The first
    `streamed_users` users send what `transmit_uplink` is given, and the others their pilots alone.
    What those first users hear gathers in `listeners`.
    """

    def __init__(
        self,
        setting: SceneSetting,
        layout: FrameLayout,
        seed: int,
        on_frame: Callable[[int, Scene], None] = lambda start, scene: None,
        slots_only: bool = False,
        streamed_users: int = 0,
    ) -> None:
        self._levels = levels_of(setting, layout)
        self.scene, self.snr_db, self.speed_scale = setting.scene, self._levels.snr_db, 1.0
        self.now = 0
        self._layout, self._seed, self._on_frame = layout, seed, on_frame
        setting = replace(setting, carrier_hz=layout.carrier_hz or setting.carrier_hz)
        self._setting, self._faults = setting, setting.impairments
        self._band_hz = setting.carrier_hz, layout.sample_rate_hz
        check_geometry(self.scene, setting.array, *self._band_hz)
        self.hardware = Hardware(self._faults, setting.array, layout.sample_rate_hz, seed)
        usrp, antennas = setting.usrp, setting.array.antennas
        self._transmitters = Transmitters(usrp, antennas, seed) if usrp else None
        self._tunings = np.random.default_rng([seed, 6])
        self.retune()
        self._build_surroundings()
        self._overflows = Overflows(self._faults, layout, seed)
        self._slots_only = slots_only
        self.listen_behind(False)
        self._pilots = np.array([uplink_burst(layout, user) for user in range(layout.users)])
        self._pilots[:streamed_users] = 0
        self.listeners = Listeners(setting, layout, streamed_users, self._levels.noise)
        self._downlink = WaitingBursts(layout)
        self._burst_middles: list[float] = []  # in this frame, and so most likely in the next
        pilots = layout.pilot_times_s * layout.sample_rate_hz
        uplink_middle = layout.uplink_start + (layout.uplink_samples - 1) / 2
        self._true_times = float(pilots.mean()), float(pilots[-1]), uplink_middle  # in a frame
        self._uplinks: dict[int, dict[int, np.ndarray]] = {}  # by start, then by user
        self._events: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._next_frame, self._restarts, self._scene_time_s = 0, 0, 0.0

    def _build_surroundings(self) -> None:
        """Make what no frame changes: the noise, the leak, the walls and the interferers."""
        setting, hardware, noise = self._setting, self.hardware, self._levels.noise
        gains = np.where(hardware.receive_gains == 0, 1, hardware.receive_gains)
        self._mixer = Mixer(
            gains * noise, self._seed, bool(setting.usrp), self._layout.sample_rate_hz
        )
        self._leak = (hardware.leak * self._levels.leak).astype("c8") if self._levels.leak else None
        self._walls = None
        if setting.walls:
            check_geometry(setting.walls, setting.array, *self._band_hz)
            air = FrameAir(setting.walls, hardware.elements, self._band_hz).at(0)
            self._walls = StillAir(air, self._levels.echo)
        self._interference = [
            Interference(each, setting.budget, hardware, self._band_hz, noise, [self._seed, 11, k])
            for k, each in enumerate(setting.interferers)
        ]

    @property
    def loop_delay_samples(self) -> int:
        """The time from a burst's time tag to its leak in the received stream."""
        return self._faults.delay_samples + FILTER_DELAY_SAMPLES * bool(self._setting.usrp)

    def early_samples(self, sample: int) -> float:
        """Return by what fraction of a sample the stream is sampled early, at this time.

        A USRP's stream starts on any tick of its master clock, and does so again after a gap.
        """
        usrp, rate_hz = self._setting.usrp, self._layout.sample_rate_hz
        if not usrp:
            return 0.0
        # A gap between two slots would be one that nothing shows, so it acts from the next frame.
        restarts = self._restarts if self._slots_only else self._overflows.count_before(sample)
        return _start_fraction(self._seed, restarts, max(round(usrp.master_clock_hz / rate_hz), 1))

    def listen_behind(self, asked: bool) -> None:
        """With `slots_only`, also stream a guard behind each slot. A loop delay always needs it."""
        layout, self._timetable = self._layout, None
        if self._slots_only:
            spans = layout.slots(
                layout.guard_samples if asked or self.loop_delay_samples else _SPARE_SAMPLES
            )
            # `Overflows` spares this sample, by which a waiting clock shows that there was a gap.
            spans += [(layout.designed_start - 1, 1)] * bool(self._faults.overflows_per_s)
            self._timetable = Timetable(spans, layout.frame_samples)

    def retune(self) -> None:
        """Tune again. That gives a USRP's chains new phases, unless its tuning is timed."""
        if self._setting.usrp and not self._setting.usrp.timed_tuning:
            self.hardware.retune(self._tunings)

    def transmit(self, start: int, burst: np.ndarray) -> list[SinkReport]:
        """Queue an (N, M) burst, unless its time has passed. Return what the radio says of it.

        The burst must not be changed afterwards.
        """
        if self._transmitters:
            factors, reports = self._transmitters.send(start, len(burst), self.now)
            if factors.any():
                self._downlink.add(start, burst * factors)
            return reports
        if start < self.now:
            return [SinkReport(self.now, "time_error")]
        self._downlink.add(start, burst)
        return [SinkReport(start + len(burst), "burst_ack")]

    def transmit_uplink(self, user: int, start: int, burst: np.ndarray) -> None:
        """Queue a user's (N,) burst, timed by its own clock. It is lost if it is too late."""
        start, burst = self.listeners.sent(user, start, burst)
        if self.uplink_deadline(start) >= self.now:
            if start not in self._uplinks:
                self._queue(self.uplink_deadline(start), partial(self._users_send, start))
            self._uplinks.setdefault(start, {})[user] = burst

    def uplink_deadline(self, start: int) -> int:
        """Return the time by which a user's burst that begins at `start` must be queued."""
        return start + self._faults.uplink_timing_offset_samples - RINGING_SAMPLES

    def receive(self, out: np.ndarray, stop: int) -> tuple[int, int]:
        """Run the clock up to `stop` at most, filling `out` with one unbroken run of samples.

        Return the run's first sample and its length, which is zero if the clock passed a gap.
        """
        first, (lost, found) = self.now, self._overflows.next_gap(self.now)
        opens, closes = self._timetable.next_span(first) if self._timetable else (first, NEVER)
        if first >= lost or first < opens:
            self._advance(min(found if first >= lost else opens, stop))
            return self.now, 0
        self._advance(min(stop, lost, closes, first + len(out)))
        out = out[: self.now - first]
        self._mixer.fill(out, first)
        for each in self._interference:
            each.add_to(out, first)
        if self._levels.clips:
            iq = out.view(np.float32)
            if iq.size and max(iq.max(), -iq.min()) > 1:  # far quicker than clipping
                np.clip(iq, -1, 1, out=iq)
        return first, len(out)

    def work_ahead(self) -> None:
        """With time to spare, make the echoes of a stage of this frame before they are needed."""
        if self._downlink.next_start < self._next_frame:
            self._echo()

    def _queue(self, time: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def _advance(self, until: int) -> None:
        """Work out all that arrives before `until`, each burst in the scene of its own frame."""
        while True:
            soon, burst = min(until, self._next_frame), self._downlink.next_start
            if self._events and self._events[0][0] < min(soon, burst):
                heapq.heappop(self._events)[2]()
            elif burst < soon:
                self._echo()
            elif self._next_frame < until:
                self._begin_frame()
            else:
                break
        self.now = until

    def _begin_frame(self) -> None:
        """Move the scene on to the next frame, and send the users' pilots in it."""
        layout, start, array = self._layout, self._next_frame, self._setting.array
        moment = start, self._scene_time_s, self.speed_scale
        times, self._burst_middles = [*self._true_times, *self._burst_middles], []
        self._frame = FrameAir(self.scene, self.hardware.elements, self._band_hz, *moment, times)
        louder = amplitude_from_db(self.snr_db - self._levels.snr_db)
        self._level, self._path_level = louder * self._levels.echo, louder * self._levels.path
        self._restarts = self._overflows.count_before(start)
        self._uplink_air = air = self._frame.at(uplink_middle := self._true_times[-1])
        # A scene gives a path's phase at element 0, and the air takes it at the array's middle.
        reach = (array.antennas - 1) / 2 * array.spacing_wavelengths
        sines = np.sin(np.radians(air.now.angles_deg[air.paths]))
        self._path_gains = self._path_level * np.exp(-2j * np.pi * reach * sines)
        if np.count_nonzero(self._pilots):
            self._uplink(start + layout.uplink_start, self._pilots)
        # Nobody needs the truth before Stage 2, and until `due` the loop has no time to spare.
        self._queue(start + layout.due, partial(self._tell_truth, start + uplink_middle))
        self._next_frame += layout.frame_samples
        self._scene_time_s += self.speed_scale * layout.frame_samples / layout.sample_rate_hz

    def _tell_truth(self, uplink_middle: float) -> None:
        """Give `on_frame` the scene that this frame played."""
        # No receiver can tell the user's carrier phase from the channel's, so the truth has both.
        carrier = self._user_carrier(uplink_middle + self._faults.uplink_timing_offset_samples)
        # A USRP gives each burst a phase of its own, so that no gain is the true one.
        known = not self._setting.usrp
        paths_known = known and not self.listeners.clocks  # likewise a user's own radio
        levels = known * self._level, paths_known * self._path_level * complex(carrier)
        mean, last = map(self._frame.at, self._true_times[:2])
        truth = frame_truth(self._setting, self._layout, (mean, last, self._uplink_air), levels)
        self._on_frame(self._frame.start, truth)

    def _user_carrier(self, samples: np.ndarray | float) -> np.ndarray:
        """Return the phasor of the users' frequency offset at these times."""
        turns = self._faults.uplink_frequency_offset_hz / self._layout.sample_rate_hz
        return np.exp(2j * np.pi * turns * samples)

    def _echo(self) -> None:
        """Work out the next train of bursts, each in the geometry of its own middle."""
        walls, frame = self._walls, self._frame
        scatterers = self._uplink_air.targets.size + (walls.scatterers if walls else 0)
        starts, bursts = self._downlink.take_train(scatterers)
        middles = (starts - frame.start + (bursts.shape[-1] - 1) / 2).tolist()
        self._burst_middles += middles
        self._mixer.forget(self.now)
        air = frame.at_each(middles)
        longest = max(air.radar.longest_delay, walls.longest_delay if walls else 0)
        listening = self.listeners.hear_any(starts)
        longest_way = max(2 * longest, air.uplink.longest_delay if listening else 0)
        firsts, sent = self._converted(starts, bursts, longest_way)
        sent = self.hardware.amplified(sent, firsts)
        radiated = self.hardware.radiated(sent)
        if listening:
            train, waves = (starts, bursts), (firsts, radiated)
            self.listeners.hear(air, self.hardware, train, waves, self._path_gains)
        beams = as_beams(radiated) if longest and starts.size > 1 else None
        field = air.echo(radiated, beams, firsts, self._level)
        if walls:
            field += walls.echo(radiated, beams, firsts)
        received = self.hardware.received(
            field, firsts, None if self._leak is None else self._leak @ sent
        )
        for first, samples, start in zip(firsts.tolist(), received, starts.tolist()):
            self._arrive(first, samples, start)

    def _users_send(self, start: int) -> None:
        """Queue, in pieces, the users' bursts that begin at `start`."""
        bursts = self._uplinks.pop(start)
        length = max(map(len, bursts.values()))
        sent = np.zeros((self._layout.users, length), np.complex64)
        for user, burst in bursts.items():
            sent[user, : len(burst)] = burst
        for at in range(0, length, _UPLINK_PIECE_SAMPLES):
            send = partial(self._uplink, start + at, sent[:, at : at + _UPLINK_PIECE_SAMPLES])
            self._queue(self.uplink_deadline(start + at), send)

    def _uplink(self, start: int, burst: np.ndarray) -> None:
        """Carry the users' (users, N) samples to the array, and add them to the stream.

        In USRP mode a user's radio has converters too, but loses nothing at the burst's end.
        """
        air, deadline = self._uplink_air, self.uplink_deadline(start)
        self._mixer.forget(self.now)
        starts = np.array([start + self._faults.uplink_timing_offset_samples])
        if self._setting.usrp:
            burst = np.pad(burst, ((0, 0), (0, FILTER_DELAY_SAMPLES)))
        firsts, (sent,) = self._converted(starts, burst[None], air.uplink.longest_delay)
        first = int(firsts[0])
        if self._faults.uplink_frequency_offset_hz:
            sent = sent * self._user_carrier(first + np.arange(sent.shape[1])).astype(np.complex64)
        field = air.from_users(sent, first, self._path_gains)
        self._arrive(first, self.hardware.received(field[None], firsts)[0], deadline)

    def _converted(
        self, starts: np.ndarray, bursts: np.ndarray, delay: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give (B, M, N) bursts room for all that delays them. Return its first samples' times too.

        Both converters act here, before the air, since filters may be taken in any order.
        """
        usrp = self._setting.usrp
        if not (delay or usrp or self._faults.chain_delay_error_samples):
            return starts, bursts
        room = padded(bursts, delay + FILTER_DELAY_SAMPLES * bool(usrp))
        if usrp:
            early = [self.early_samples(at + self.loop_delay_samples) for at in starts.tolist()]
            room = through_converters(room, bursts.shape[-1], early)
        return starts - RINGING_SAMPLES, room

    def _arrive(self, first: int, received: np.ndarray, known_from: int) -> None:
        """Add (M, N) samples to the stream, after the loop delay.

        A fractional delay rings before a burst starts. What lies before `known_from` is left out,
        since the stream may be past it.
        """
        first += self._faults.delay_samples
        early = max(known_from - first, 0)
        self._mixer.add(first + early, received[:, early:].T)


@lru_cache(maxsize=4)
def _start_fraction(seed: int, restarts: int, ticks: int) -> float:
    """Draw the tick of the master clock on which a stream starts, as a fraction of a sample."""
    return int(np.random.default_rng([seed, 7, restarts]).uniform(-0.5, 0.5) * ticks) / ticks
