import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._affinity import share_one_core
from gnuradio.jpotdce._emulated_radio import BurstReader, RadioClock
from gnuradio.jpotdce._ports import open_ports, publish
from gnuradio.jpotdce._stream import RX_TIME, buffer_items, layout_or_default, vectors

from jpotdce import FrameLayout, LinearArray, Scene
from jpotdce.checks import real_number
from jpotdce.emulator.air import check_geometry
from jpotdce.emulator.clusters import MAX_RANGE_M
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.motion import MovingScene, lone_reflector
from jpotdce.emulator.pacing import Pacer
from jpotdce.emulator.scene_file import load_setting
from jpotdce.files import blaming
from jpotdce.link.messages import truth_message
from jpotdce.model.scene import SNR_RANGE_DB

_RX_RATE, _RX_FREQ, _REPORTS = map(pmt.intern, ("rx_rate", "rx_freq", "async_msgs"))


class channel_emulator(gr.basic_block):
    """Stands in for the array and its radios: echoes, the users' uplink pilots, and noise.

    In: timed bursts. Out: a continuous stream tagged `rx_time`; `async_msgs` as a USRP sink gives
    them; and `truth`, for scoring only. `snr_db` and `speed_scale` may be set while it runs.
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
    ) -> None:
        super().__init__(
            name="Channel Emulator", in_sig=vectors(antennas), out_sig=vectors(antennas)
        )
        self._layout, self._seed, self._lockstep = layout_or_default(layout), seed, bool(lockstep)
        array = LinearArray(antennas, spacing_wavelengths)
        self._setting = load_setting(scene, array, self._layout.users, seed)
        with blaming(scene or ""):
            self._check(self._setting.scene)
        self._reflector: tuple[MovingScene, float] | None = None
        self._tunings = 0
        self.snr_db, self.speed_scale = snr_db, speed_scale
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(0, buffer_items(antennas))
        open_ports(self, {}, ("async_msgs", "truth"))

    @property
    def snr_db(self) -> float | None:
        """Per antenna and pilot symbol. Setting None goes back to the scene file's."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, snr_db: float | None) -> None:
        given = self._setting.snr_db if snr_db is None else snr_db
        self._snr_db = real_number("snr_db", given, *SNR_RANGE_DB)

    @property
    def speed_scale(self) -> float:
        """Multiplies every speed in the scene."""
        return self._speed_scale

    @speed_scale.setter
    def speed_scale(self, speed_scale: float) -> None:
        self._speed_scale = real_number("speed_scale", speed_scale, -1e6, 1e6)

    def set_snr_db(self, snr_db: float | None) -> None:
        self.snr_db = snr_db

    def set_speed_scale(self, speed_scale: float) -> None:
        self.speed_scale = speed_scale

    def place_reflector(
        self, angle_deg: float | None, range_m: float | None = None, snr_db: float = 20.0
    ) -> None:
        """Clear the scene and put one still reflector in it, or none, as for a calibration."""
        if angle_deg is not None:
            real_number("angle_deg", angle_deg, -90, 90)
        scene = lone_reflector(angle_deg, real_number("range_m", range_m or 0.0, 0, MAX_RANGE_M))
        self._check(scene)
        self._reflector = scene, real_number("snr_db", snr_db, *SNR_RANGE_DB)

    def resume_scene(self) -> None:
        """Take the reflector away, and go on with the scene."""
        self._reflector = None

    def retune(self) -> None:
        """In USRP mode this gives the chains new phases, unless the scene's tuning is timed."""
        self._tunings += 1

    def _check(self, scene: MovingScene) -> None:
        setting = self._setting
        check_geometry(scene, setting.array, setting.carrier_hz, self._layout.sample_rate_hz)

    def start(self) -> bool:
        share_one_core()
        layout, usrp = self._layout, self._setting.usrp
        self._array = EmulatedArray(self._setting, layout, self._seed, self._tell_truth)
        self._pacer = Pacer(layout, self._array.loop_delay_samples)
        self._asked = RadioClock(layout.sample_rate_hz)
        self._clock = RadioClock(usrp.coerced(layout.sample_rate_hz)) if usrp else self._asked
        self._reader = BurstReader(0)
        self._last_burst, self._expected, self._tuned = 0, -1, 0
        return True

    def _tell_truth(self, frame_start: int, scene: Scene) -> None:
        publish(self, "truth", truth_message(frame_start, scene))

    def _horizon(self) -> int:
        """In lockstep, the clock stops at the first downlink slot whose burst has not come."""
        layout, after = self._layout, self._last_burst + 1
        designed = layout.frame_at_or_after(after - layout.designed_start) + layout.designed_start
        return min(layout.frame_at_or_after(after), designed)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(self._lockstep and self._array.now >= self._horizon())]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if len(input_items[0]):
            self._take_bursts(input_items[0])
        array, out, filled = self._array, output_items[0], 0
        stop = self._horizon() if self._lockstep else self._pacer.step_end(array.now)
        self._apply_controls()
        while array.now < stop and filled < len(out):
            first, count = array.receive(out[filled:], stop)
            if count:
                if first != self._expected:
                    self._tag_run(self.nitems_written(0) + filled, first)
                self._expected, filled = first + count, filled + count
        if not self._lockstep:
            self._pacer.release(array.now)
        return filled

    def _apply_controls(self) -> None:
        array = self._array
        array.scene, array.snr_db = self._reflector or (self._setting.scene, self._snr_db)
        array.speed_scale = self._speed_scale
        while self._tuned < self._tunings:
            array.retune()
            self._tuned += 1

    def _tag_run(self, item: int, first: int) -> None:
        self.add_item_tag(0, item, RX_TIME, self._clock.tag(first))
        if self._setting.usrp:
            self.add_item_tag(0, item, _RX_RATE, pmt.from_double(self._clock.rate_hz))
            if self._setting.carrier_hz:
                self.add_item_tag(0, item, _RX_FREQ, pmt.from_double(self._setting.carrier_hz))

    def _take_bursts(self, samples: np.ndarray) -> None:
        for time, burst in self._reader.take(self, samples):
            self._last_burst = max(self._last_burst, self._asked.sample(time))
            for report in self._array.transmit(self._clock.sample(time), burst):
                self.message_port_pub(_REPORTS, self._clock.message(report))
