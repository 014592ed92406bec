"""The Numba type of the driver's arrays: contiguous, and indexed by integers from 0 and no more.

Numba's own arrays also have strides, an owner and negative indices. With those the driver takes
nearly twice as long to compile, which a user waits for on the first run.
"""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, lower_getattr, models, register_model


class PlainArray(types.Type):  # type: ignore[misc]
    """It has `shape` and `len`. A single index into several axes gives a part, as in NumPy."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        self.shape = types.UniTuple(types.int64, ndim)
        super().__init__(f"PlainArray({dtype}, {ndim})")

    def item(self, index: Any) -> Any:
        """The type of what an index of this type selects."""
        axes_left = self.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return PlainArray(self.dtype, axes_left) if axes_left else self.dtype


@register_model(PlainArray)
class _Model(models.TupleModel):  # type: ignore[misc]
    """The address of the first element, and then the length of each axis."""

    def __init__(self, manager: Any, kind: PlainArray) -> None:
        super().__init__(manager, types.Tuple([types.CPointer(kind.dtype), *kind.shape]))


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = PlainArray

    def resolve_shape(self, array: PlainArray) -> Any:
        return array.shape


def _declare(function: Any, result: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """Give a built-in function a meaning for a plain array as its first argument."""

    @infer_global(function)
    class Template(AbstractTemplate):  # type: ignore[misc]
        # Numba tries this before its dozens of generic templates.
        metadata: ClassVar = {"target": "cpu"}

        def generic(self, args: Any, _keywords: Any) -> Any:
            return result(*args)(*args) if isinstance(args[0], PlainArray) else None

    lower_builtin(function, PlainArray, types.VarArg(types.Any))(generate)


def _select(builder: Any, array: Any, index: Any) -> list[Any]:
    """The address of what the index selects, and the lengths of the axes that are left."""
    data, *shape = cgutils.unpack_tuple(builder, array, len(array.type))
    offset, *others = (
        [index] if index.type == shape[0].type else cgutils.unpack_tuple(builder, index)
    )
    for axis, length in enumerate(shape[1:]):
        offset = builder.mul(offset, length)
        offset = builder.add(offset, others[axis]) if axis < len(others) else offset
    return [builder.gep(data, [offset], inbounds=True), *shape[1 + len(others) :]]


def _shape(context: Any, builder: Any, kind: PlainArray, array: Any) -> Any:
    lengths = [builder.extract_value(array, 1 + axis) for axis in range(kind.ndim)]
    return context.make_tuple(builder, kind.shape, lengths)


def _len(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, *lengths = _select(builder, *args)
    if lengths:
        return cgutils.make_anonymous_struct(builder, [address, *lengths])
    return context.unpack_value(builder, signature.return_type, address)


def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (address,), dtype = _select(builder, *args[:2]), signature.args[0].dtype
    value = context.cast(builder, args[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, address)
    return context.get_dummy_value()


lower_getattr(PlainArray, "shape")(_shape)
_declare(len, lambda _: types.int64, _len)
_declare(operator.getitem, PlainArray.item, _get)
_declare(operator.setitem, lambda *_: types.none, _set)
