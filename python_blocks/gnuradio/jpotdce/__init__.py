"""GNU Radio blocks for joint pilot optimization, target detection and channel estimation."""

from gnuradio.jpotdce._ports import read_result
from gnuradio.jpotdce.channel_emulator import channel_emulator
from gnuradio.jpotdce.display_sink import display_sink
from gnuradio.jpotdce.frame_capture import frame_capture
from gnuradio.jpotdce.pilot_emitter import pilot_emitter
from gnuradio.jpotdce.recorder import recorder
from gnuradio.jpotdce.replay_source import replay_source
from gnuradio.jpotdce.result_log import result_log
from gnuradio.jpotdce.worker_link import worker_link

from jpotdce import FrameLayout

__all__ = [
    "FrameLayout",
    "channel_emulator",
    "display_sink",
    "frame_capture",
    "pilot_emitter",
    "read_result",
    "recorder",
    "replay_source",
    "result_log",
    "worker_link",
]
