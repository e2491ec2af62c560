"""A formula recorded once as NumPy calls, then replayed on a few aligned buffers.

Evaluated plainly, each operation allocates its result, off a cache line, and a long formula's
temporaries outgrow the cache. Replaying gives the same bits about a fifth sooner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sweep._arrays import Array


class _Call(NamedTuple):
    function: Callable[..., Any]  # takes the operands, then the array to write
    operands: tuple[Any, ...]  # symbols and constants
    result: "_Symbol"


@dataclass(eq=False, repr=False)
class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array while recording. Its views share its number."""

    calls: list[_Call]
    number: int  # of the call that made it, or negative for an input
    dtype: np.dtype[Any]

    def _record(self, function: Callable[..., Any], operands: tuple[Any, ...], dtype: Any) -> Any:
        result = _Symbol(self.calls, len(self.calls), np.dtype(dtype))
        self.calls.append(_Call(function, operands, result))
        return result

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> Any:
        return self._record(ufunc, operands, self.dtype)

    def astype(self, dtype: Any) -> Any:
        return self._record(_cast, (self,), dtype)

    def view(self, dtype: Any) -> "_Symbol":
        return _Symbol(self.calls, self.number, np.dtype(dtype))


def _cast(source: Array, target: Array) -> None:
    np.copyto(target, source, "unsafe")


class Tape:
    """An elementwise formula that maps arrays of the given types to a tuple of arrays.

    It may change a type only by `astype` or `view`, and may not work in place.
    """

    def __init__(self, formula: Callable[..., tuple[Any, ...]], *dtypes: Any) -> None:
        self._calls: list[_Call] = []
        inputs = (_Symbol(self._calls, ~i, np.dtype(dtype)) for i, dtype in enumerate(dtypes))
        self._outputs = formula(*inputs)
        self._slots = _share_slots(self._calls, self._outputs)

    def bind(self, size: int, *inputs: Array) -> Callable[[], list[Array]]:
        """The formula on what these arrays hold at each call, which overwrites the last results.

        Each input is flat with `size` elements, or has no dimension.
        """
        buffers = _aligned_rows(max(self._slots) + 1, 8 * size)

        def array(operand: Any) -> Any:
            if not isinstance(operand, _Symbol):
                return operand
            if operand.number < 0:
                return inputs[~operand.number].view(operand.dtype)
            return buffers[self._slots[operand.number]].view(operand.dtype)[:size]

        calls = [(f, (*map(array, operands), array(result))) for f, operands, result in self._calls]
        outputs = [array(output) for output in self._outputs]

        def replay() -> list[Array]:
            for function, arrays in calls:
                function(*arrays)
            return outputs

        return replay


def _share_slots(calls: list[_Call], outputs: tuple[_Symbol, ...]) -> list[int]:
    """A buffer for each call's result: an operand's if that is its last use, or the first free."""
    reads = [[x.number for x in call.operands if isinstance(x, _Symbol)] for call in calls]
    last_use = {n: i for i, read in enumerate([*reads, [x.number for x in outputs]]) for n in read}
    slots: list[int] = []
    for i, call in enumerate(calls):
        spent = [slots[n] for n in reads[i] if n >= 0 and last_use[n] == i]
        busy = {slot for n, slot in enumerate(slots) if last_use.get(n, n) >= i}
        free = next(slot for slot in count() if slot not in busy)
        slots.append(spent[0] if spent and call.function is not _cast else free)
    return slots


def _aligned_rows(rows: int, width: int) -> Array:
    """Rows of at least `width` bytes, each starting on a cache line."""
    width += -width % 64
    room = np.empty(rows * width + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][: rows * width].reshape(rows, width)
