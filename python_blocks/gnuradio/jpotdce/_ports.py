"""Messages between the blocks: PDUs whose bytes are a packed wire message, or tokens for one."""

import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio.jpotdce._shortcuts import claim, from_u8vector, to_u8vector, token_for

from jpotdce import InputError
from jpotdce.link.wire import Message, pack, unpack

Pmt = Any
Block = Any

log = logging.getLogger("jpotdce")


# GNU Radio holds no reference to a Python block, and crashes if one is collected while a flowgraph
# has it. Nothing tells us when the last flowgraph lets go, so each block is kept for good.
_kept_alive: dict[int, Block] = {}


def bytes_pdu(raw: bytes, meta: Pmt = pmt.PMT_NIL) -> Pmt:
    """Return a PDU whose payload is these bytes."""
    return pmt.cons(meta, to_u8vector(raw))


def pdu_bytes(pdu: Pmt) -> bytes:
    if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
        raise InputError("this is not a jpotdce message")
    return from_u8vector(pmt.cdr(pdu))


def to_pdu(message: Message, meta: Pmt = pmt.PMT_NIL) -> Pmt:
    return bytes_pdu(pack(message), meta)


def from_pdu(pdu: Pmt) -> Message:
    """Return the message that a PDU holds, or that a token stands for."""
    return claim(pdu) or unpack(pdu_bytes(pdu))


def read_result(pdu: Pmt) -> dict[str, Any]:
    """Return the frame record in a `results` message from `base_station` or `worker_link`.

    It is a dictionary with `frame`, `status`, `targets`, `paths` and, with tracking, `tracks`.
    docs/formats.md lists every key. Any other message raises `InputError`.
    """
    record = from_pdu(pdu).fields.get("record")
    if not isinstance(record, dict):
        raise InputError("this message is not a frame's result")
    return record


def read_channels(pdu: Pmt) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the radar and uplink channels in a `results` message, shaped as `Estimate` has them.

    A dropped frame has neither, and a radar channel of more than 2^19 entries is not sent.
    """
    result = from_pdu(pdu)
    if "record" not in result.fields:
        raise InputError("this message is not a frame's result")
    radar, uplink = (result.arrays.get(f"{name}_channel") for name in ("radar", "uplink"))
    return None if radar is None else radar.copy(), None if uplink is None else uplink.copy()


def read_path(message: Pmt) -> str:
    """Return the file that a `calibrated` message names."""
    if not pmt.is_symbol(message):
        raise InputError("expected the name of a calibration file")
    return pmt.symbol_to_string(message)


def open_ports(
    block: Block, inputs: dict[str, Callable[[Pmt], None]], outputs: tuple[str, ...] = ()
) -> None:
    """Register a block's message ports, with a handler for each input.

    Every block calls this as it is made, which also keeps it from being garbage-collected.
    """
    _kept_alive[id(block)] = block
    for name, handler in inputs.items():
        block.message_port_register_in(pmt.intern(name))
        block.set_msg_handler(pmt.intern(name), handler)
    for name in outputs:
        block.message_port_register_out(pmt.intern(name))


def publish(
    block: Block, port: str, message: Message, meta: Callable[[Message], Pmt] | None = None
) -> None:
    """Send a message from a port, as a token if its listener takes those and else as a PDU.

    The message must not be changed afterwards. `meta` makes a real PDU's metadata.
    """
    name = pmt.intern(port)
    pdu = token_for(message, block.message_subscribers(name))
    if pdu is None:
        pdu = to_pdu(message, meta(message) if meta else pmt.PMT_NIL)
    block.message_port_pub(name, pdu)


def queued(block: Block, port: str) -> Iterator[Pmt]:
    """Yield and remove the messages that wait at a port, ahead of the scheduler."""
    name = pmt.intern(port)
    while block.nmsgs(name):
        yield block.delete_head_nowait(name)


def forget_messages(block: Block) -> None:
    """Empty all of a block's message queues.

    Queues outlive a stop, and what is left in them speaks of a clock that has been reset.
    """
    for port in pmt.to_python(block.message_ports_in()):
        for pdu in queued(block, port):
            claim(pdu)


def survives_bad_messages(handler: Callable[[Block, Pmt], None]) -> Callable[[Block, Pmt], None]:
    """Wrap a message handler so that it logs a malformed message and goes on.

    An exception in a handler would end the block's thread, and with it the stream.
    """

    @functools.wraps(handler)
    def guarded(block: Block, message: Pmt) -> None:
        try:
            handler(block, message)
        except (ValueError, KeyError, TypeError) as error:
            log.warning("%s ignores a message: %s", block.name(), error)

    return guarded
