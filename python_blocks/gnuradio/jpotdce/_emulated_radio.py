"""The emulator's USRP behaviour: reading timed bursts, and reporting on them as a sink does."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np
import pmt
from gnuradio.jpotdce._ports import Block, Pmt
from gnuradio.jpotdce._stream import TX_EOB, TX_TIME

from jpotdce.emulator.usrp import SinkReport

_ASYNC, _EVENTS, _WHEN, _CHANNEL = map(
    pmt.intern, ("uhd_async_msg", "event_code", "time_spec", "channel")
)
# A time tag whose fraction is larger than this, or is NaN, is malformed.
_LARGEST_FRACTION_S = 2**32


class RadioClock:
    """Converts sample counts to UHD times, (whole seconds, fraction), and back, exactly."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.rate_hz = sample_rate_hz
        self._samples, self._seconds = Fraction(sample_rate_hz).as_integer_ratio()

    def _time(self, sample: int) -> tuple[int, float]:
        whole, rest = divmod(sample * self._seconds, self._samples)
        return whole, rest / self._samples

    def sample(self, time: tuple[int, float]) -> int:
        """Return the sample that is nearest to a UHD time."""
        samples, rest = divmod(time[0] * self._samples, self._seconds)
        return samples + round(rest / self._seconds + time[1] * self.rate_hz)

    def tag(self, sample: int, early_samples: float = 0.0) -> Pmt:
        """Return the `rx_time` value of a sample that was taken `early_samples` before its time."""
        whole, fraction = self._time(sample)
        carry, fraction = divmod(fraction - early_samples / self.rate_hz, 1)
        whole, fraction = max((whole + int(carry), fraction), (0, 0.0))
        return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))

    def message(self, report: SinkReport) -> Pmt:
        """Return what a USRP sink's `async_msgs` port would say."""
        whole, fraction = self._time(report.sample)
        when = pmt.cons(pmt.from_long(whole), pmt.from_double(fraction))
        return pmt.cons(_ASYNC, pmt.dict_add(_untimed(report.event, report.channel), _WHEN, when))


@cache
def _untimed(event: str, channel: int | None) -> Pmt:
    """Return the dictionary of a burst report, without its time."""
    said = pmt.dict_add(pmt.make_dict(), _EVENTS, pmt.list1(pmt.intern(event)))
    return said if channel is None else pmt.dict_add(said, _CHANNEL, pmt.from_uint64(channel))


class BurstReader:
    """Collects one input's bursts. Samples outside a burst that has a time are dropped."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._time: tuple[int, float] | None = None
        self._pieces: list[np.ndarray] = []

    def take(
        self, block: Block, samples: np.ndarray
    ) -> Iterator[tuple[tuple[int, float], np.ndarray]]:
        """Consume a work call's input, and yield each burst that ends in it: (time, samples)."""
        base, at = block.nitems_read(self._port), 0
        tags = block.get_tags_in_window(self._port, 0, len(samples))
        keyed = ((tag.key, tag) for tag in tags)
        edges = [
            (tag.offset - base, ends, tag)
            for key, tag in keyed
            if (ends := pmt.eq(key, TX_EOB)) or pmt.eq(key, TX_TIME)
        ]
        for item, ends, tag in sorted(edges, key=lambda edge: edge[:2]):
            if not ends:
                self._time, self._pieces, at = _tagged_time(tag.value), [], item
            elif self._time is not None:
                yield self._time, np.concatenate([*self._pieces, samples[at : item + 1]])
                self._time, self._pieces = None, []
        if self._time is not None:
            self._pieces.append(samples[at:].copy())
        block.consume(self._port, len(samples))


def _tagged_time(value: Pmt) -> tuple[int, float] | None:
    """Return the whole seconds and the fraction in a `tx_time` tag, or None if it is malformed."""
    try:
        time = pmt.to_uint64(pmt.tuple_ref(value, 0)), pmt.to_double(pmt.tuple_ref(value, 1))
    except (TypeError, ValueError, RuntimeError, IndexError):
        return None
    return time if abs(time[1]) < _LARGEST_FRACTION_S else None
