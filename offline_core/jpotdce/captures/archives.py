"""The members of a tar or zip archive, as stretches of a file that can be read at any place."""

import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from jpotdce.checks import InputError
from jpotdce.model.array import MAX_ANTENNAS

# A pair of files for each antenna, and as many again for folders and notes.
_MAX_MEMBERS = 4 * MAX_ANTENNAS
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)
# The first bytes of gzip, bzip2, xz and zip files.
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0", b"PK\3\4")
# Unpacking may take this share of the free space, so that no archive can fill the disk.
_FREE_SPACE_SHARE = 0.5
# A file is read in blocks of this size, so that memory stays flat.
_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class FileRegion:
    """A range of bytes in a file: the whole of it, or one member of an archive."""

    path: Path
    offset: int
    size: int
    keeper: Any = field(default=None, compare=False)  # an unpacked copy lasts as long as this

    def blocks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for at in range(0, self.size, _BLOCK_BYTES):
                yield file.read(min(_BLOCK_BYTES, self.size - at))


class _Scratch:
    """A temporary folder that is removed when nothing refers to it any more."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="jpotdce-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


def members_of(path: Path) -> dict[str, FileRegion]:
    """Return an archive's files by their paths in it. None is ever written under its own name."""
    with path.open("rb") as file:
        head = file.read(8)
    try:
        if head.startswith(_COMPRESSED):
            return _unpacked(path, _zipped(path) if head.startswith(b"PK") else _tarred(path))
        with tarfile.open(path, "r:") as archive:
            return {
                str(PurePosixPath(member.name)): FileRegion(path, member.offset_data, member.size)
                for member in _regular(archive, path)
            }
    except _DAMAGE as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is truncated, or is not a SigMF archive ({reason})") from None


def _wanted(name: str, count: int, path: Path) -> bool:
    """Say whether to read a member, and refuse an archive that has too many."""
    if count > _MAX_MEMBERS:
        raise InputError(f"{path} has over {_MAX_MEMBERS} members")
    return not PurePosixPath(name).name.startswith("._")  # macOS's notes on the other members


def _regular(archive: tarfile.TarFile, path: Path) -> Iterator[tarfile.TarInfo]:
    for count, member in enumerate(archive):
        if _wanted(member.name, count, path) and member.isreg() and not member.issparse():
            yield member


def _tarred(path: Path) -> Iterator[tuple[str, int, Any]]:
    with tarfile.open(path, "r:*") as archive:
        for member in _regular(archive, path):
            yield member.name, member.size, archive.extractfile(member)


def _zipped(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        for count, member in enumerate(archive.infolist()):
            if _wanted(member.filename, count, path) and not member.is_dir():
                yield member.filename.replace("\\", "/"), member.file_size, archive.open(member)


def _unpacked(path: Path, members: Iterator[tuple[str, int, Any]]) -> dict[str, FileRegion]:
    """Decompress all the members into one temporary file, and return their regions in it."""
    scratch, parts = _Scratch(), {}
    copy, room = (
        scratch.folder / path.name,
        _FREE_SPACE_SHARE * shutil.disk_usage(scratch.folder).free,
    )
    with copy.open("wb") as out:
        for name, size, source in members:
            if out.tell() + size > room:
                raise InputError(
                    f"{path} is too large to unpack in {scratch.folder.parent}: "
                    "set TMPDIR to a larger disk, or unpack it yourself"
                )
            parts[str(PurePosixPath(name))] = FileRegion(copy, out.tell(), size, scratch)
            with source:
                shutil.copyfileobj(source, out)
    return parts
