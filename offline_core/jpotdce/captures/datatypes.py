"""SigMF's names for sample types, and telling from raw bytes which type they are."""

import re
from typing import Any

import numpy as np

from jpotdce.checks import InputError

_NAME = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")
# As GNU Radio, UHD, SoapySDR, rtl_433 and others end their files.
_OTHER_NAMES = {
    "cf32_le": "cf32 fc32 cfile complex complex64",
    "cf64_le": "cf64 fc64 complex128",
    "ci32_le": "ci32 cs32 sc32",
    "ci16_le": "ci16 cs16 sc16 c16 complex32s",
    "cu32_le": "cu32",
    "cu16_le": "cu16 complex32u",
    "ci8": "cs8 sc8 c8 complex16s",
    "cu8": "uc8 complex16u",
}
_WIDE = ("f32", "i16", "f64", "i32", "u16", "u32")
DATATYPES = ("cu8", "ci8", *(f"c{kind}_{order}e" for order in "lb" for kind in _WIDE))
_NAMES = {name: name for name in DATATYPES} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others.split()
}

# Fewer bytes than this say nothing of their type.
_LEAST_BYTES = 512
# Nor does a noiseless pattern with fewer different 32-bit words than this.
_LEAST_DISTINCT_WORDS = 32
# The level is measured over stretches this long, as a burst is louder than its surroundings.
_STRETCH_VALUES = 64
# Another type must shorten the description by this many bits for each bit of the file.
_PLAINLY_SHORTER = 0.08
# Random bytes take one bit for each bit. A type that takes clearly more is never suggested.
_LONGEST_DESCRIPTION = 1.05
# The length given to floats whose Q is all zero: just plausible.
_REAL_AS_COMPLEX_LENGTH = 0.9
# Bytes that give fewer finite values than this are not floats.
_LEAST_FINITE_SHARE = 0.9
# Nor are those that give fewer values than this that are neither zero nor denormal.
_LEAST_NORMAL_SHARE = 1 / 8
# Other bytes read as floats have wild exponents, which on average lie this far under the largest.
_WILD_OCTAVES = 14
# A value within this many octaves of the largest is near it.
_NEAR_OCTAVES = 2
# Exponents are wild only if less than this share is near. More would be a burst amid silence.
_FEW_SHARE = 0.3
# A Gaussian of deviation s, rounded to steps of q, has an entropy of log2(this * s / q) bits.
_GAUSSIAN_WIDTH = np.sqrt(2 * np.pi * np.e)


def sigmf_name(name: str) -> str | None:
    """Return SigMF's name for a sample type or file ending such as "sc16", or None."""
    return _NAMES.get(name.strip().lower())


def component_type(datatype: Any) -> np.dtype:
    """Return the NumPy type of I, and of Q, for a SigMF datatype such as "ci16_le"."""
    parts = _NAME.fullmatch(str(datatype).strip().lower())
    if not parts or (parts[2] == "f" and int(parts[3]) < 32):
        raise InputError(f"unknown SigMF datatype {datatype!r:.40} (known: {', '.join(DATATYPES)})")
    if parts[1] == "r":
        raise InputError(
            f"the samples are real-valued ({datatype}); angles need complex IQ samples"
        )
    return np.dtype(f"{'>' if parts[4] == 'b' else '<'}{parts[2]}{int(parts[3]) // 8}")


def plainly_other(raw: bytes, assumed: np.dtype) -> str | None:
    """Return the datatype that these bytes are in, if it plainly is not the assumed one.

    This is minimum description length: read as the right type, samples are noise or waves of one
    size, and so take fewer bits to describe than they do as any other type.
    """
    rows = np.frombuffer(raw, np.uint8, len(raw) // 16 * 16).reshape(-1, 16)
    raw = rows[rows.any(axis=1)].tobytes()  # silence is the same in most types
    if (
        len(raw) < _LEAST_BYTES
        or np.unique(np.frombuffer(raw, np.uint32)).size < _LEAST_DISTINCT_WORDS
    ):
        return None
    own = _description_length(np.frombuffer(raw, assumed))
    if assumed.kind == "f" and own < 1:
        return None
    lengths = {n: _description_length(np.frombuffer(raw, component_type(n))) for n in DATATYPES}
    best = min(lengths, key=lambda name: round(lengths[name], 2))
    return best if lengths[best] < min(own - _PLAINLY_SHORTER, _LONGEST_DESCRIPTION) else None


@np.errstate(all="ignore")
def _description_length(values: np.ndarray) -> float:
    """Estimate the bits that it takes to describe these values, for each bit that they occupy."""
    bits = 8 * values.itemsize
    if any(not values[k::2].any() and len(np.unique(values[1 - k :: 2])) > 2 for k in (0, 1)):
        # Wider values with few digits. But real samples, saved as complex floats, are those.
        real = values.dtype.kind == "f" and values.dtype.isnative and values[::2].any()
        return _REAL_AS_COMPLEX_LENGTH if real else np.inf
    # Converters often fill only the high bits, and so do floats that hold their integers.
    common = int(np.bitwise_or.reduce(values.view(values.dtype.str.replace("f", "u"))))
    step = common & -common
    if values.dtype.kind != "f":
        stretches = values[: values.size // _STRETCH_VALUES * _STRETCH_VALUES].reshape(
            -1, _STRETCH_VALUES // 2, 2
        )
        spreads = np.sqrt(stretches.astype(float).var(axis=1).mean(axis=1))
        return float(np.log2(1 + _GAUSSIAN_WIDTH * spreads / step).mean() / bits)
    normal = np.isfinite(values) & (np.abs(values) >= np.finfo(values.dtype.type).tiny)
    sizes = np.log2(np.abs(values[normal]).astype(float))
    if (
        sizes.size < values.size * _LEAST_NORMAL_SHARE
        or np.isfinite(values).mean() < _LEAST_FINITE_SHARE
    ):
        return np.inf
    # Beyond its mantissa, each value takes a bit for every octave that it is under the largest.
    under = np.maximum(np.percentile(sizes, 99) - sizes, 0)
    wild = under.mean() > _WILD_OCTAVES and np.mean(under < _NEAR_OCTAVES) < _FEW_SHARE
    digits = max(np.finfo(values.dtype.type).nmant - step.bit_length() + 1, 0)
    return float((digits + 1 + min(under.mean(), _WILD_OCTAVES) / 2) / bits + wild)
