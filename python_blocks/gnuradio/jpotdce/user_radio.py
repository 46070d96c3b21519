import numpy as np
from gnuradio import gr
from gnuradio.jpotdce._emulated_radio import RadioClock
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    open_ports,
    survives_bad_messages,
)
from gnuradio.jpotdce._shortcuts import LightWork
from gnuradio.jpotdce._stream import RX_TIME, buffer_items

from jpotdce.checks import checked_seed, whole_number
from jpotdce.emulator.stream import Mixer
from jpotdce.model.scene import MAX_USERS

# The output holds so many usual buffers, since the emulator delivers long stretches at once.
_BUFFERS = 16


class user_radio(LightWork, gr.sync_block):
    """Simulates the receiver of a user with its own radio, in place of a USRP source.

    In: `air` from the channel emulator, whose scene needs a [[user]] table for this `user`.
    Out: the received samples for a `user_station`, with noise from `seed`, tagged `rx_time`.
    """

    def __init__(self, user: int = 0, seed: int = 0) -> None:
        super().__init__(name="Emulated User Radio", in_sig=None, out_sig=[np.complex64])
        self._user, self._seed = whole_number("user", user, 0, MAX_USERS - 1), checked_seed(seed)
        self.set_min_output_buffer(0, _BUFFERS * buffer_items(1))
        open_ports(self, {"air": self._on_air})
        self.stop()

    def stop(self) -> bool:
        forget_messages(self)
        self._mixer: Mixer | None = None
        self._now = self._until = 0
        self._time_tag: Pmt = None
        return True

    @survives_bad_messages
    def _on_air(self, pdu: Pmt) -> None:
        message = from_pdu(pdu)
        fields = message.fields
        if fields["user"] != self._user or "began" not in fields:
            return
        if self._mixer is None:
            rate_hz, seed = fields["sample_rate_hz"], self._seed + 1 + self._user
            self._mixer = Mixer(np.array([fields["noise"]]), seed, False, rate_hz)
            self._now = fields["began"]
            self._time_tag = RadioClock(rate_hz).tag(self._now)
        if message.kind == "arrival":
            self._mixer.add(fields["first"], message.arrays["samples"][:, None])
        else:
            self._until = fields["until"]

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out = output_items[0][: max(self._until - self._now, 0)]
        if self._mixer is None or not len(out):
            return 0
        if self._time_tag is not None:
            self.add_item_tag(0, self.nitems_written(0), RX_TIME, self._time_tag)
        self._mixer.forget(self._now)
        self._mixer.fill(out[:, None], self._now)
        self._now, self._time_tag = self._now + len(out), None
        return len(out)
