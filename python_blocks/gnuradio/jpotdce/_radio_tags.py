"""Checks of a radio's rx_time, rx_rate and rx_freq tags against the frame layout."""

import math
from typing import Any

import pmt
from gnuradio.jpotdce._ports import Pmt
from gnuradio.jpotdce._stream import RX_TIME, tagged_time

from jpotdce import FrameLayout

_RX_RATE, _RX_FREQ = map(pmt.intern, ("rx_rate", "rx_freq"))
# Slots are counted in samples, so any difference of rates adds up. This one takes hours to show.
_RATE_TOLERANCE = 1e-12
# An error of the carrier is the same error of every range rate.
_CARRIER_TOLERANCE = 1e-3


class TagWatch:
    """Reads a stream's tags, and keeps a message for each kind of problem, or "" for none.

    Attributes:
        fault: a wrong sample rate, which ruins every frame.
        untimed: no `rx_time` tag has come yet.
    """

    def __init__(self, layout: FrameLayout, calibrated: bool) -> None:
        self._layout, self.calibrated, self.fault = layout, calibrated, ""
        self._is_radio, self._mistuned = False, ""
        self._carrier_hz: float | None = None
        self.untimed = (
            "the received stream has no rx_time tag, so its samples are counted from zero and the "
            "slots may be anywhere: connect a source that tags its time, as a USRP Source does"
        )

    @property
    def warning(self) -> str:
        """A problem that spoils the results but drops no frame: no calibration, or mistuning."""
        if self._is_radio and not self.calibrated:
            return "nobody has calibrated this radio's loop delay and chains, so results are wrong"
        return self._mistuned

    def read(self, tags: list[Any]) -> None:
        for tag in tags:
            if pmt.eq(tag.key, RX_TIME):
                if self.untimed and tagged_time(self._layout, tag.value):
                    self.untimed = ""
            elif pmt.eq(tag.key, _RX_RATE) and (rate_hz := _number(tag.value)):
                self._check_rate(rate_hz)
            elif pmt.eq(tag.key, _RX_FREQ) and (carrier_hz := _number(tag.value)):
                self._check_carrier(carrier_hz)

    def _check_rate(self, rate_hz: float) -> None:
        self._is_radio, self.fault = True, ""
        if not math.isclose(rate_hz, self._layout.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
            self.fault = (
                f"the radio's rx_rate is {rate_hz:.15g} Hz and the layout's sample rate is "
                f"{self._layout.sample_rate_hz:.15g}: choose a rate that the device reaches exactly"
            )

    def _check_carrier(self, carrier_hz: float) -> None:
        before, stated = self._carrier_hz, self._layout.carrier_hz
        self._carrier_hz = carrier_hz
        if before is not None and before != carrier_hz:
            self._mistuned = "the radio has been retuned, which spoils a calibration"
        elif stated and not math.isclose(carrier_hz, stated, rel_tol=_CARRIER_TOLERANCE):
            self._mistuned = (
                f"the radio's rx_freq is {carrier_hz:g} Hz and the layout's carrier is {stated:g}, "
                "so range rates are wrong"
            )


def _number(value: Pmt) -> float | None:
    return pmt.to_double(value) if pmt.is_real(value) or pmt.is_integer(value) else None
