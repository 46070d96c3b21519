"""Measuring the seeded data that the demo's users send."""

from collections import OrderedDict
from typing import Any

import numpy as np

from jpotdce import FrameLayout, LinearArray
from jpotdce.link.messages import read_data
from jpotdce.link.wire import Message
from jpotdce.radio.combining import DataSlot
from jpotdce.radio.hearing import NOT_HEARD
from jpotdce.results.data_score import score_data
from jpotdce.results.truth import read_truth
from jpotdce_apps.downlink_meter import DownlinkMeter

# Data slots that wait for their results. Past this the oldest is dropped.
_KEPT_SLOTS = 256
# Points of the constellations that go to the display, as text beside each frame.
_SHOWN_SYMBOLS = 256


class DataMeter:
    """Keeps each frame's data slot until its result comes, and then scores it."""

    def __init__(
        self, array: LinearArray, layout: FrameLayout, seed: int, downlink: DownlinkMeter
    ) -> None:
        self._downlink = downlink
        self._array, self._layout, self._seed = array, layout, seed
        self._slots: OrderedDict[int, DataSlot] = OrderedDict()
        self._bits = self._errors = 0

    def keep(self, data: Message) -> None:
        slot = read_data(data)
        self._slots[slot.frame] = slot
        if len(self._slots) > _KEPT_SLOTS:
            self._slots.popitem(last=False)

    def measured(self, result: Message) -> tuple[Message, dict[str, Any] | None]:
        """Return the result with `data` in its record, and what a display shows of that."""
        record, layout = result.fields["record"], self._layout
        if layout.downlink_symbols:
            record = record | {"downlink": self._downlink.rows_until(result.fields["frame_start"])}
        if (slot := self._slots.pop(record["frame"], None)) is None:
            return result.adding(record=record | {"data": []}), None
        truth = read_truth(result.arrays, self._array, layout.users, layout.subcarriers_hz)
        estimate, true = (
            result.arrays.get("uplink_channel"),
            truth.uplink_channel if truth else None,
        )
        users, symbols = score_data(slot.combine, self._seed, estimate, true)
        present = [user for user, state in zip(users, slot.verdicts) if state != NOT_HEARD]
        self._bits += sum(user["bits"] for user in present)
        self._errors += sum(user["errors"] for user in present)
        points = np.ascontiguousarray(symbols.T, complex).ravel()[:_SHOWN_SYMBOLS]
        shown = {"users": users, "bits": self._bits, "errors": self._errors}
        shown["constellation"] = points.view(float).round(2).tolist()
        shown |= {"states": list(slot.verdicts), "downlink": self._downlink.shown()}
        loop = result.fields["loop"] | {"data": shown}
        return result.adding(record=record | {"data": users}, loop=loop), shown
