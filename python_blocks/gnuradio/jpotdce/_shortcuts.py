"""The blocks' ways around GNU Radio's public interface. docs/performance.md says what each buys.

With `JPOTDCE_PLAIN=1` each takes the usual way instead, and the results are the same.
"""

import contextlib
import ctypes
import gc
import os
import threading
from functools import cached_property
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from threadpoolctl import ThreadpoolController

from jpotdce.compiled.shortcuts import PLAIN
from jpotdce.link.cores import join_loop_core
from jpotdce.link.wire import Message

Pmt = Any
Block = Any

_WRITABLE = 0x200  # PyBUF_WRITE
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)

_claiming_ports: set[tuple[str, str]] = set()
# By the token's id. As long as a token is held here, a handler is given that very object.
_unclaimed: dict[int, tuple[Pmt, Message]] = {}
# Beyond so many unclaimed tokens, real PDUs are sent, so that a stalled listener leaks no more.
_MOST_UNCLAIMED = 256

_choosing = threading.Lock()
_freezing = threading.Lock()  # held for as long as a block keeps the collector frozen


class LightWork:
    """A mixin that wraps a work call's buffers faster than GNU Radio's gateway does.

    List it before the block's base class, which is `gr.sync_block` or `gr.basic_block`. GNU Radio
    3.10 defines a new class for each buffer of each work call, which takes longer than most of our
    calls do. A release that no longer calls this method simply goes its own way.
    """

    @cached_property
    def _item_types(self: Any) -> tuple[tuple[np.dtype, ...], tuple[np.dtype, ...]]:
        return tuple(self.in_sig()), tuple(self.out_sig())

    def handle_general_work(
        self: Any, noutput_items: int, ninput_items: list[int], inputs: list, outputs: list
    ) -> int:
        if PLAIN:
            usual: Any = super()
            return usual.handle_general_work(noutput_items, ninput_items, inputs, outputs)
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
    """Return an array that views `count` items of a scheduler's buffer."""
    return np.frombuffer(_memory(_address(buffer, None), count * item.itemsize, _WRITABLE), item)


def to_u8vector(raw: bytes) -> Pmt:
    """Return bytes as a PMT vector, by deserialising: `init_u8vector` converts byte by byte."""
    if PLAIN:
        return pmt.init_u8vector(len(raw), list(raw))
    return pmt.deserialize_str(b"\x0a\x00%b\x01\x00%b" % (len(raw).to_bytes(4, "big"), raw))


def from_u8vector(vector: Pmt) -> bytes:
    if PLAIN:
        return bytes(pmt.u8vector_elements(vector))
    serial = pmt.serialize_str(vector)
    return serial[len(serial) - pmt.length(vector) :]


def accept_tokens(block: Block, *ports: str) -> None:
    """Let these inputs be sent tokens (see `token_for`) in place of packed messages.

    All that comes to them must go through `from_pdu` once, and must not be passed on.
    """
    _claiming_ports.update((block.alias(), port) for port in ports)


def token_for(message: Message, listeners: Pmt) -> Pmt | None:
    """Return an empty PDU that stands for a message, if its only listener accepts tokens.

    The message waits here to be claimed, and is never packed or parsed.
    """
    lone = pmt.is_pair(listeners) and not pmt.is_pair(pmt.cdr(listeners))
    if PLAIN or not lone or len(_unclaimed) >= _MOST_UNCLAIMED:
        return None
    only = pmt.car(listeners)
    alias, port = pmt.symbol_to_string(pmt.car(only)), pmt.symbol_to_string(pmt.cdr(only))
    if (alias, port) not in _claiming_ports:
        return None
    token = pmt.cons(pmt.PMT_NIL, pmt.PMT_NIL)
    _unclaimed[id(token)] = token, message
    return token


def claim(pdu: Pmt) -> Message | None:
    """Return the message that a token stands for, and forget it; or None for a real PDU."""
    return _unclaimed.pop(id(pdu), (None, None))[1]


def prepare_thread() -> None:
    """Pin the calling block's thread to the core that the loop's blocks share.

    Call it from a block's `start`. GNU Radio applies a user's own core affinity after that.

    The loop's threads share Python's lock, so a second core gains them nothing. It costs them a
    wake-up of that core at every hop, which on a virtual machine can outlast the frame's deadline.
    """
    if not PLAIN and threading.get_native_id() != os.getpid():  # the main thread is the user's
        with _choosing:
            join_loop_core()
        # Else Python's state for this thread is made and freed at each call from C++.
        ctypes.pythonapi.PyGILState_Ensure()


class RealTimeProcess:
    """Two settings of the whole process, which hold from a block's start to its stop.

    BLAS keeps to one thread, as its others would spin on the core that the worker needs. Garbage
    collections skip what is already loaded, as a full one stalls every block for 0.1 s.
    """

    def __init__(self) -> None:
        # Not at the start: looking for libraries is not safe while other threads may load some.
        self._blas = ThreadpoolController().select(user_api="blas")
        self._held = contextlib.ExitStack()

    def hold(self) -> None:
        """Make both settings. One that another block has made is left for that block to undo."""
        if PLAIN:
            return
        with _choosing:
            if any(library.get_num_threads() > 1 for library in self._blas.lib_controllers):
                self._held.enter_context(self._blas.limit(limits=1))
            # Not by `gc.get_freeze_count`: Python 3.12 starts with some objects frozen.
            if not _freezing.locked():
                self._held.enter_context(_freezing)
                gc.freeze()
                self._held.callback(gc.unfreeze)

    def release(self) -> None:
        self._held.close()
