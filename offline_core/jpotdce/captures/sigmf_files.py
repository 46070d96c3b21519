"""Finding and opening SigMF files. Metadata is streamed, since a long recording's is large."""

import codecs
import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import ijson

from jpotdce.captures.archives import FileRegion, members_of
from jpotdce.captures.datatypes import component_type
from jpotdce.captures.sample_file import SampleFile
from jpotdce.captures.stream import Joined, LazySamples
from jpotdce.checks import InputError, whole_number
from jpotdce.files import PathLike, encoding_of, existing_file, plain_integers
from jpotdce.model.array import MAX_ANTENNAS

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"

# Larger metadata is refused, as parsing it would seem to hang.
_MAX_META_BYTES = 2**30
_PACKED = r"(?:\.sigmf)?\.(?:tar(?:\.gz|\.xz|\.bz2)?|tgz|zip)|\.sigmf(?:\.gz|\.xz|\.bz2)?"
_ENDING = re.compile(rf"(?<=.)(?:\.sigmf-(?:meta|data|collection)|{_PACKED})$", re.I)
# The extensions that a recording may require.
_UNDERSTOOD = ("core", "jpotdce", "spatial", "antenna")


class BrokenJson(InputError):
    """Metadata that is not valid JSON, as when its writer was killed."""


class _Utf8:
    """Presents a file region in any Unicode encoding as the UTF-8 that the parser wants."""

    def __init__(self, file: BinaryIO, part: FileRegion) -> None:
        file.seek(part.offset)
        self._decoder = codecs.getincrementaldecoder(encoding_of(file.read(4)))("replace")
        file.seek(part.offset)
        self._file, self._left = file, part.size

    def read(self, size: int) -> bytes:
        raw = self._file.read(min(size, self._left))
        self._left -= len(raw)
        return self._decoder.decode(raw).encode()


def json_items(part: FileRegion, prefix: str) -> Iterator[dict[str, Any]]:
    """Yield the objects at an ijson prefix, such as "global" or "annotations.item"."""
    if part.size > _MAX_META_BYTES:
        raise InputError(f"{part.path}: the metadata is larger than the limit of 1 GB")
    with part.path.open("rb") as file:
        try:
            for item in ijson.items(_Utf8(file, part), prefix, use_float=True):
                if not isinstance(item, dict):
                    raise InputError(f"{part.path}: {prefix} must be a JSON object")
                yield plain_integers(item)
        except (ijson.JSONError, RecursionError, UnicodeError) as error:
            reason = str(error).splitlines()[0] if part.size else "it is empty"
            raise BrokenJson(f"{part.path} is not valid JSON: {reason}") from None


def stem_of(path: PathLike) -> Path:
    """Return a path without its SigMF or archive ending."""
    path = Path(path).expanduser()
    ending = _ending_of(path)
    return path.with_name(path.name[: -len(ending)]) if ending else path


def _ending_of(path: Path) -> str:
    """Return a path's SigMF or archive ending in lower case, if it has one."""
    found = _ENDING.search(path.name)
    return found[0].lower() if found else ""


def _in_any_case(path: Path) -> Path:
    """Return the file of this name, or else one whose name differs only in its capitals."""
    if path.exists() or not path.parent.is_dir():
        return path
    return next((f for f in path.parent.iterdir() if f.name.lower() == path.name.lower()), path)


def _named_by(stem: Path) -> Path | None:
    """Return the metadata, collection or archive that has this stem, if there is one."""
    endings = META, COLLECTION, ARCHIVE, *(ARCHIVE + each for each in (".gz", ".xz", ".zip"))
    files = (_in_any_case(with_ending(stem, ending)) for ending in endings)
    return next((file for file in files if file.exists()), None)


def with_ending(stem: Path, ending: str) -> Path:
    """Append an ending. Unlike `with_suffix`, this keeps a dot in the stem."""
    return Path(f"{stem}{ending}")


def is_sigmf(path: Path) -> bool:
    """Say whether a path is a SigMF file or archive, or the stem of one."""
    return bool(_ending_of(path) or (not path.is_file() and _named_by(path)))


