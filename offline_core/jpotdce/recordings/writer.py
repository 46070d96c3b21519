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
from jpotdce.model.spans import Span, merged
from jpotdce.recordings.format import (
    Setup,
    WindowLocation,
    bearing,
    capture_object,
    global_object,
    truth_object,
)

# Closes the metadata's JSON. Each frame's annotations overwrite it, and then add it again.
_TAIL = b"\n]}\n"
# Runs of samples whose places are remembered: far more than lie between a frame and its result.
_KEPT_SEGMENTS = 2**15
# Of one cf32_le value.
_SAMPLE_BYTES = 8
# Annotations are copied in blocks of this size, so that memory stays flat.
_COPIED_BYTES = 2**20


class _Segment(NamedTuple):
    """A gapless run of samples: where it starts on the radio's clock, and in the file."""

    device_start: int
    file_start: int
    length: int


def check_destination(path: PathLike, overwrite: bool) -> None:
    """Refuse a path in a missing folder or, unless `overwrite`, that of an existing recording."""
    stem = stem_of(path)
    if not stem.name or not stem.parent.is_dir():
        raise InputError(f"cannot record to {path}: give a file name in a folder that exists")
    for ending in (META, DATA):
        refuse_overwrite(with_ending(stem, ending), overwrite)


class RecordingWriter:
    """Writes a SigMF pair that is valid after every frame.

    Annotations are appended in place, after the samples that they describe. The list of captures
    and the checksum would need the whole file rewritten, so they wait for `close`. Replay needs
    neither. Methods raise `OSError` when the disk is full.
    """

    def __init__(
        self,
        path: PathLike,
        setup: Setup,
        whole_stream: bool = False,
        overwrite: bool = False,
        keep_data: bool = True,
    ) -> None:
        check_destination(path, overwrite)
        self._setup, self._whole_stream = setup, whole_stream
        self._delay = setup.corrections.delay_samples
        windows, guard = setup.layout.windows, setup.layout.guard_samples
        self._windows = {
            name: each for name, each in windows.items() if keep_data or name != "data"
        }
        # A slot is kept with a guard's length behind it, so that any delay can be undone later.
        self._spans = merged((at, n + guard) for spans in self._windows.values() for at, n in spans)
        self.meta_path, mode = with_ending(stem_of(path), META), "wb" if overwrite else "xb"
        self._data = with_ending(stem_of(path), DATA).open(mode, buffering=0)
        self._meta = self.meta_path.open(mode, buffering=0)
        head = self._head(global_object(setup)) + json.dumps(capture_object(setup, 0))
        head += '\n],\n"annotations": ['
        _write_all(self._meta, head.encode() + _TAIL)
        self._annotations_start = self._annotations_end = len(head.encode())
        self._segments: deque[_Segment] = deque(maxlen=_KEPT_SEGMENTS)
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
        """Yield the (start, stop) of each stretch to keep between two of the radio's samples."""
        if self._whole_stream:
            yield first, last
            return
        frame = self._setup.layout.frame_samples
        for frame_start in range((first // frame - 1) * frame, last, frame):
            for start, length in self._spans:
                low, high = max(frame_start + start, first), min(frame_start + start + length, last)
                if low < high:
                    yield low, high
                    first = high

    def awaits_samples(self, frame_start: int) -> bool:
        """Say whether some of this frame's samples have yet to come."""
        return self.now < frame_start + sum(self._spans[-1])

    def write_frame(self, frame: Message) -> None:
        """Annotate a frame from its result or Stage 2 observation. A broken one is skipped."""
        start = frame.fields["frame_start"]
        found = {name: self._locate(start, spans) for name, spans in self._windows.items()}
        places = {name: place for name, place in found.items() if place}
        if "sent" not in frame.arrays or "first" not in places or "second" not in places:
            return
        text = ",\n".join(map(json.dumps, self._annotations(frame, places)))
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

    def _locate(self, frame_start: int, spans: list[Span]) -> WindowLocation | None:
        """Return where a window's spans lie in the file, or None if any of them is incomplete."""
        starts, least, most = [], 0, self._setup.layout.guard_samples
        segments = reversed(self._segments)
        segment = next(segments, None)
        for offset, length in reversed(spans):
            start = frame_start + offset + self._delay
            while segment and not 0 <= start - segment.device_start <= segment.length - length:
                segment = next(segments, None)
            if not segment:
                return None
            before = start - segment.device_start
            starts.append(segment.file_start + before)
            least = max(least, self._delay - before)
            most = min(most, self._delay + segment.length - length - before)
        return WindowLocation(starts[::-1], range(least, most + 1))

    def _annotations(
        self, frame: Message, places: dict[str, WindowLocation]
    ) -> list[dict[str, Any]]:
        """Return a frame's SigMF annotations: search, uplink, any data, and Stage 2."""
        layout, fields, sent = self._setup.layout, frame.fields, frame.arrays["sent"]
        record, offsets = fields.get("record", {}), fields["uplink_offsets"]

        def in_file(window: str, offset: int) -> int:
            """Return the row of a sample in a window's last span."""
            return places[window].starts[-1] + offset - layout.windows[window][-1][0]

        def slot(label: str, start: int, end: int, **keys: Any) -> dict[str, Any]:
            core = {
                "core:sample_start": start,
                "core:sample_count": end - start,
                "core:label": label,
            }
            keys = {"slot": label, "frame": fields["frame"], **keys}  # users may edit a label
            return core | {f"jpotdce:{k}": v for k, v in keys.items() if v is not None}

        def window(label: str, name: str, end: int, **keys: Any) -> dict[str, Any]:
            starts, delays = places[name]
            keys |= {"delays": [delays[0], delays[-1]], "spans": starts if starts[1:] else None}
            return slot(label, starts[0], in_file(name, end), **keys)

        uplink = in_file("first", layout.uplink_start + round(offsets[0]))
        states = fields.get("receiver") or (None, None)
        search = {
            "receiver": states[0],
            "frame_start": fields["frame_start"],
            "pilots": to_pairs(sent[: layout.search_pilots]),
        }
        closing = {
            "receiver": states[1],
            "pilots": to_pairs(sent[layout.search_pilots :]),
            "scheme": fields.get("scheme"),
            "seed": fields.get("seed"),
            "false_alarm_rate": fields.get("false_alarm_rate"),
            "prior_frame": fields.get("prior_frame"),
            "result": record or None,
            "truth": truth_object(frame.arrays) if "targets_deg" in frame.arrays else None,
        }
        end = layout.designed_start + layout.designed_samples
        return [
            window("search", "first", layout.search_samples, **search),
            slot("uplink", uplink, uplink + layout.uplink_samples, offsets=offsets)
            | bearing(record, "paths"),
            *([window("data", "data", layout.data_end)] if "data" in places else []),
            window(fields["slot"], "second", end, **closing) | bearing(record, "targets"),
        ]

    def close(self) -> None:
        """Finish the recording: rewrite its metadata with the captures, totals and checksum."""
        self._meta.close()
        with self._data:
            self._data.truncate(self._rows * self._setup.array.antennas * _SAMPLE_BYTES)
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
            while block := old.read(_COPIED_BYTES):
                new.write(block)


def _write_all(file: IO[bytes], raw: bytes | memoryview) -> None:
    """Write every byte, which one call on an unbuffered file need not do."""
    left = memoryview(raw)
    while left:
        left = left[file.write(left) :]
