import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    open_ports,
    read_channels,
    read_result,
    survives_bad_messages,
)

_PORTS = ("radar", "uplink")


class channel_pdus(gr.basic_block):
    """Outputs each frame's estimated channels as PDUs of complex floats, for stock blocks.

    In: `results` from the base station or the worker link.
    Out: `radar`, M by M for M antennas, and `uplink`, M for each user; both for each subcarrier.
    Values go row by row, and the metadata has `frame` and `shape`. A dropped frame gives neither.
    """

    def __init__(self) -> None:
        super().__init__(name="Channel PDUs", in_sig=None, out_sig=None)
        open_ports(self, {"results": self._on_result}, _PORTS)

    def start(self) -> bool:
        forget_messages(self)
        return True

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        frame = read_result(pdu)["frame"]
        for port, channel in zip(_PORTS, read_channels(pdu)):
            if channel is not None:
                meta = pmt.to_pmt({"frame": frame, "shape": channel.shape})
                values = pmt.init_c32vector(channel.size, channel.ravel().tolist())
                self.message_port_pub(pmt.intern(port), pmt.cons(meta, values))
