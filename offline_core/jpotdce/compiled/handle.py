"""A handle lets Python carry a value between compiled functions without looking inside.

Passing a tuple of thirty arrays to Python and back takes longer than most of our steps do, and
compiling the steps into one function takes far longer than compiling them apart.
"""

from typing import Generic, TypeVar

from numba import types
from numba.experimental import structref

Value = TypeVar("Value")


@structref.register
class HandleType(types.StructRef):
    """Numba's type of a `Handle`."""

    pass


class Handle(structref.StructRefProxy, Generic[Value]):
    """Only compiled code can make one, or read its `value`."""

    value: Value


structref.define_proxy(Handle, HandleType, ["value"])
