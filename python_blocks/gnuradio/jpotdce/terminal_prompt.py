import os
import select
import sys
import termios
import threading

import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, log, open_ports, survives_bad_messages

from jpotdce import InputError

# How often the thread that reads the keyboard checks whether its prompt still stands.
_POLL_S = 0.1


class terminal_prompt(gr.basic_block):
    """Answers each prompt of a guided calibration when Enter is pressed in the terminal.

    In: `prompts` from the base station. Out: `ready`, back to it.
    """

    def __init__(self) -> None:
        super().__init__(name="Terminal Prompt", in_sig=None, out_sig=None)
        self._asked = threading.Event()
        open_ports(self, {"prompts": self._on_prompt}, ("ready",))

    def stop(self) -> bool:
        self._asked.set()
        return True

    @survives_bad_messages
    def _on_prompt(self, message: Pmt) -> None:
        prompt = pmt.to_python(message) if pmt.is_dict(message) else None
        if not isinstance(prompt, dict):
            raise InputError("expected a prompt of a guided calibration")
        self._asked.set()
        if prompt["step"] == "done":
            return
        print("Press Enter when that is done.", file=sys.stderr, flush=True)
        self._asked = threading.Event()
        threading.Thread(target=self._await_enter, args=(self._asked,), daemon=True).start()

    def _await_enter(self, given_up: threading.Event) -> None:
        """Publish `ready` when Enter is pressed, unless `given_up` is set first.

        It reads a byte at a time and unbuffered, so that no later answer is swallowed with this
        one.
        """
        try:
            keyboard = sys.stdin.fileno()
            if os.isatty(keyboard):  # an Enter pressed twice must not answer this prompt too
                termios.tcflush(keyboard, termios.TCIFLUSH)
            while not given_up.is_set():
                if select.select([keyboard], [], [], _POLL_S)[0]:
                    typed = os.read(keyboard, 1)
                    if typed == b"\n":
                        self.message_port_pub(pmt.intern("ready"), pmt.PMT_T)
                        return
                    if not typed:
                        raise EOFError
        except (AttributeError, EOFError, OSError, ValueError):
            log.error("jpotdce: there is no keyboard to answer on: run the flowgraph in a terminal")
