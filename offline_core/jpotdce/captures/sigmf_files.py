"""Finding and opening SigMF files. Metadata is streamed, since a long recording's is large."""

import codecs
import hashlib
import re
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import ijson
import numpy as np

from jpotdce.captures.sample_file import SampleFile
from jpotdce.checks import InputError, whole_number
from jpotdce.files import PathLike, encoding_of, existing_file, plain_integers
from jpotdce.model.array import MAX_ANTENNAS

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"

_MAX_META_BYTES = 2**30
_MAX_ARCHIVE_MEMBERS = 4 * MAX_ANTENNAS
_DATATYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")
_UNDERSTOOD = ("core", "jpotdce", "spatial", "antenna")


class BrokenJson(InputError):
    pass


@dataclass(frozen=True)
class Part:
    """A file, or a member of an uncompressed archive."""

    path: Path
    offset: int
    size: int

    def blocks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for at in range(0, self.size, 2**20):
                yield file.read(min(2**20, self.size - at))


class _Utf8:
    """Presents a part in any Unicode encoding as the UTF-8 that the parser wants."""

    def __init__(self, file: BinaryIO, part: Part) -> None:
        file.seek(part.offset)
        self._decoder = codecs.getincrementaldecoder(encoding_of(file.read(4)))("replace")
        file.seek(part.offset)
        self._file, self._left = file, part.size

    def read(self, size: int) -> bytes:
        raw = self._file.read(min(size, self._left))
        self._left -= len(raw)
        return self._decoder.decode(raw).encode()


def json_items(part: Part, prefix: str) -> Iterator[dict[str, Any]]:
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
    path = Path(path).expanduser()
    return path.with_suffix("") if path.suffix in (META, DATA, ARCHIVE, COLLECTION) else path


def with_ending(stem: Path, ending: str) -> Path:
    """Unlike `with_suffix`, this keeps a dot in the stem."""
    return Path(f"{stem}{ending}")


def is_sigmf(path: Path) -> bool:
    endings = (META, ARCHIVE, COLLECTION)
    named = stem_of(path) != path
    return named or (not path.is_file() and any(with_ending(path, e).is_file() for e in endings))


class SigmfFile:
    """One SigMF Recording: its global object, and access to the rest."""

    def __init__(self, name: str, meta: Part, folder: "_Folder") -> None:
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
        self.data = folder.part(PurePosixPath(str(dataset)).name if dataset else name + DATA)

    def samples(self, whole_rows: bool = True) -> SampleFile:
        """With `whole_rows`, refuse a dataset that ends in the middle of a sample."""
        header = self.header
        channels = whole_number(
            "core:num_channels", header.get("core:num_channels", 1), 1, MAX_ANTENNAS
        )
        dtype = _component_type(header["core:datatype"])
        skipped = 0
        for number, capture in enumerate(
            json_items(self.meta, "captures.item") if whole_rows else []
        ):
            extra = whole_number("core:header_bytes", capture.get("core:header_bytes", 0))
            if number and extra:
                raise InputError(
                    "headers between the captures (core:header_bytes) are not supported"
                )
            skipped += extra
        trailing = whole_number("core:trailing_bytes", header.get("core:trailing_bytes", 0))
        size = max(self.data.size - skipped - trailing, 0)
        return SampleFile.of(
            self.data.path, self.data.offset + skipped, size, dtype, channels, whole_rows
        )

    def verify(self) -> None:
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


def _component_type(datatype: Any) -> np.dtype:
    parts = _DATATYPE.fullmatch(str(datatype).strip())
    if not parts or (parts[2] == "f" and int(parts[3]) < 32):
        raise InputError(f"unknown SigMF datatype {datatype!r:.40}")
    if parts[1] == "r":
        raise InputError(
            f"the samples are real-valued ({datatype}); angles need complex IQ samples"
        )
    return np.dtype(f"{'>' if parts[4] == 'b' else '<'}{parts[2]}{int(parts[3]) // 8}")


class _Folder:
    """Where a Recording's files lie: beside `path`, or inside it if it is an archive."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.members = self._index() if path.suffix == ARCHIVE else None

    def _index(self) -> dict[str, Part]:
        members = {}
        try:
            with tarfile.open(self._path, "r:") as archive:
                for count, member in enumerate(archive):
                    if count > _MAX_ARCHIVE_MEMBERS:
                        raise InputError(f"{self._path} has over {_MAX_ARCHIVE_MEMBERS} members")
                    name = PurePosixPath(member.name).name
                    if member.isreg() and not member.issparse() and not name.startswith("._"):
                        members[name] = Part(self._path, member.offset_data, member.size)
        except tarfile.TarError as error:
            raise InputError(
                f"{self._path} is truncated, or is not an uncompressed SigMF archive ({error})"
            ) from None
        return members

    def part(self, name: str) -> Part:
        if self.members is None:
            file = existing_file(self._path.parent / name)
            return Part(file, 0, file.stat().st_size)
        if name not in self.members:
            raise InputError(f"{self._path} has no member {name}")
        return self.members[name]


def open_sigmf(path: PathLike) -> tuple[list[SigmfFile], dict[str, Any]]:
    """Open a Recording, Collection or archive; return the Recordings and any collection object."""
    path, stem = Path(path).expanduser(), stem_of(path)
    if path.suffix not in (ARCHIVE, COLLECTION):
        endings = (META,) if path != stem else (META, COLLECTION, ARCHIVE)
        present = [file for file in (with_ending(stem, e) for e in endings) if file.exists()]
        path = present[0] if present else with_ending(stem, META)
    folder = _Folder(existing_file(path))
    names = [path.name] if folder.members is None else list(folder.members)
    collection: dict[str, Any] = {}
    stems = [name.removesuffix(META) for name in names if name.endswith(META)]
    for name in [name for name in names if name.endswith(COLLECTION)][:1]:
        collection = next(json_items(folder.part(name), "collection"), {})
        stems = _stream_names(collection.get("core:streams"))
    if not stems:
        raise InputError(f"{path} holds no SigMF recording")
    return [SigmfFile(stem, folder.part(stem + META), folder) for stem in stems], collection


def _stream_names(streams: Any) -> list[str]:
    """SigMF 1.0 wrote [name, hash] pairs, and later versions write objects."""
    try:
        names = [entry["name"] if isinstance(entry, dict) else entry[0] for entry in streams]
    except (TypeError, KeyError, IndexError):
        raise InputError("a collection needs core:streams, each with a name") from None
    whole_number("the number of streams", len(names), 0, MAX_ANTENNAS)
    return [str(name).removesuffix(META) for name in names]
