"""GNU Radio blocks for joint pilot optimization, target detection and channel estimation.

Start with `base_station`, between a radio's source and sink or around a `channel_emulator`. Each
block's arguments are explained in its help in Companion. The docstrings use these terms:

    Stage 1   a frame's search pilots, which go in all directions.
    Stage 2   the same frame's later pilots, designed from Stage 1's echoes.
    slot      a part of a frame that holds pilots or data.
    worker    the separate process that estimates, and designs the pilots.
    lockstep  emulated time stands still until the worker has answered, so no frame is late.
"""

from gnuradio.jpotdce._embedded import embedded
from gnuradio.jpotdce._ports import read_channels, read_result
from gnuradio.jpotdce.base_station import base_station
from gnuradio.jpotdce.channel_emulator import channel_emulator
from gnuradio.jpotdce.channel_pdus import channel_pdus
from gnuradio.jpotdce.direction_display import direction_display
from gnuradio.jpotdce.direction_finder import direction_finder
from gnuradio.jpotdce.display_sink import display_sink
from gnuradio.jpotdce.display_window import display_window
from gnuradio.jpotdce.frame_capture import frame_capture
from gnuradio.jpotdce.pilot_emitter import pilot_emitter
from gnuradio.jpotdce.recorder import recorder
from gnuradio.jpotdce.replay_source import replay_source
from gnuradio.jpotdce.result_log import result_log
from gnuradio.jpotdce.terminal_prompt import terminal_prompt
from gnuradio.jpotdce.uplink_combiner import uplink_combiner
from gnuradio.jpotdce.user import user
from gnuradio.jpotdce.user_radio import user_radio
from gnuradio.jpotdce.user_station import user_station
from gnuradio.jpotdce.worker_link import worker_link

from jpotdce import FrameLayout

__all__ = [
    "FrameLayout",
    "base_station",
    "channel_emulator",
    "channel_pdus",
    "direction_display",
    "direction_finder",
    "display_sink",
    "display_window",
    "embedded",
    "frame_capture",
    "pilot_emitter",
    "read_channels",
    "read_result",
    "recorder",
    "replay_source",
    "result_log",
    "terminal_prompt",
    "uplink_combiner",
    "user",
    "user_radio",
    "user_station",
    "worker_link",
]
