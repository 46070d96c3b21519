"""A block made of other blocks, some of whose message ports it shows as its own."""

import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Block, Pmt


class Hierarchy(gr.hier_block2):
    """A hierarchical block that lists its message ports, which `gr.hier_block2` does not."""

    def __init__(self, name: str, streams: int, width: int = 1) -> None:
        signature = gr.io_signature(streams, streams, gr.sizeof_gr_complex * width)
        super().__init__(name, signature, signature)
        self._inputs: list[str] = []
        self._outputs: list[str] = []

    def _show_input(self, block: Block, port: str) -> None:
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, block, port)
        self._inputs.append(port)

    def _show_output(self, block: Block, port: str) -> None:
        self.message_port_register_hier_out(port)
        self.msg_connect(block, port, self, port)
        self._outputs.append(port)

    def message_ports_in(self) -> Pmt:
        return pmt.to_pmt(self._inputs)

    def message_ports_out(self) -> Pmt:
        return pmt.to_pmt(self._outputs)
