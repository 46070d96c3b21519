"""Messages between the blocks: PDUs whose bytes are a packed wire message.

Packing and parsing take much of a frame's time. So where a port's only listener is one of the
loop's own blocks, the PDU is an empty token, and the message itself waits here to be claimed.
"""

import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt

from jpotdce import InputError
from jpotdce.link.wire import Message, pack, unpack

Pmt = Any
Block = Any

log = logging.getLogger("jpotdce")


# GNU Radio holds no reference to a Python block, and crashes if one is collected while a flowgraph
# has it. Nothing tells us when the last flowgraph lets go, so each block is kept for good.
_kept_alive: dict[int, Block] = {}

_claiming_ports: set[tuple[str, str]] = set()
# By the token's id. As long as a token is held here, a handler is given that very object.
_unclaimed: dict[int, tuple[Pmt, Message]] = {}
_MOST_UNCLAIMED = 256


def bytes_pdu(raw: bytes, meta: Pmt = pmt.PMT_NIL) -> Pmt:
    # PMT's serial form of a u8vector. `init_u8vector` converts byte by byte, 15 times slower.
    return pmt.cons(
        meta, pmt.deserialize_str(b"\x0a\x00%b\x01\x00%b" % (len(raw).to_bytes(4, "big"), raw))
    )


def pdu_bytes(pdu: Pmt) -> bytes:
    if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
        raise InputError("this is not a jpotdce message")
    payload = pmt.cdr(pdu)
    serial = pmt.serialize_str(payload)
    return serial[len(serial) - pmt.length(payload) :]


def to_pdu(message: Message, meta: Pmt = pmt.PMT_NIL) -> Pmt:
    return bytes_pdu(pack(message), meta)


def from_pdu(pdu: Pmt) -> Message:
    held = _unclaimed.pop(id(pdu), None)
    return held[1] if held else unpack(pdu_bytes(pdu))


def read_result(pdu: Pmt) -> dict[str, Any]:
    """Return the frame record in a message from the worker link's `results` port."""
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
    """Every block calls this as it is made, which also keeps it from being collected."""
    _kept_alive[id(block)] = block
    for name, handler in inputs.items():
        block.message_port_register_in(pmt.intern(name))
        block.set_msg_handler(pmt.intern(name), handler)
    for name in outputs:
        block.message_port_register_out(pmt.intern(name))


def accept_tokens(block: Block, *ports: str) -> None:
    """Promise that all that comes to these ports goes through `from_pdu` once, and no further."""
    _claiming_ports.update((block.alias(), port) for port in ports)


def publish(
    block: Block, port: str, message: Message, meta: Callable[[Message], Pmt] | None = None
) -> None:
    """The message must not be changed afterwards. `meta` makes a real PDU's metadata."""
    name = pmt.intern(port)
    if len(_unclaimed) < _MOST_UNCLAIMED and _one_claimant(block.message_subscribers(name)):
        pdu = pmt.cons(pmt.PMT_NIL, pmt.PMT_NIL)
        _unclaimed[id(pdu)] = pdu, message
    else:
        pdu = to_pdu(message, meta(message) if meta else pmt.PMT_NIL)
    block.message_port_pub(name, pdu)


def _one_claimant(listeners: Pmt) -> bool:
    if not pmt.is_pair(listeners) or pmt.is_pair(pmt.cdr(listeners)):
        return False
    only = pmt.car(listeners)
    alias, port = pmt.symbol_to_string(pmt.car(only)), pmt.symbol_to_string(pmt.cdr(only))
    return (alias, port) in _claiming_ports


def queued(block: Block, port: str) -> Iterator[Pmt]:
    """Take what waits at a port, ahead of the scheduler."""
    name = pmt.intern(port)
    while block.nmsgs(name):
        yield block.delete_head_nowait(name)


def forget_messages(block: Block) -> None:
    """Queues outlive a stop, and what is left in them speaks of a clock that has been reset."""
    for port in pmt.to_python(block.message_ports_in()):
        for pdu in queued(block, port):
            _unclaimed.pop(id(pdu), None)


def survives_bad_messages(handler: Callable[[Block, Pmt], None]) -> Callable[[Block, Pmt], None]:
    """An exception in a handler would end the block's thread, and with it the stream."""

    @functools.wraps(handler)
    def guarded(block: Block, message: Pmt) -> None:
        try:
            handler(block, message)
        except (ValueError, KeyError, TypeError) as error:
            log.warning("%s ignores a message: %s", block.name(), error)

    return guarded
