"""Writing a recording so that it is whole after every frame, whatever happens next."""

import array
import contextlib
import hashlib
import json
from collections import deque
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from jpotdce.calibration.file import to_pairs
from jpotdce.captures.sigmf_files import DATA, META, stem_of, with_ending
from jpotdce.checks import InputError
from jpotdce.files import PathLike, refuse_overwrite, replacing
from jpotdce.link.wire import Message
from jpotdce.recordings.format import (
    Setup,
    bearing,
    capture_object,
    global_object,
    truth_object,
)

_TAIL = b"\n]}\n"


class _Segment(NamedTuple):
    device_start: int
    file_start: int
    length: int


class _Place(NamedTuple):
    start: int  # of a window in the file
    delays: tuple[int, int]  # the least and the most at which the window would be unbroken


def check_destination(path: PathLike, overwrite: bool) -> None:
    stem = stem_of(path)
    if not stem.name or not stem.parent.is_dir():
        raise InputError(f"cannot record to {path}: give a file name in a folder that exists")
    for ending in (META, DATA):
        refuse_overwrite(with_ending(stem, ending), overwrite)


class RecordingWriter:
    """Annotations are appended in place, behind the samples that they describe.

    The list of captures and the checksum would need the whole file rewritten, so they wait for
    `close`. Replay needs neither. Methods raise `OSError` when the disk is full.
    """

    def __init__(
        self, path: PathLike, setup: Setup, whole_stream: bool = False, overwrite: bool = False
    ) -> None:
        check_destination(path, overwrite)
        self._setup, self._whole_stream = setup, whole_stream
        self._delay = setup.corrections.delay_samples
        self.meta_path, mode = with_ending(stem_of(path), META), "wb" if overwrite else "xb"
        self._data = with_ending(stem_of(path), DATA).open(mode, buffering=0)
        self._meta = self.meta_path.open(mode, buffering=0)
        head = self._head(global_object(setup)) + json.dumps(capture_object(setup, 0))
        head += '\n],\n"annotations": ['
        _write_all(self._meta, head.encode() + _TAIL)
        self._annotations_start = self._annotations_end = len(head.encode())
        self._segments: deque[_Segment] = deque(maxlen=4096)
        self._captures = array.array("q")
        self._digest = hashlib.sha512()
        self._rows = self.frames = self.now = 0

    @staticmethod
    def _head(header: dict[str, Any]) -> str:
        keys = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in header.items())
        return f'{{"global": {{\n{keys}\n}},\n"captures": [\n'

    def write_samples(self, first: int, samples: np.ndarray) -> None:
        """Take (N, M) complex64 samples that begin at device time `first`."""
        for low, high in self._kept(first, first + len(samples)):
            raw = np.ascontiguousarray(samples[low - first : high - first], "<c8").data.cast("B")
            _write_all(self._data, raw)
            self._digest.update(raw)
            last = self._segments[-1] if self._segments else None
            if last and last.device_start + last.length == low:
                self._segments[-1] = last._replace(length=last.length + high - low)
            else:
                self._segments.append(_Segment(low, self._rows, high - low))
                self._captures.extend((self._rows, low))
            self._rows += high - low
        self.now = first + len(samples)

    def _kept(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """A slot is kept with a guard's length behind it, so that any delay can be undone later."""
        layout = self._setup.layout
        if self._whole_stream:
            yield first, last
            return
        frame = layout.frame_samples
        spans = (0, layout.first_stage_samples), (layout.designed_start, layout.designed_samples)
        for frame_start in range((first // frame - 1) * frame, last, frame):
            for start, length in spans:
                low = max(frame_start + start, first)
                high = min(frame_start + start + length + layout.guard_samples, last)
                if low < high:
                    yield low, high
                    first = high

    def awaits_samples(self, frame_start: int) -> bool:
        layout = self._setup.layout
        end = layout.designed_start + layout.designed_samples + layout.guard_samples
        return self.now < frame_start + end

    def write_frame(self, frame: Message) -> None:
        """Annotate a frame from its result or Stage 2 observation. A broken one is skipped."""
        layout, start = self._setup.layout, frame.fields["frame_start"]
        first = self._locate(start, layout.first_stage_samples)
        second = self._locate(start + layout.designed_start, layout.designed_samples)
        if "sent" not in frame.arrays or first is None or second is None:
            return
        text = ",\n".join(map(json.dumps, self._annotations(frame, first, second)))
        raw = f"{',' if self.frames else ''}\n{text}".encode()
        try:
            self._meta.seek(self._annotations_end)
            _write_all(self._meta, raw + _TAIL)
        except OSError:
            self._meta.seek(self._annotations_end)
            self._meta.truncate(self._annotations_end + len(_TAIL))
            _write_all(self._meta, _TAIL)
            raise
        self._annotations_end += len(raw)
        self.frames += 1

    def _locate(self, start: int, length: int) -> _Place | None:
        for segment in reversed(self._segments):
            least = max(segment.device_start - start, 0)
            most = segment.device_start + segment.length - length - start
            if least <= self._delay <= most:
                first = segment.file_start + start + self._delay - segment.device_start
                return _Place(first, (least, min(most, self._setup.layout.guard_samples)))
        return None

    def _annotations(self, frame: Message, first: _Place, second: _Place) -> list[dict[str, Any]]:
        layout, fields, sent = self._setup.layout, frame.fields, frame.arrays["sent"]
        record = fields.get("record", {})

        def slot(label: str, start: int, count: int, **keys: Any) -> dict[str, Any]:
            core = {"core:sample_start": start, "core:sample_count": count, "core:label": label}
            keys = {"slot": label, "frame": fields["frame"], **keys}  # users may edit a label
            return core | {f"jpotdce:{k}": v for k, v in keys.items() if v is not None}

        uplink_start = first.start + layout.uplink_start + fields["uplink_offsets"][0]
        return [
            slot(
                "search",
                first.start,
                layout.search_samples,
                frame_start=fields["frame_start"],
                delays=first.delays,
                pilots=to_pairs(sent[: layout.search_pilots]),
            ),
            slot("uplink", uplink_start, layout.uplink_samples, offsets=fields["uplink_offsets"])
            | bearing(record, "paths"),
            slot(
                fields["slot"],
                second.start,
                layout.designed_samples,
                pilots=to_pairs(sent[layout.search_pilots :]),
                delays=second.delays,
                scheme=fields.get("scheme"),
                seed=fields.get("seed"),
                result=record or None,
                truth=truth_object(frame.arrays) if "targets_deg" in frame.arrays else None,
            )
            | bearing(record, "targets"),
        ]

    def close(self) -> None:
        self._meta.close()
        with self._data:
            self._data.truncate(self._rows * self._setup.array.antennas * 8)
        totals = {"jpotdce:samples": self._rows, "jpotdce:frames": self.frames}
        header = global_object(self._setup) | totals | {"core:sha512": self._digest.hexdigest()}
        # On a full disk the metadata stays as it is, which is valid too.
        with (
            contextlib.suppress(OSError),
            replacing(self.meta_path) as draft,
            draft.open("wb") as new,
            self.meta_path.open("rb") as old,
        ):
            new.write(self._head(header).encode())
            for at in range(0, len(self._captures), 2):
                capture = capture_object(self._setup, *self._captures[at : at + 2])
                new.write((",\n" * bool(at) + json.dumps(capture)).encode())
            new.write(b'\n],\n"annotations": [')
            old.seek(self._annotations_start)
            while block := old.read(2**20):
                new.write(block)


def _write_all(file: IO[bytes], raw: bytes | memoryview) -> None:
    left = memoryview(raw)
    while left:
        left = left[file.write(left) :]