class SigmfFile:
    """One SigMF Recording: its global object, and access to the rest."""

    def __init__(self, name: str, meta: FileRegion, folder: "_Folder") -> None:
        self.name, self.meta = name, meta
        self.header = next(json_items(meta, "global"), {})
        if "core:datatype" not in self.header:
            raise InputError(f"{meta.path} is not SigMF metadata: it has no global core:datatype")
        extensions = self.header.get("core:extensions")
        for extension in extensions if isinstance(extensions, list) else []:
            required = isinstance(extension, dict) and extension.get("optional") is False
            if required and extension.get("name") not in _UNDERSTOOD:
                raise InputError(
                    f"{meta.path} requires the SigMF extension {extension.get('name')!r}, "
                    "which jpotdce does not know"
                )
        if self.header.get("core:metadata_only"):
            raise InputError(f"{meta.path} is metadata only: it has no samples")
        dataset = self.header.get("core:dataset")
        beside = PurePosixPath(name).parent / PurePosixPath(str(dataset)).name
        self.data = folder.part(str(beside) if dataset else name + DATA)

    def start_of(self, segment: dict[str, Any]) -> int:
        """Return where a capture or an annotation starts in this file's samples."""
        first = whole_number("core:offset", self.header.get("core:offset", 0))
        return max(
            whole_number("core:sample_start", segment.get("core:sample_start", 0)) - first, 0
        )

    def samples(self, whole_rows: bool = True, skipped: int = 0) -> SampleFile:
        """Return the dataset after `skipped` bytes. With `whole_rows`, refuse a cut sample."""
        header = self.header
        channels = whole_number(
            "core:num_channels", header.get("core:num_channels", 1), 1, MAX_ANTENNAS
        )
        dtype = component_type(header["core:datatype"])
        trailing = whole_number("core:trailing_bytes", header.get("core:trailing_bytes", 0))
        size = max(self.data.size - skipped - trailing, 0)
        samples = SampleFile.of(
            self.data.path, self.data.offset + skipped, size, dtype, channels, whole_rows
        )
        return replace(samples, keeper=self.data.keeper)

    def all_samples(self) -> LazySamples:
        """Return the samples without any headers between, and refuse a truncated dataset."""
        headers, reach = {0: 0}, 0
        for kind in ("captures.item", "annotations.item"):
            for item in json_items(self.meta, kind):
                start = self.start_of(item)
                count = whole_number("core:sample_count", item.get("core:sample_count", 0))
                reach = max(reach, start + count)
                if extra := whole_number("core:header_bytes", item.get("core:header_bytes", 0)):
                    headers[start] = extra
        whole = self.samples(skipped=sum(headers.values()))
        length, channels = whole.shape
        if reach > length:
            raise InputError(
                f"the data is truncated: it has {length} samples, but the metadata reaches {reach}"
            )
        parts: list[LazySamples] = []
        at, starts = self.data.offset, sorted(headers)
        for start, stop in zip(starts, [*starts[1:], length]):
            at += headers[start]
            parts.append(replace(whole, offset=at, shape=(stop - start, channels)))
            at += (stop - start) * channels * 2 * whole.component.itemsize
        return Joined(parts)

    def verify(self) -> None:
        """Raise `InputError` if the data does not match its SHA-512, where one is stated."""
        if (expected := self.header.get("core:sha512")) is None:
            return
        digest = hashlib.sha512()
        for block in self.data.blocks():
            digest.update(block)
        if digest.hexdigest() != str(expected).lower():
            raise InputError(
                f"{self.data.path} fails its checksum (core:sha512): it was changed or truncated. "
                "--skip-checksum reads it anyway"
            )


class _Folder:
    """Where a Recording's files lie: beside `path`, or inside it if it is an archive."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.members = None if _ending_of(path) in (META, COLLECTION) else members_of(path)

    def part(self, name: str) -> FileRegion:
        """Return the file of this name, whatever its capitals."""
        if self.members is None:
            file = existing_file(_in_any_case(self._path.parent / name))
            return FileRegion(file, 0, file.stat().st_size)
        wanted = str(PurePosixPath(name))
        if wanted in self.members:
            return self.members[wanted]
        # A collection names its streams, but not the folders that an archive keeps them in.
        for alike in (wanted.lower(), PurePosixPath(wanted).name.lower()):
            found = [key for key in self.members if f"/{key.lower()}".endswith(f"/{alike}")]
            if len(found) == 1:
                return self.members[found[0]]
        raise InputError(f"{self._path} has no one member {name}")


def open_sigmf(path: PathLike) -> tuple[list[SigmfFile], dict[str, Any]]:
    """Open a Recording, Collection or archive; return the Recordings and any collection object."""
    path, stem = Path(path).expanduser(), stem_of(path)
    if _ending_of(path) == DATA:
        path = _in_any_case(with_ending(stem, META))
    elif path == stem:
        path = _named_by(stem) or with_ending(stem, META)
    folder = _Folder(existing_file(path))
    names = [path.name] if folder.members is None else list(folder.members)
    collection: dict[str, Any] = {}
    stems = [name[: -len(META)] for name in names if name.lower().endswith(META)]
    for name in [name for name in names if name.lower().endswith(COLLECTION)][:1]:
        collection = next(json_items(folder.part(name), "collection"), {})
        streams = _stream_names(collection.get("core:streams"))
        stems = [str(PurePosixPath(name).parent / stream) for stream in streams]
    if not stems:
        raise InputError(f"{path} holds no SigMF recording")
    return [SigmfFile(stem, folder.part(stem + META), folder) for stem in stems], collection


def _stream_names(streams: Any) -> list[str]:
    """Return a collection's stems. SigMF 1.0 lists [name, hash] pairs, and later ones objects."""
    try:
        names = [entry["name"] if isinstance(entry, dict) else entry[0] for entry in streams]
    except (TypeError, KeyError, IndexError):
        raise InputError("a collection needs core:streams, each with a name") from None
    whole_number("the number of streams", len(names), 0, MAX_ANTENNAS)
    return [str(name).removesuffix(META) for name in names]
