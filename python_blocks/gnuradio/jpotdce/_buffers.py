"""A cheaper way from GNU Radio's buffers to the arrays that a work call is given."""

import ctypes
from functools import cached_property
from typing import Any

import numpy as np
from gnuradio import gr

_WRITABLE = 0x200  # PyBUF_WRITE
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)


class LightWork:
    """List it before a block's base class, which is `gr.sync_block` or `gr.basic_block`.

    GNU Radio 3.10 defines a new class for each buffer of each work call, which takes longer than
    most of our calls do. A release that no longer calls this method simply goes its own way.
    """

    @cached_property
    def _item_types(self: Any) -> tuple[tuple[np.dtype, ...], tuple[np.dtype, ...]]:
        return tuple(self.in_sig()), tuple(self.out_sig())

    def handle_general_work(
        self: Any, noutput_items: int, ninput_items: list[int], inputs: list, outputs: list
    ) -> int:
        in_step, (in_types, out_types) = isinstance(self, gr.sync_block), self._item_types
        counts = [noutput_items] * len(inputs) if in_step else ninput_items
        given = list(map(_items, inputs, in_types, counts))
        room = list(map(_items, outputs, out_types, [noutput_items] * len(outputs)))
        if not in_step:
            return self.general_work(given, room)
        made = self.work(given, room)
        self.consume_items(made)
        return made


def _items(buffer: Any, item: np.dtype, count: int) -> np.ndarray:
    return np.frombuffer(_memory(_address(buffer, None), count * item.itemsize, _WRITABLE), item)
