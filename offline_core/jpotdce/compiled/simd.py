"""The complex-vector kernels that the estimators spend their time in.

Left to itself, LLVM takes interleaved complex numbers apart and unrolls for arrays far longer than
ours. In compiled code these keep them interleaved, in whatever vector registers the machine has.
They take contiguous complex128 vectors, and run over the length of the first.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_DOUBLE, _LANE = ir.DoubleType(), ir.IntType(32)
_WIDTHS = (4, 1)  # complex numbers at a time, and then for those left over
_FUSED = ("contract",)


def inner(left: np.ndarray, right: np.ndarray) -> complex:
    """Return `left^H right`."""
    return complex(np.vdot(left, right[: left.size]))


def add_scaled(target: np.ndarray, scale: complex, source: np.ndarray) -> None:
    target += scale * source[: target.size]


def butterflies(
    low: np.ndarray, high: np.ndarray, turn: complex, sums: np.ndarray, differences: np.ndarray
) -> None:
    """One step of an FFT."""
    high = high[: low.size]
    sums[: low.size], differences[: low.size] = low + high, turn * (low - high)


@type_callable(inner)
def _type_inner(_: Any) -> Callable:
    return lambda left, right: types.complex128 if _are_vectors(left, right) else None


@type_callable(add_scaled)
def _type_add_scaled(_: Any) -> Callable:
    return lambda target, scale, source: types.none if _are_vectors(target, source) else None


@type_callable(butterflies)
def _type_butterflies(_: Any) -> Callable:
    return lambda low, high, turn, sums, differences: (
        types.none if _are_vectors(low, high, sums, differences) else None
    )


def _are_vectors(*kinds: Any) -> bool:
    return all((k.dtype, k.ndim, k.layout) == (types.complex128, 1, "C") for k in kinds)


@lower_builtin(inner, types.Array, types.Array)
def _emit_inner(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    arrays = _arguments(context, builder, signature, values)
    real = imag = _DOUBLE(0)
    for width in _WIDTHS:
        zero = ir.VectorType(_DOUBLE, 2 * width)(None)
        straight, crossed = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        with _loop(builder, arrays, width) as places:
            left, right = (builder.load(place, align=8) for place in places)
            for total, factor in ((straight, right), (crossed, _swap_parts(builder, right))):
                builder.store(_add_product(builder, builder.load(total), left, factor), total)
        real = builder.fadd(real, builder.fadd(*_fold(builder, builder.load(straight))))
        imag = builder.fadd(imag, builder.fsub(*_fold(builder, builder.load(crossed))))
    return cgutils.make_anonymous_struct(builder, (real, imag))


@lower_builtin(add_scaled, types.Array, types.Number, types.Array)
def _emit_add_scaled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target, scale, source = _arguments(context, builder, signature, values)
    for width in _WIDTHS:
        with _loop(builder, [target, source], width) as places:
            total, term = (builder.load(place, align=8) for place in places)
            builder.store(_add_scaled(builder, total, scale, term), places[0], align=8)
    return context.get_dummy_value()


@lower_builtin(butterflies, types.Array, types.Array, types.Number, types.Array, types.Array)
def _emit_butterflies(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    arrays = _arguments(context, builder, signature, values)
    turn = arrays.pop(2)
    for width in _WIDTHS:
        with _loop(builder, arrays, width) as places:
            low, high = (builder.load(place, align=8) for place in places[:2])
            turned = _add_scaled(builder, low.type(None), turn, builder.fsub(low, high))
            builder.store(builder.fadd(low, high), places[2], align=8)
            builder.store(turned, places[3], align=8)
    return context.get_dummy_value()


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else context.cast(builder, value, kind, types.complex128)
        for kind, value in zip(signature.args, values)
    ]


@contextmanager
def _loop(builder: Any, arrays: list[Any], width: int) -> Iterator[list[Any]]:
    """Emit a loop whose body gets a pointer to `width` numbers of each array."""
    size, pointer = arrays[0].nitems, ir.VectorType(_DOUBLE, 2 * width).as_pointer()
    whole = builder.and_(size, size.type(-_WIDTHS[0]))
    start, stop = (whole, size) if width == 1 else (size.type(0), whole)
    with cgutils.for_range_slice(builder, start, stop, size.type(width)) as (index, _):
        yield [builder.bitcast(builder.gep(array.data, [index]), pointer) for array in arrays]


def _add_scaled(builder: Any, total: Any, scale: Any, term: Any) -> Any:
    real, imag = (builder.extract_value(scale, part) for part in range(2))
    width = term.type.count // 2
    total = _add_product(builder, total, _repeat(builder, real, real, width), term)
    across = _repeat(builder, builder.fneg(imag), imag, width)
    return _add_product(builder, total, across, _swap_parts(builder, term))


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=_FUSED), flags=_FUSED)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(lanes))(lanes))


def _swap_parts(builder: Any, vector: Any) -> Any:
    return _shuffle(builder, vector, [lane ^ 1 for lane in range(vector.type.count)])


def _repeat(builder: Any, even: Any, odd: Any, width: int) -> Any:
    pair = ir.VectorType(_DOUBLE, 2)(None)
    for lane, value in enumerate((even, odd)):
        pair = builder.insert_element(pair, value, _LANE(lane))
    return _shuffle(builder, pair, [0, 1] * width)


def _fold(builder: Any, vector: Any) -> list[Any]:
    """Return the sums of the even and of the odd lanes."""
    while (half := vector.type.count // 2) > 1:
        low, high = (_shuffle(builder, vector, [*range(at, at + half)]) for at in (0, half))
        vector = builder.fadd(low, high)
    return [builder.extract_element(vector, _LANE(lane)) for lane in range(2)]
