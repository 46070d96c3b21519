import numpy as np
import pmt
from gnuradio import gr
from gnuradio.jpotdce._affinity import share_one_core
from gnuradio.jpotdce._ports import open_ports, publish
from gnuradio.jpotdce._stream import (
    RX_TIME,
    TX_EOB,
    TX_TIME,
    buffer_items,
    burst_report,
    layout_or_default,
    tagged_sample,
    time_tag,
    vectors,
)

from jpotdce import FrameLayout, LinearArray, Scene
from jpotdce.checks import real_number
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.pacing import Pacer
from jpotdce.emulator.scene_file import load_setting
from jpotdce.link.messages import truth_message
from jpotdce.model.scene import SNR_RANGE_DB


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

    def start(self) -> bool:
        share_one_core()
        self._array = EmulatedArray(self._setting, self._layout, self._seed, self._tell_truth)
        self._pacer = Pacer(self._layout, self._setting.impairments.delay_samples)
        self._pieces: list[np.ndarray] = []
        self._burst_start: int | None = None
        self._last_burst, self._expected = 0, -1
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
        array = self._array
        stop = self._horizon() if self._lockstep else self._pacer.step_end(array.now)
        if stop <= array.now:
            return 0
        array.snr_db, array.speed_scale = self._snr_db, self._speed_scale
        first, count = array.receive(output_items[0], stop)
        if not self._lockstep:
            self._pacer.release(array.now)
        if count:
            if first != self._expected:
                self.add_item_tag(0, self.nitems_written(0), RX_TIME, time_tag(self._layout, first))
            self._expected = first + count
        return count

    def _take_bursts(self, samples: np.ndarray) -> None:
        """Samples outside a burst that has a time are dropped."""
        base, at = self.nitems_read(0), 0
        tags = self.get_tags_in_window(0, 0, len(samples))
        for tag in sorted(tags, key=lambda tag: (tag.offset, pmt.eq(tag.key, TX_EOB))):
            if pmt.eq(tag.key, TX_TIME):
                self._burst_start, self._pieces = tagged_sample(self._layout, tag.value), []
                at = tag.offset - base
            elif pmt.eq(tag.key, TX_EOB) and self._burst_start is not None:
                burst = np.concatenate([*self._pieces, samples[at : tag.offset - base + 1]])
                self._transmit(self._burst_start, burst)
                self._burst_start = None
        if self._burst_start is not None:
            self._pieces.append(samples[at:].copy())
        self.consume(0, len(samples))

    def _transmit(self, start: int, burst: np.ndarray) -> None:
        sent = self._array.transmit(start, burst)
        self._last_burst = max(self._last_burst, start)
        time = start + len(burst) if sent else self._array.now
        self.message_port_pub(pmt.intern("async_msgs"), burst_report(self._layout, time, sent))
