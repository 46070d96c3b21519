"""I/Q WAV: each pair of audio channels is an antenna."""

import struct
import warnings
from pathlib import Path

from scipy.io import wavfile

from jpotdce.captures.stream import Hints, Stacked, Stream
from jpotdce.checks import InputError

# A file that cannot be memory-mapped is read whole, up to 1 GB.
_MAX_BYTES_READ_WHOLE = 2**30


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def read_wav(path: Path, hints: Hints) -> list[Stream]:
    """Open a WAV file whose channels are I0, Q0, I1, Q1 and so on."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # SDR programs add chunks
            try:
                rate, values = wavfile.read(path, mmap=True)
            except ValueError:  # 24 bits, or shorter than its header says
                if path.stat().st_size > _MAX_BYTES_READ_WHOLE:
                    raise
                rate, values = wavfile.read(path)
    except (ValueError, EOFError, struct.error, UnboundLocalError, ZeroDivisionError) as error:
        raise InputError(
            f"{path} is truncated, or is no WAV file that can be read: {error}"
        ) from None
    if values.ndim == 1 or values.shape[1] % 2:
        raise InputError(
            f"{path}: the samples are real-valued; angles need I and Q for each antenna"
        )
    if not values.size:
        raise InputError(f"{path} is empty, or its recorder never finished the header")
    pairs = values.reshape(len(values), -1, 2)
    return [Stream(str(path), Stacked(pairs, True), float(rate) or None)]
