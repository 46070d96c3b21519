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
# However slow the frames are, so many are averaged.
_FEWEST_SCENE_FRAMES = 12
# However fast they are, no more than so many are recorded.
_MOST_SCENE_FRAMES = 30


class base_station(Hierarchy):
    """Senses targets and estimates the users' channels with one antenna array.

    It is `pilot_emitter`, `frame_capture` and `worker_link`, already wired, and has them as
    `emitter`, `capture` and `link`. They explain the arguments that are not listed here. Put it
    between a USRP source and sink, or around a `channel_emulator`.

    In: the received streams; `async_msgs` from the radio's sink; `truth` from an emulator;
    `ready`, the answer to a prompt; `downlink`, PDUs of symbols for the users.
    Out: the timed bursts; `results` and `tracks`; `sent` for `user` blocks; `data` for an
    `uplink_combiner`; `prompts` and `calibrated` while it calibrates.

    Args:
        calibration: the calibration file to read or, with `calibrate`, to write.
        calibrate: first prompt for an empty scene and a reflector at two angles, and then go on.
        vectors: have one stream of vectors each way, in place of a stream for each antenna.
        reflector_deg, check_deg: the reflector's first and second angle from broadside.
        reflector_range_m, reflector_dbsm: its distance and its radar cross-section, if known.
        overwrite: let the calibration replace an existing file.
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
            frames = round(_SCENE_S * layout_or_default(layout).frame_rate_hz)
            frames = min(max(frames, _FEWEST_SCENE_FRAMES), _MOST_SCENE_FRAMES)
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
        self.capture.prints_prompts = True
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
