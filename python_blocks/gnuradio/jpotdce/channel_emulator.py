import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._emulated_radio import BurstReader, RadioClock
from gnuradio.jpotdce._emulated_users import EmulatedUsers
from gnuradio.jpotdce._ports import Pmt, log, open_ports, publish, survives_bad_messages
from gnuradio.jpotdce._shortcuts import LightWork, prepare_thread
from gnuradio.jpotdce._stream import RX_TIME, buffer_items, layout_or_default, vectors

from jpotdce import FrameLayout, InputError, LinearArray, Scene
from jpotdce.checks import real_number, whole_number
from jpotdce.emulator.air import check_geometry
from jpotdce.emulator.clusters import MAX_RANGE_M
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.levels import levels_of
from jpotdce.emulator.motion import MovingScene, lone_reflector, reflector_range_m
from jpotdce.emulator.pacing import Marks, Pacer
from jpotdce.emulator.scene_file import load_setting
from jpotdce.emulator.stream import NEVER
from jpotdce.files import blaming
from jpotdce.link.messages import truth_message
from jpotdce.model.band import range_cell_m
from jpotdce.model.scene import SNR_RANGE_DB
from jpotdce.radio.limits import narrowband_warning

_RX_RATE, _RX_FREQ, _REPORTS = map(pmt.intern, ("rx_rate", "rx_freq", "async_msgs"))
# A user that sends by its own clock is read this far ahead, and then made to wait.
_FRAMES_AHEAD = 2
# An input of this many samples may have filled the buffer, with more waiting behind it.
_MANY_SAMPLES = 256
# Far beyond any use. The limit keeps the scene's positions finite.
_MOST_SPEED_SCALE = 1e6
# With a link budget an echo's power grows as 1 / range^4, so the range cannot be zero.
_NEAREST_REFLECTOR_M = 0.1


