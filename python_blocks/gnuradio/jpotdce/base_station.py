from dataclasses import replace

from gnuradio import blocks, gr
from gnuradio.jpotdce._guided_capture import guided_capture
from gnuradio.jpotdce._hierarchy import Hierarchy
from gnuradio.jpotdce._stream import buffer_items, burst_buffer_items, layout_or_default
from gnuradio.jpotdce.pilot_emitter import pilot_emitter
from gnuradio.jpotdce.worker_link import worker_link

from jpotdce import SCHEME_NAMES, FrameLayout, LinearArray
from jpotdce.recordings.guide import CalibrationPlan
from jpotdce.scheme import DEFAULT_FALSE_ALARM_RATE

# Each scene of a calibration is recorded for about this long.
_SCENE_S = 3.0


class base_station(Hierarchy):
    """The pilot emitter, frame capture and worker link, wired: put it between a radio's two blocks.

    In: a received stream for each antenna, or one of `vectors`; `async_msgs` from the radio;
    `truth` from an emulator; `ready`, the answer to a prompt; `downlink`, PDUs for the users.
    Out: the bursts, likewise; `results` and `tracks`; `sent` for users and `data` for a combiner;
    `prompts` and `calibrated` from a guided calibration.

    With `calibrate` it first asks for three scenes, writes the file `calibration`, and goes on.
    """

    def __init__(
        self,
        antennas: int = 4,
        layout: FrameLayout | None = None,
        spacing_wavelengths: float = 0.5,
        calibration: str = "",
        calibrate: bool = False,
        vectors: bool = False,
        scheme: str = "default",
        seed: int = 0,
        lockstep: bool = False,
        amplitude_limit: float = 1.0,
        endpoints: str = "",
        start_worker: bool = True,
        server_key: str = "",
        client_key: str = "",
        reflector_deg: float = 0.0,
        check_deg: float = 25.0,
        reflector_range_m: float | None = None,
        overwrite: bool = False,
        designer: str = "",
        *,
        tracking: bool = False,
        reflector_dbsm: float | None = None,
        false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
        largest_object_m: float | None = None,
        top_speed_m_per_s: float | None = None,
    ) -> None:
        antennas = LinearArray(antennas).antennas
        streams, width = (1, antennas) if vectors else (antennas, 1)
        super().__init__("Base Station", streams, width)
        plan = None
        if calibrate:
            plan = CalibrationPlan(
                calibration, reflector_deg, check_deg, reflector_range_m, bool(overwrite)
            )
            frames = min(max(round(_SCENE_S * layout_or_default(layout).frame_rate_hz), 12), 30)
            plan = replace(plan, frames=frames, rcs_dbsm=reflector_dbsm)
            calibration = ""
        self.capture = guided_capture(antennas, layout, spacing_wavelengths, calibration, plan)
        self.emitter = pilot_emitter(
            antennas,
            layout,
            scheme if scheme in SCHEME_NAMES else "default",  # a plug-in may be the worker's alone
            seed,
            lockstep,
            amplitude_limit,
            calibration,
            calibrating=bool(calibrate),
        )
        self.link = worker_link(
            endpoints,
            start_worker,
            scheme,
            seed,
            lockstep,
            server_key,
            client_key,
            designer=designer,
            tracking=tracking,
            false_alarm_rate=false_alarm_rate,
            largest_object_m=largest_object_m,
            top_speed_m_per_s=top_speed_m_per_s,
        )
        self.link._expect(layout_or_default(layout))
        self.capture.speaks = True
        self._connect_streams(antennas, layout_or_default(layout), bool(vectors))
        self._connect_messages()

    def _connect_streams(self, antennas: int, layout: FrameLayout, vectors: bool) -> None:
        if vectors:
            self.connect(self, self.capture)
            self.connect(self.emitter, self)
            return
        join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
        split = blocks.vector_to_streams(gr.sizeof_gr_complex, antennas)
        join.set_min_output_buffer(0, buffer_items(antennas, layout.sample_rate_hz))
        self.connect(join, self.capture)
        self.connect(self.emitter, split)
        for channel in range(antennas):
            split.set_min_output_buffer(channel, burst_buffer_items(layout, antennas))
            self.connect((self, channel), (join, channel))
            self.connect((split, channel), (self, channel))

    def _connect_messages(self) -> None:
        emitter, capture, link = self.emitter, self.capture, self.link
        for source, port, sink in (
            (emitter, "sent", capture),
            (capture, "clock", emitter),
            (capture, "calibrated", emitter),
            (capture, "observations", link),
            (link, "pilots", emitter),
        ):
            self.msg_connect(source, port, sink, port)
        for port, sink in (("async_msgs", capture), ("ready", capture), ("truth", link)):
            self._show_input(sink, port)
        self._show_input(emitter, "downlink")
        for source, port in (
            (link, "results"),
            (link, "tracks"),
            (emitter, "sent"),
            (capture, "data"),
            (capture, "prompts"),
            (capture, "calibrated"),
        ):
            self._show_output(source, port)

    def set_false_alarm_rate(self, false_alarm_rate: float) -> None:
        """Set the share of frames of pure noise that may show a target, from the next frame on."""
        self.link.set_false_alarm_rate(false_alarm_rate)

    def counts(self) -> dict[str, int]:
        """Return how many frames were done, late and dropped since the start."""
        return self.link.counts()
