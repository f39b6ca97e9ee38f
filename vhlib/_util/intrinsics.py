"""Functions for compiled code that write their own instructions, and so need no compilation."""

from collections.abc import Callable
from typing import Any, cast

from numba import extending, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

_ALIGNMENT = 64  # bytes: the widest vector register


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function for compiled code alone, whose `definition` writes its instructions (for LLVM)."""
    return cast(Callable[..., Any], extending.intrinsic(definition))


def allocate(shape: Any, entry: Any, *more: Any) -> tuple[Any, Any]:
    """The definition of an `intrinsic` that takes a `shape` and `more`, and gives an array of 0."""
    is_flat = isinstance(shape, types.Integer)
    kind = types.Array(entry, 1 if is_flat else len(shape), "C")

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        lengths = [values[0]] if is_flat else cgutils.unpack_tuple(builder, values[0])
        entry_bytes = context.get_abi_sizeof(context.get_data_type(entry))
        strides = [context.get_constant(types.intp, entry_bytes)]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        size = strides.pop(0)
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT)
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, size, 0)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(data, array.data.type)
        populate_array(array, data, lengths, strides, strides[-1], memory)
        return array._getvalue()  # noqa: SLF001 (as in the guide to extending numba)

    return kind(types.intp if is_flat else types.UniTuple(types.intp, kind.ndim), *more), lower


def _zeros(_: Any, shape: Any, dtype: Any) -> Any:
    return allocate(shape, dtype.instance_type, dtype)


# `np.zeros`, which numba would compile anew for each kind of shape: seconds, in all.
zeros: Callable[[Any, Any], NDArray[Any]] = intrinsic(_zeros)