class channel_emulator(LightWork, gr.basic_block):
    """Simulates the array, its radios and the scene, in place of a USRP sink and source.

    In: timed bursts; one more stream for each of `user_streams`; a calibration's `prompts`; and
    the `status` of each `user_station`.
    Out: the received stream, tagged `rx_time`; `async_msgs` as a USRP sink gives them; `truth`,
    for scoring only; `ready`, once a prompt has been followed; and `air`, for each `user_radio`.

    Args:
        layout: the frame, the same for every block; None is `FrameLayout()`.
        scene: a TOML file or a shipped scene's name. Empty draws a random scene from `seed`.
        snr_db: per antenna and pilot symbol; None is the scene's. It may be set while running.
        speed_scale: multiplies every speed in the scene. It may be set while running.
        lockstep: stop emulated time until the worker has answered, so that no frame is late.
            Set it alike on the emitter and the link.
        slots_only: stream only the parts of a frame that hold pilots or data.
        user_streams: the number of extra inputs, one for each user from user 0 on.
    """

    def __init__(
        self,
        antennas: int = 64,
        layout: FrameLayout | None = None,
        spacing_wavelengths: float = 0.5,
        scene: str = "",
        seed: int = 0,
        snr_db: float | None = None,
        speed_scale: float = 1.0,
        lockstep: bool = False,
        *,  # Companion gives no value to a new positional argument in a saved embedded block
        slots_only: bool = False,
        user_streams: int = 0,
    ) -> None:
        layout = layout_or_default(layout)
        users = [np.complex64] * whole_number("user_streams", user_streams, 0, layout.users)
        super().__init__(
            name="Channel Emulator", in_sig=vectors(antennas) + users, out_sig=vectors(antennas)
        )
        self._layout, self._seed, self._user_streams = layout, seed, len(users)
        self._lockstep, self._slots_only = bool(lockstep), bool(slots_only)
        array, band = LinearArray(antennas, spacing_wavelengths), layout.subcarriers_hz
        reach_m = 0.0 if band is None else band.size * range_cell_m(band)
        self._setting = load_setting(scene, array, layout.users, seed, reach_m)
        self._carrier_hz = layout.carrier_hz or self._setting.carrier_hz
        with blaming(scene or ""):
            levels = levels_of(self._setting, layout)
            for each in filter(None, (self._setting.scene, self._setting.walls)):
                self._check(each)
            if pathless := set(range(len(users))).difference(self._setting.scene.cast.path_users):
                raise InputError(f"user {min(pathless)} is to send, but the scene gives it no path")
        self._scenes_snr_db, budget = levels.snr_db, self._setting.budget
        leak = (levels.leak / levels.noise) ** 2 / layout.waveform.noise_gain
        if budget and band is None and (warning := narrowband_warning(leak, budget.isolation_db)):
            log.warning("jpotdce: %s", warning)
        self._reflector: tuple[MovingScene, float] | None = None
        self._tunings = 0
        self.snr_db, self.speed_scale = snr_db, speed_scale
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(
            0, buffer_items(antennas, layout.sample_rate_hz * (not slots_only))
        )
        inputs = {"prompts": self._on_prompt, "status": self._on_status}
        open_ports(self, inputs, ("async_msgs", "truth", "ready", "air"))

    @property
    def snr_db(self) -> float | None:
        """The SNR per antenna, pilot and subcarrier. Setting None goes back to the scene's."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float | None) -> None:
        given = self._scenes_snr_db if snr_db is None else snr_db
        self._snr_db = real_number("snr_db", given, *SNR_RANGE_DB)

    @property
    def speed_scale(self) -> float:
        """The factor on every speed in the scene."""
        return self._speed_scale

    @speed_scale.setter
    def speed_scale(self, speed_scale: float) -> None:
        self._speed_scale = real_number(
            "speed_scale", speed_scale, -_MOST_SPEED_SCALE, _MOST_SPEED_SCALE
        )

    def set_snr_db(self, snr_db: float | None) -> None:
        self.snr_db = snr_db

    def set_speed_scale(self, speed_scale: float) -> None:
        self.speed_scale = speed_scale

    def place_reflector(
        self, angle_deg: float | None, range_m: float | None = None, snr_db: float = 20.0
    ) -> None:
        """Replace the scene by one still reflector, or by nothing if `angle_deg` is None.

        This is for rehearsing a calibration. If the scene has a link budget, the reflector has 10
        square metres, whatever `snr_db` says, and the walls stay.
        """
        if angle_deg is not None:
            real_number("angle_deg", angle_deg, -90, 90)
        snr_db, budgeted = real_number("snr_db", snr_db, *SNR_RANGE_DB), bool(self._setting.budget)
        if range_m is None:
            range_m = reflector_range_m(self._layout, budgeted) * bool(self._carrier_hz)
        range_m = real_number("range_m", range_m, _NEAREST_REFLECTOR_M * budgeted, MAX_RANGE_M)
        self._check(scene := lone_reflector(angle_deg, range_m, budgeted))
        self._reflector = scene, self._scenes_snr_db if budgeted else snr_db

    def resume_scene(self) -> None:
        """Take the reflector away, and go on with the scene."""
        self._reflector = None

    def retune(self) -> None:
        """Emulate retuning a USRP: its channels get new phases, unless its tuning is timed."""
        self._tunings += 1

    def _check(self, scene: MovingScene) -> None:
        check_geometry(scene, self._setting.array, self._carrier_hz, self._layout.sample_rate_hz)

    @survives_bad_messages
    def _on_prompt(self, prompt: Pmt) -> None:
        """Place or remove the reflector as a calibration's prompt asks, and answer `ready`."""
        asked = pmt.to_python(prompt) if pmt.is_dict(prompt) else None
        if not isinstance(asked, dict) or "step" not in asked:
            raise InputError("expected a prompt of a guided calibration")
        if asked["step"] == "done":
            self.resume_scene()
        else:
            self.place_reflector(asked.get("angle_deg"), asked.get("range_m"))
            self.message_port_pub(pmt.intern("ready"), pmt.PMT_T)

    @survives_bad_messages
    def _on_status(self, message: Pmt) -> None:
        status = pmt.to_python(message) if pmt.is_dict(message) else None
        if not isinstance(status, dict):
            raise InputError("expected the status of a user station")
        self._users.note_status(status["user"], status["time_s"], status["bursts"])

    def start(self) -> bool:
        prepare_thread()
        layout, usrp, users = self._layout, self._setting.usrp, self._user_streams
        self._array = EmulatedArray(
            self._setting, layout, self._seed, self._publish_truth, self._slots_only, users
        )
        self._users = EmulatedUsers(self._array.listeners, layout)
        self._pacer = Pacer(layout, self._array.loop_delay_samples, self._slots_only and not users)
        self._burst_starts = Marks(layout.burst_starts, layout.frame_samples)
        self._stage_starts = Marks((0, layout.designed_start), layout.frame_samples)
        self._asked = RadioClock(layout.sample_rate_hz)
        self._clock = RadioClock(usrp.coerced(layout.sample_rate_hz)) if usrp else self._asked
        self._readers = [BurstReader(port) for port in range(1 + users)]
        self._last_bursts = [-1] * (1 + users)  # of each input, by the layout's clock
        self._expected, self._tuned = -1, 0
        self._made: int | None = None  # samples that wait in the output buffer for their time
        return True

    def stop(self) -> bool:
        self.__dict__.pop("_array", None)  # blocks are never collected, and its noise takes 8 MB
        return True

    def _publish_truth(self, frame_start: int, scene: Scene) -> None:
        publish(self, "truth", truth_message(frame_start, scene))

    def _horizons(self) -> list[int]:
        """Return, for each input, the sample at which a lockstep clock waits for its next burst.

        It waits for a stage's last burst before its first, so that the same bursts are always
        worked out together. Users send only in frames that the base station has opened.
        """
        downlink, *users = self._last_bursts
        frame = downlink - downlink % self._layout.frame_samples
        due = self._array.uplink_deadline(frame + self._layout.uplink_start)
        awaited = [due if last < frame else NEVER for last in users]
        for user in self._users.clocks:
            awaited[user] = self._users.settled_until(user)
        missing = self._burst_starts.after(max(downlink, 0))
        if downlink < 0:  # the emitter needs some samples, to learn the time
            return [missing, *awaited]
        return [self._stage_starts.at_or_before(missing), *awaited]

    def _step_end(self) -> int:
        """Return the sample at which the next real-time step ends.

        Bursts are read between steps, so one ends where a missing burst would start.
        """
        now = self._array.now
        awaited = self._burst_starts.after(max(min(self._last_bursts), now))
        return min(self._pacer.step_end(now), awaited)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Say which inputs are needed. In real time, also sleep until the last step is due.

        Were it to sleep in a work call, GNU Radio 3.10 would hold the idle blocks upstream until
        that call ended, and the emitter would get its pilots too late.
        """
        if self._lockstep:
            return [int(self._array.now >= horizon) for horizon in self._horizons()]
        if self._made is not None:
            if self._layout.splits_bursts:
                self._array.work_ahead()
            self._pacer.release(self._array.now, min(self._last_bursts))
        return [0] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._lockstep:
            return self._step(input_items, output_items[0])
        due = self._made
        self._made = self._step(input_items, output_items[0]) if due is None else None
        return due or 0

    def _step(self, input_items: list[np.ndarray], out: np.ndarray) -> int:
        """Read the waiting bursts, fill `out` with received samples, and return how many."""
        array, filled = self._array, 0
        in_reach = max(array.now, self._last_bursts[0]) + _FRAMES_AHEAD * self._layout.frame_samples
        for port, samples in enumerate(input_items):
            if len(samples) and self._last_bursts[port] < in_reach:
                self._take_bursts(port, samples)
        stop = min(self._horizons()) if self._lockstep else self._step_end()
        self._apply_controls()
        while array.now < stop and filled < len(out):
            first, count = array.receive(out[filled:], stop)
            if count:
                if first != self._expected:
                    self._tag_run(self.nitems_written(0) + filled, first)
                self._expected, filled = first + count, filled + count
        if self._user_streams:
            for message in self._users.news(array.now):
                publish(self, "air", message)
        return filled

    def _apply_controls(self) -> None:
        """Hand the emulated array the settings that other threads have changed."""
        array = self._array
        scene, array.snr_db = self._reflector or (self._setting.scene, self._snr_db)
        if scene is not array.scene:
            array.scene = scene
            array.listen_behind(scene is not self._setting.scene)
        array.speed_scale = self._speed_scale
        while self._tuned < self._tunings:
            array.retune()
            self._tuned += 1

    def _tag_run(self, item: int, first: int) -> None:
        """Tag the output `item`, the first after a gap, with the time of sample `first`."""
        self.add_item_tag(
            0, item, RX_TIME, self._clock.tag(first, self._array.early_samples(first))
        )
        if self._setting.usrp:
            self.add_item_tag(0, item, _RX_RATE, pmt.from_double(self._clock.rate_hz))
            if self._carrier_hz:
                self.add_item_tag(0, item, _RX_FREQ, pmt.from_double(self._carrier_hz))

    def _take_bursts(self, port: int, samples: np.ndarray) -> None:
        """Transmit the bursts that end in an input. Port 0 is the base station's."""
        for time, burst in self._readers[port].take(self, samples):
            asked = self._asked.sample(time)
            if own_clock := self._users.clocks.get(port - 1):
                self._users.note_burst(port - 1)
                asked = int(own_clock.true(asked))
            self._last_bursts[port] = max(self._last_bursts[port], asked)
            start = self._clock.sample(time)
            if port:
                self._array.transmit_uplink(port - 1, start, burst)
            else:
                for report in self._array.transmit(start, burst):
                    self.message_port_pub(_REPORTS, self._clock.message(report))
        if len(samples) >= _MANY_SAMPLES and (port or not self._holds_next_search()):
            self._pacer.expect_more(self._array.now)

    def _holds_next_search(self) -> bool:
        """Say whether the last burst of a Stage 1 has come, after which the emitter pauses."""
        missing = self._burst_starts.after(self._last_bursts[0])
        return missing % self._layout.frame_samples == self._layout.designed_start
