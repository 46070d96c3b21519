import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, open_ports, pdu_bytes, survives_bad_messages
from gnuradio.jpotdce._window_process import WindowProcess

from jpotdce import InputError
from jpotdce.link.wire import Message


class display_window(gr.basic_block):
    """Shows the detections, tracks and beams in a window that is a separate process.

    In: `results` from the base station or the worker link; `prompts` from a calibration.
    It needs no QT GUI flowgraph. The flowgraph runs all the same if `show` is false, there is no
    screen, or the window is closed.
    """

    def __init__(self, show: bool = True) -> None:
        super().__init__(name="JPOTDCE Display Window", in_sig=None, out_sig=None)
        self._show = bool(show)
        self._window: WindowProcess | None = None
        open_ports(self, {"results": self._on_result, "prompts": self._on_prompt})

    def start(self) -> bool:
        self._window = WindowProcess() if self._show else None
        return True

    def stop(self) -> bool:
        window, self._window = self._window, None
        if window:
            window.close()
        return True

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        if (window := self._window) and not window.pipe.closed:
            window.pipe.send(pdu_bytes(pdu))

    @survives_bad_messages
    def _on_prompt(self, message: Pmt) -> None:
        prompt = pmt.to_python(message) if pmt.is_dict(message) else None
        if not isinstance(prompt, dict) or "text" not in prompt:
            raise InputError("expected a prompt of a guided calibration")
        if window := self._window:
            window.pipe.send(Message("prompt", {"text": str(prompt["text"])}))
