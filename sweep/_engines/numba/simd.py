"""Explicit vectors for Numba intrinsics, with the operators of a NumPy array.

LLVM's own vectoriser stops at 256 bits on many CPUs and leaves scalar tails that dominate at small
N. A `Vector` emits exactly the operations written, with no fused multiply-add, on any CPU: LLVM
splits it where registers are narrower.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

# LLVM's instruction for each cast, by the two dtypes' kinds. Between floats it depends on the size.
_CASTS = {"uu": "trunc", "if": "sitofp", "fi": "fptosi"}


def _element(dtype: np.dtype[Any]) -> Any:
    """LLVM's type for one lane."""
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.IntType(8 * dtype.itemsize)


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Emit a call of LLVM's function of this name, whose result has this type."""
    kind = ir.FunctionType(result, [a.type for a in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _operator(integer: str, real: str = "") -> Callable[..., "Vector"]:
    """An operator of `Vector`, from the builder's method for integers and that for floats."""

    def apply(self: "Vector", other: Any) -> "Vector":
        method = real if self.dtype.kind == "f" else integer
        emit = getattr(self.builder, method)
        return self.holding(emit(self.value, self.like(other).value))

    return apply


@dataclass(frozen=True)
class Vector:
    """A vector in the code being compiled. Each operation on it emits an instruction."""

    builder: Any
    value: Any
    dtype: np.dtype[Any]

    __add__ = _operator("add", "fadd")
    __sub__ = _operator("sub", "fsub")
    __mul__ = _operator("mul", "fmul")
    __truediv__ = _operator("", "fdiv")
    __and__ = _operator("and_")
    __xor__ = _operator("xor")
    __lshift__ = _operator("shl")

    def __rshift__(self, other: Any) -> "Vector":
        return _operator("ashr" if self.dtype.kind == "i" else "lshr")(self, other)

    @staticmethod
    def constant(builder: Any, values: np.ndarray[Any, Any]) -> "Vector":
        kind = ir.VectorType(_element(values.dtype), len(values))
        return Vector(builder, ir.Constant(kind, values.tolist()), values.dtype)

    @staticmethod
    def splat(builder: Any, scalar: Any, dtype: Any, lanes: int) -> "Vector":
        """A vector with this scalar in every lane."""
        blank = Vector.constant(builder, np.zeros(lanes, dtype))
        first = builder.insert_element(blank.value, scalar, ir.IntType(32)(0))
        return blank.holding(first).shuffle([0] * lanes)

    @property
    def lanes(self) -> int:
        return int(self.value.type.count)

    @property
    def suffix(self) -> str:
        """How LLVM spells this type in the name of an intrinsic."""
        return f"v{self.lanes}f{8 * self.dtype.itemsize}"

    def holding(self, value: Any) -> "Vector":
        """A vector of the same dtype around another of LLVM's values."""
        return Vector(self.builder, value, self.dtype)

    def like(self, other: Any) -> "Vector":
        """The other operand as a vector. A constant takes this one's dtype and lanes."""
        if isinstance(other, Vector):
            return other
        return Vector.constant(self.builder, np.full(self.lanes, other, self.dtype))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> "Vector":
        if ufunc is np.sqrt:
            return self.intrinsic(f"llvm.sqrt.{self.suffix}", self.value)
        if ufunc is np.subtract:  # NumPy calls this when its constant is on the left.
            return self.like(inputs[0]) - self
        raise TypeError(f"{ufunc} has no vector form")

    def view(self, dtype: Any) -> "Vector":
        kind = ir.VectorType(_element(np.dtype(dtype)), self.lanes)
        return Vector(self.builder, self.builder.bitcast(self.value, kind), np.dtype(dtype))

    def astype(self, dtype: Any) -> "Vector":
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self
        kinds = self.dtype.kind + dtype.kind
        if kinds == "ff":
            cast = "fpext" if dtype.itemsize > self.dtype.itemsize else "fptrunc"
        else:
            cast = _CASTS[kinds]
        kind = ir.VectorType(_element(dtype), self.lanes)
        return Vector(self.builder, getattr(self.builder, cast)(self.value, kind), dtype)

    def shuffle(self, order: Iterable[int], other: "Vector | None" = None) -> "Vector":
        """Lanes picked from this vector followed by `other`."""
        picks = Vector.constant(self.builder, np.array(list(order), np.int32)).value
        return self.holding(self.builder.shuffle_vector(self.value, (other or self).value, picks))

    def less(self, other: "Vector") -> Any:
        compare = self.builder.fcmp_ordered if self.dtype.kind == "f" else self.builder.icmp_signed
        return compare("<", self.value, other.value)

    def where(self, mask: Any, other: "Vector") -> "Vector":
        return self.holding(self.builder.select(mask, self.value, other.value))

    def intrinsic(self, name: str, *arguments: Any) -> "Vector":
        """Call one of LLVM's functions that returns a vector like this one."""
        return self.holding(_call(self.builder, name, self.value.type, arguments))

    def min_max(self, other: "Vector") -> tuple["Vector", "Vector"]:
        if self.dtype.kind != "f":
            less = self.less(other)
            return self.where(less, other), other.where(less, self)
        # Selecting would do for floats too, but AVX2 code for it is ten times slower.
        low = self.intrinsic(f"llvm.minnum.{self.suffix}", self.value, other.value)
        high = self.intrinsic(f"llvm.maxnum.{self.suffix}", self.value, other.value)
        for pick in low, high:
            pick.value.fastmath.add("nnan")
        return low, high

    def clip(self, low: float, high: float) -> "Vector":
        _, raised = self.min_max(self.like(low))
        clipped, _ = raised.min_max(self.like(high))
        return clipped


def _joined(parts: list[Vector]) -> Vector:
    """One vector with the lanes of all these, whose number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    left = _joined(parts[:half])
    right = _joined(parts[half:])
    return left.shuffle(range(2 * left.lanes), right)


@dataclass(frozen=True)
class Memory:
    """A contiguous array from index `start` on, seen as a row of vectors."""

    builder: Any
    data: Any
    dtype: np.dtype[Any]
    lanes: int

    @staticmethod
    def of(
        context: Any, builder: Any, kind: Any, array: Any, start: Any, lanes: int = 0
    ) -> "Memory":
        """Each vector has 512 bits, unless `lanes` is given."""
        data = context.make_array(kind)(context, builder, array).data
        lanes = lanes or 512 // kind.dtype.bitwidth
        return Memory(builder, builder.gep(data, [start]), np.dtype(kind.dtype.name), lanes)

    @staticmethod
    def each(
        context: Any, builder: Any, kind: Any, arrays: Any, start: Any, lanes: int
    ) -> list["Memory"]:
        """`Memory.of` for each of a tuple of arrays."""
        members = cgutils.unpack_tuple(builder, arrays)
        return [Memory.of(context, builder, kind.dtype, array, start, lanes) for array in members]

    def mask(self, i: int, count: Any) -> Any:
        """Which lanes of vector i lie among the first `count` elements."""
        lanes = np.arange(i * self.lanes, (i + 1) * self.lanes, dtype=np.int32)
        count = self.builder.trunc(count, ir.IntType(32))
        limit = Vector.splat(self.builder, count, np.int32, self.lanes)
        return Vector.constant(self.builder, lanes).less(limit)

    def scalar(self, i: int) -> Any:
        return self.builder.load(self.builder.gep(self.data, [ir.IntType(64)(i)]))

    def load(self, i: int, count: Any = None) -> Vector:
        """Vector i. Elements from `count` on are not touched, and read as +∞."""
        if count is None:
            whole = self.builder.load(self._at(i), align=self.dtype.itemsize)
            return Vector(self.builder, whole, self.dtype)
        fill = Vector.constant(self.builder, np.full(self.lanes, np.inf, self.dtype))
        arguments = self._at(i), ir.IntType(32)(1), self.mask(i, count), fill.value
        return fill.intrinsic(f"llvm.masked.load.{fill.suffix}.p0", *arguments)

    def pairs(self, rows: Vector) -> tuple[Vector, Vector]:
        """The two columns of these rows of a table. Plain loads beat a CPU's gather here."""
        parts = []
        for lane in range(rows.lanes):
            number = self.builder.extract_element(rows.value, cgutils.int32_t(lane))
            address = self.builder.gep(self._at(0), [number])
            parts.append(replace(self, data=address).load(0))
        even = _joined(parts[::2])
        odd = _joined(parts[1::2])
        woven = [i - i % 2 + rows.lanes * (i % 2) for i in range(rows.lanes)]
        return even.shuffle(woven, odd), even.shuffle([i + 1 for i in woven], odd)

    def store(self, i: int, vector: Vector, count: Any = None) -> None:
        """Write vector i. Elements from `count` on are not touched."""
        if count is None:
            self.builder.store(vector.value, self._at(i), align=self.dtype.itemsize)
        else:
            arguments = vector.value, self._at(i), ir.IntType(32)(1), self.mask(i, count)
            _call(self.builder, f"llvm.masked.store.{vector.suffix}.p0", ir.VoidType(), arguments)

    def prefetch(self, i: int) -> None:
        """Start to bring vector i into the cache. It need not lie inside the array."""
        flags = map(ir.IntType(32), (0, 3, 1))  # They tell LLVM that data is soon to be read.
        arguments = [self._at(i), *flags]
        _call(self.builder, "llvm.prefetch.p0", ir.VoidType(), arguments)

    def _at(self, i: int) -> Any:
        address = self.builder.gep(self.data, [ir.IntType(64)(i * self.lanes)])
        kind = ir.VectorType(_element(self.dtype), self.lanes)
        return self.builder.bitcast(address, kind.as_pointer())
