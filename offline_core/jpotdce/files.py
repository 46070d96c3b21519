"""Reading text files as people really save them, and writing files without harm."""

import codecs
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jpotdce.checks import InputError, whole_number

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PathLike = str | os.PathLike[str]

_NO_BREAK_SPACE = "\xa0"  # comes with text that is pasted from a web page
# A syntax error quotes so many characters on each side of it, since a line may be a whole matrix.
_QUOTED_CHARACTERS = 30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: PathLike) -> Path:
    """Return the path with `~` expanded, or refuse it if it is not a regular file."""
    path = Path(path).expanduser()
    if not path.is_file():
        reason = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {reason}")
    return path


def encoding_of(head: bytes) -> str:
    """Name the encoding of a JSON or TOML file from its first bytes, which should be ASCII."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" else "utf-8"


def read_text(path: PathLike, max_megabytes: int) -> str:
    """Return a file's text as `decode` gives it, unless the file is over the limit."""
    path = existing_file(path)
    if path.stat().st_size > max_megabytes * 2**20:
        raise InputError(f"{path} is larger than the limit of {max_megabytes} MB")
    return decode(path.read_bytes(), str(path))


def decode(raw: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows's code page, and end every line with a newline."""
    encoding = encoding_of(raw[:4])
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise InputError(f"{name} is not text, or is cut short") from None
        text = raw.decode("cp1252", "replace")  # what Windows editors call ANSI
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, name: str) -> dict[str, Any]:
    """Return the JSON object in a text. `name` is what a message blames."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        reason = _with_excerpt(error, text) if text.strip() else "it is empty"
        raise InputError(f"{name} is not valid JSON: {reason}") from None
    if not isinstance(document, dict):
        raise InputError(f"{name} must hold a JSON object")
    return document


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables of a TOML text, with `plain_integers`."""
    try:
        return plain_integers(tomllib.loads(text.replace(_NO_BREAK_SPACE, " ")))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {_with_excerpt(error, text)}") from None


def _with_excerpt(error: Exception, text: str) -> str:
    """Return a parser's complaint, with the text at the line and column that it names."""
    if not (place := re.search(r"line (\d+),? column (\d+)", str(error))):
        return str(error)
    line, column = (int(each) - 1 for each in place.groups())
    start, end = max(column - _QUOTED_CHARACTERS, 0), column + _QUOTED_CHARACTERS
    excerpt = "".join(text.split("\n")[line : line + 1])[start:end].strip()
    return f"{error}, at {excerpt!r}" if excerpt else str(error)


def plain_integers(value: Any) -> Any:
    """Turn 40.0 into 40 throughout a parsed file: some tools write every number with a point."""
    if isinstance(value, dict):
        return {key: plain_integers(item) for key, item in value.items()}
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        return [plain_integers(item) for item in value]  # but not matrices, which may be large
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def require_version(what: str, version: Any, newest: int) -> None:
    """Refuse a file whose format is newer than this release reads."""
    if whole_number(f"{what} version", version, 1) > newest:
        raise InputError(
            f"{what} version {version} is newer than this release reads ({newest}): upgrade jpotdce"
        )


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already: choose another name, or ask to overwrite it")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which then takes the place of `path` whole or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any complaint about its contents."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None
