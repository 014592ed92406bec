"""A thin layer over llvmlite's builder, for instructions on a vector of lanes."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class _Splat(ir.Constant):  # type: ignore[misc]
    """A constant vector that is spelt out already, which saves an object for each lane."""

    def __init__(self, kind: Any, text: str) -> None:
        self.type, self.constant = kind, text

    def get_reference(self) -> str:
        return str(self.constant)


class Vectors:
    """Wraps a builder. Wherever a vector is expected, a Python number stands for a constant one."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.reals, self.words = ir.VectorType(DOUBLE, lanes), ir.VectorType(INT64, lanes)
        self.mask = ir.VectorType(ir.IntType(1), lanes)
        self.buffers: dict[int, Any] = {}
        """Room on the stack that calls may share, by its number of vectors."""

    def real(self, value: Any) -> Any:
        if not isinstance(value, float | int):
            return value
        return self._constant(self.reals, DOUBLE(float(value)))

    def word(self, value: Any) -> Any:
        return self._constant(self.words, INT64(value)) if isinstance(value, int) else value

    def _constant(self, kind: Any, element: Any) -> Any:
        return _Splat(kind, f"<{', '.join([str(element)] * self.lanes)}>")

    def arithmetic(self, op: str, a: Any, b: Any, flags: Sequence[str] = ()) -> Any:
        return getattr(self.builder, f"f{op}")(self.real(a), self.real(b), flags=flags)

    def add(self, a: Any, b: Any) -> Any:
        return self.arithmetic("add", a, b)

    def sub(self, a: Any, b: Any) -> Any:
        return self.arithmetic("sub", a, b)

    def mul(self, a: Any, b: Any) -> Any:
        return self.arithmetic("mul", a, b)

    def div(self, a: Any, b: Any) -> Any:
        return self.arithmetic("div", a, b)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        """a*b + c, with one rounding."""
        return self.intrinsic("fma", a, b, c)

    def intrinsic(self, name: str, *args: Any) -> Any:
        return self.call(f"llvm.{name}.v{self.lanes}f64", self.reals, *map(self.real, args))

    def call(self, name: str, result: Any, *args: Any) -> Any:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, args)

    def compare(self, a: Any, operator: str, b: Any) -> Any:
        """False for NaN."""
        return self.builder.fcmp_ordered(operator, self.real(a), self.real(b))

    def where(self, test: Any, a: Any, b: Any) -> Any:
        return self.builder.select(test, self.real(a), self.real(b))

    def clamp(self, x: Any, low: float, high: float) -> Any:
        """A NaN stays one."""
        x = self.where(self.compare(x, "<", low), low, x)
        return self.where(self.compare(x, ">", high), high, x)

    def bits(self, x: Any) -> Any:
        return self.builder.bitcast(x, self.words)

    def from_bits(self, x: Any) -> Any:
        return self.builder.bitcast(x, self.reals)

    def integer(self, op: str, a: Any, b: Any) -> Any:
        return getattr(self.builder, op)(self.word(a), self.word(b))

    def broadcast(self, one: Any) -> Any:
        """One value in every lane."""
        vector = ir.VectorType(one.type, self.lanes)(ir.Undefined)
        first = self.builder.insert_element(vector, one, INT32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(INT32, self.lanes)(None))

    def lane_by_lane(self, function: str, x: Any) -> Any:
        """Call the C library on each lane."""
        for lane in map(INT32, range(self.lanes)):
            one = self.call(function, DOUBLE, self.builder.extract_element(x, lane))
            x = self.builder.insert_element(x, one, lane)
        return x

    def gather(self, numbers: Any, index: Any) -> Any:
        """For each lane, the number at its whole index, which must lie within the array."""
        builder = self.builder
        places, result = builder.fptosi(index, ir.VectorType(INT32, self.lanes)), index
        for lane in map(INT32, range(self.lanes)):
            one = builder.load(builder.gep(numbers, [builder.extract_element(places, lane)]))
            result = builder.insert_element(result, one, lane)
        return result
