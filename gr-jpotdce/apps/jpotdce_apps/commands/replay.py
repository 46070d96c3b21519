"""`jpotdce replay`"""

import argparse
import contextlib
import csv
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from jpotdce import SCHEME_NAMES, InputError, Recording
from jpotdce.checks import one_of
from jpotdce.recordings.replay import replay_frame
from jpotdce.results.tally import HEADING, Tally, frame_line
from jpotdce_apps.output import check_output, print_json
from jpotdce_apps.plots import PLOT_ENDINGS, AngleTrack

_COLUMNS = ("frame", "pilots", "kind", "user", "angle_deg", "std_deg", "probability", "power_db")
_LINES = 20


def open_recording(arguments: argparse.Namespace) -> Recording:
    if arguments.scheme is not None:
        one_of("scheme", arguments.scheme, SCHEME_NAMES)
    return Recording(arguments.path, arguments.calibration, not arguments.skip_checksum)


def run(arguments: argparse.Namespace) -> None:
    check_output(arguments.csv)
    check_output(arguments.plot, PLOT_ENDINGS)
    if arguments.csv and Path(arguments.csv).suffix.startswith(".sigmf"):
        raise InputError(f"--csv {arguments.csv} would overwrite a recording")
    recording, tally, track = open_recording(arguments), Tally(), AngleTrack()
    stride = max((recording.frames or 200) // _LINES, 1)
    with contextlib.ExitStack() as files:
        table = None
        if arguments.csv:
            file = files.enter_context(Path(arguments.csv).open("w", newline=""))
            table = csv.DictWriter(file, _COLUMNS)
            table.writeheader()
        for frame in tqdm(
            recording, total=recording.frames, unit="frame", leave=False, disable=None
        ):
            record = replay_frame(recording, frame, arguments.scheme).fields["record"]
            if arguments.json:
                print_json(record)
            elif tally.frames % stride == 0:
                tqdm.write(f"{HEADING}\n" * (tally.frames == 0) + frame_line(record))
            tally.add(record)
            track.add(record)
            if table:
                table.writerows(_rows(record))
    if not tally.frames:
        raise InputError(f"{arguments.path} holds no complete frame")
    print(tally.summary(), file=sys.stderr if arguments.json else sys.stdout)
    if arguments.plot:
        track.save(arguments.plot)


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    frame = {"frame": record["frame"], "pilots": record["pilots"]}
    found = [(kind, item) for kind in ("target", "path") for item in record[f"{kind}s"]]
    for kind in ("target", "path"):
        angles = record.get("truth", {}).get(f"{kind}s_deg", [])
        found += [(f"true {kind}", {"angle_deg": angle}) for angle in angles]
    return [frame | {"kind": kind} | item for kind, item in found]
