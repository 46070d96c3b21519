"""`jpotdce replay`"""

import argparse
import contextlib
import csv
import sys
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from tqdm import tqdm

from jpotdce import InputError, Recording
from jpotdce.model.estimate import WIDEBAND_FIELDS
from jpotdce.recordings.replay import replay_frame
from jpotdce.results.resolution import resolution_text
from jpotdce.results.tally import HEADING, Tally, frame_line
from jpotdce.scheme import checked_scheme
from jpotdce_apps.output import check_output, note, print_json
from jpotdce_apps.plots import PLOT_ENDINGS, Track

_COLUMNS = ("frame", "pilots", "kind", "user", "angle_deg", "std_deg", "probability", "power_db")
_TRUE_COLUMNS = {
    "target": {
        "angle_deg": "targets_deg",
        "range_m": "target_ranges_m",
        "range_rate_m_per_s": "target_range_rates_m_per_s",
    },
    "path": {"angle_deg": "paths_deg", "delay_s": "path_delays_s"},
}
_LINES = 20


def open_recording(arguments: argparse.Namespace) -> Recording:
    if arguments.scheme is not None:
        checked_scheme(arguments.scheme)
    return Recording(arguments.path, arguments.calibration, not arguments.skip_checksum)


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.csv)
    check_output(arguments.plot, PLOT_ENDINGS)
    if arguments.csv and Path(arguments.csv).suffix.startswith(".sigmf"):
        raise InputError(f"--csv {arguments.csv} would overwrite a recording")
    recording, tally = open_recording(arguments), Tally()
    track = Track(wideband=recording.layout.subcarriers > 0)
    stride = max((recording.frames or 200) // _LINES, 1)
    say_once = cache(note)
    if recording.layout.subcarriers:
        note(resolution_text(recording.layout, recording.array))
    with contextlib.ExitStack() as files:
        streams = _symbol_files(arguments.symbols, recording, files)
        table = _table(arguments.csv, recording, files)
        for frame in tqdm(
            recording, total=recording.frames, unit="frame", leave=False, disable=None
        ):
            result = replay_frame(recording, frame, arguments.scheme)
            record = result.fields["record"]
            if arguments.json:
                print_json(record)
            elif tally.frames % stride == 0:
                tqdm.write(f"{HEADING}\n" * (tally.frames == 0) + frame_line(record))
            for news in filter(None, (tally.add(record), frame.warning)):
                say_once(news)
            track.add(record)
            if table:
                table.writerows(_rows(record))
            if streams and frame.data:
                for stream, symbols in zip(
                    streams, frame.data.combine(result.arrays["uplink_channel"])
                ):
                    stream.write(symbols.astype("<c8").tobytes())
    if not tally.frames:
        raise InputError(f"{arguments.path} holds no complete frame")
    print(tally.summary(), file=sys.stderr if arguments.json else sys.stdout)
    if arguments.plot:
        track.save(arguments.plot)


def _table(
    path: str | None, recording: Recording, files: contextlib.ExitStack
) -> csv.DictWriter | None:
    if not path:
        return None
    columns = _COLUMNS + (WIDEBAND_FIELDS if recording.layout.subcarriers else ())
    file = files.enter_context(Path(path).open("w", newline=""))  # noqa: SIM115
    table = csv.DictWriter(file, columns, extrasaction="ignore")
    table.writeheader()
    return table


def _symbol_files(
    stem: str | None, recording: Recording, files: contextlib.ExitStack
) -> list[BinaryIO]:
    if not stem:
        return []
    if not any("data" in entry.places for entry in recording._entries()):
        raise InputError("--symbols has nothing to write: this recording has no data slot")
    paths = [f"{stem}-{user}.cf32" for user in range(recording.layout.users)]
    check_output(paths[0])
    return [files.enter_context(path.open("wb")) for path in map(Path, paths)]


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    frame = {"frame": record["frame"], "pilots": record["pilots"]}
    found = [(kind, item) for kind in ("target", "path") for item in record[f"{kind}s"]]
    truth = record.get("truth", {})
    for kind, keys in _TRUE_COLUMNS.items():
        columns = {column: truth[key] for column, key in keys.items() if key in truth}
        found += [(f"true {kind}", dict(zip(columns, row))) for row in zip(*columns.values())]
    return [frame | {"kind": kind} | item for kind, item in found]
