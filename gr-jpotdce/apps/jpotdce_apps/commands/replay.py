"""`jpotdce replay`: estimates and tracks a recording's frames again."""

import argparse
import contextlib
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import BinaryIO

from tqdm import tqdm

from jpotdce import InputError, Recording
from jpotdce.model.estimate import CaveatWarning
from jpotdce.recordings.replay import Replay
from jpotdce.results.resolution import resolution_text
from jpotdce.results.tally import Tally
from jpotdce.scheme import checked_false_alarm_rate, checked_scheme
from jpotdce.tracking.limits import checked_limits
from jpotdce_apps.arguments import refuse_false_alarm_rate, refuse_tracker_limits
from jpotdce_apps.csv_table import CsvTable, check_table
from jpotdce_apps.output import check_output, note, print_json
from jpotdce_apps.plots import PLOT_ENDINGS, RunPlot

# A replay prints about this many lines, which fit on a screen.
_TABLE_LINES = 20
# The length that is assumed of a recording that was cut short before counting its frames.
_ASSUMED_FRAMES = 200


def open_recording(arguments: argparse.Namespace) -> Recording:
    """Check the options that `replay` and `display` share, and open the recording."""
    warnings.simplefilter("ignore", CaveatWarning)  # the records have them, and each is said once
    if arguments.scheme is not None:
        checked_scheme(arguments.scheme)
        refuse_false_alarm_rate(arguments, arguments.scheme)
    if arguments.false_alarm_rate is not None:
        checked_false_alarm_rate(arguments.false_alarm_rate)
    return Recording(
        arguments.path, arguments.calibration, not arguments.skip_checksum, arguments.radar
    )


def run(arguments: argparse.Namespace) -> None:
    check_table(arguments.csv)
    check_output(arguments.plot, PLOT_ENDINGS)
    recording, tally = open_recording(arguments), Tally()
    limits = checked_limits(arguments.largest_object_m, arguments.top_speed_m_per_s)
    replay = Replay(
        recording, arguments.scheme, arguments.tracking, arguments.false_alarm_rate, limits
    )
    wideband = recording.layout.subcarriers > 0
    refuse_tracker_limits(arguments, replay.tracking, wideband)
    plot = RunPlot(wideband, uplink=recording.layout.users > 0)
    stride = max((recording.frames or _ASSUMED_FRAMES) // _TABLE_LINES, 1)
    say_once = cache(note)
    if wideband:
        note(resolution_text(recording.layout, recording.array, recording.transmitters_wavelengths))
    with contextlib.ExitStack() as files:
        streams = _symbol_files(arguments.symbols, recording, files)
        table = None
        if arguments.csv:
            table = files.enter_context(CsvTable(arguments.csv, wideband, replay.tracking))
        for frame in tqdm(
            recording, total=recording.frames, unit="frame", leave=False, disable=None
        ):
            result = replay.result(frame, described=False)
            record = result.fields["record"]
            if arguments.json:
                print_json(record)
            elif tally.frames % stride == 0:
                tqdm.write(tally.line(record))
            for news in filter(None, (tally.add(record), frame.warning)):
                say_once(news)
            plot.add(record)
            if table:
                table.add(record)
            if streams and frame.data:
                for stream, symbols in zip(
                    streams, frame.data.combine(result.arrays["uplink_channel"])
                ):
                    stream.write(symbols.astype("<c8").tobytes())
    if not tally.frames:
        raise InputError(f"{arguments.path} holds no complete frame")
    print(tally.summary(), file=sys.stderr if arguments.json else sys.stdout)
    if arguments.plot:
        plot.save(arguments.plot)


def _symbol_files(
    stem: str | None, recording: Recording, files: contextlib.ExitStack
) -> list[BinaryIO]:
    """Open a file for each user's symbols, or none without --symbols."""
    if not stem:
        return []
    if not any("data" in entry.places for entry in recording._entries()):
        raise InputError("--symbols has nothing to write: this recording has no data slot")
    paths = [f"{stem}-{user}.cf32" for user in range(recording.layout.users)]
    check_output(paths[0])
    return [files.enter_context(path.open("wb")) for path in map(Path, paths)]
