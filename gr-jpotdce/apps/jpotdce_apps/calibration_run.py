"""The guided calibration on the emulator, with a program in place of the person at the array."""

import queue

import pmt
from gnuradio import gr
from gnuradio import jpotdce as blocks
from gnuradio.jpotdce._guided_capture import guided_capture
from gnuradio.jpotdce._ports import Pmt, open_ports

from jpotdce import FrameLayout, InputError, LinearArray
from jpotdce.recordings.guide import CalibrationPlan
from jpotdce_apps.output import note


class _Operator(gr.basic_block):
    """Queues the calibration's prompts for the main thread, which answers on `ready`."""

    def __init__(self) -> None:
        super().__init__(name="Operator", in_sig=None, out_sig=None)
        self.prompts: queue.SimpleQueue[dict] = queue.SimpleQueue()
        open_ports(self, {"prompts": self._on_prompt}, ("ready",))

    def _on_prompt(self, prompt: Pmt) -> None:
        self.prompts.put(pmt.to_python(prompt))


class CalibrationRun(gr.top_block):
    """A flowgraph of emitter, emulator and calibrating capture. It needs no worker."""

    def __init__(
        self, array: LinearArray, layout: FrameLayout, scene: str, seed: int, plan: CalibrationPlan
    ) -> None:
        super().__init__("jpotdce calibrate")
        shape = array.antennas, layout, array.spacing_wavelengths
        emitter = blocks.pilot_emitter(array.antennas, layout, seed=seed, calibrating=True)
        self._emulator = blocks.channel_emulator(
            *shape, scene, seed, lockstep=True, slots_only=True
        )
        capture, self._operator = guided_capture(*shape, plan=plan), _Operator()
        self.connect(emitter, self._emulator, capture)
        for source, port, sink in (
            (emitter, "sent", capture),
            (self._emulator, "async_msgs", capture),
            (capture, "clock", emitter),
            (capture, "prompts", self._operator),
            (self._operator, "ready", capture),
        ):
            self.msg_connect(source, port, sink, port)

    def calibrate(self, reflector_snr_db: float) -> str:
        """Follow each prompt, and return the last one's text."""
        self.start()
        try:
            while (prompt := self._operator.prompts.get())["step"] != "done":
                if "problem" in prompt:
                    raise InputError(prompt["problem"])
                angle_deg = prompt.get("angle_deg")
                scene = (
                    "an empty scene"
                    if angle_deg is None
                    else f"a reflector at {angle_deg:g} degrees"
                )
                note(f"Recording {scene}.")
                self._emulator.place_reflector(angle_deg, prompt.get("range_m"), reflector_snr_db)
                self._operator.message_port_pub(pmt.intern("ready"), pmt.PMT_T)
        finally:
            self.stop()
            self.wait()
        return prompt["text"]
