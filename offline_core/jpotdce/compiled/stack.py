"""Steps that allocate nothing. With no references to count, they compile sooner and run faster.

Their small matrices lie on the stack, and Python passes in every array whose size varies.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from jpotdce.compiled.jit import Function, compiled

# The largest matrix on the stack is 5 by 5.
_MOST_ENTRIES = 25
_FLOAT_BYTES = 8


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a step that makes and returns no array, and whose subroutines don't."""
    step: Any = compiled(function)
    step.targetoptions["_nrt"] = False
    return step  # type: ignore[no-any-return]


@intrinsic
def _on_stack(_: Any, rows: Any, columns: Any) -> Any:
    """Generate the code that makes a zeroed matrix in the caller's stack frame."""
    matrix = types.Array(types.float64, 2, "C")

    def generate(context: Any, builder: Any, _: Any, shape: Any) -> Any:
        entry = context.get_data_type(types.float64)
        data = cgutils.alloca_once(builder, entry, size=_MOST_ENTRIES)
        cgutils.memset(builder, data, cgutils.intp_t(_MOST_ENTRIES * _FLOAT_BYTES), 0)
        array, size = context.make_array(matrix)(context, builder), cgutils.intp_t(_FLOAT_BYTES)
        populate_array(array, data, shape, [builder.mul(shape[1], size), size], size, None)
        return array._getvalue()

    return matrix(types.intp, types.intp), generate


# `small_zeros(rows, columns)` is a matrix of at most 25 zeros, for compiled code alone. It lasts
# until its function returns, or until the same line runs again.
small_zeros: Any = _on_stack
