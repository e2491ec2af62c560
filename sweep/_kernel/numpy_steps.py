"""Euler steps in NumPy, on pieces small enough for their temporaries to stay in cache."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._arrays import Array
from sweep._kernel import stream
from sweep._kernel.numpy_sort import sort_rows
from sweep._kernel.numpy_tape import Tape

_PAIRS = 2**16  # of a run's particles, at most, in a piece
_OFFSETS = np.arange(_PAIRS, dtype=np.uint64) * stream.GOLDEN

# Freeing one large untouched array raises glibc's thresholds for the life of the process. Without
# it, each step's temporaries are returned to the system and faulted back in.
np.empty(2**25 - 2**16, np.uint8)


def _noise(counters: Any, skip: Any, second_key: Any, scale: Any) -> tuple[Any, Any]:
    return stream.normal_pair(stream.words(counters + skip, second_key), scale)


_NOISE = Tape(_noise, np.uint64, np.uint64, np.uint64, np.float32)


def mover(x: Array, drift: Array, scale: np.float32, keys: Array) -> Callable[[int], None]:
    """A function of the step that adds drift[i] + scale * Z to column i of each run."""
    runs, N = x.shape
    pairs = math.ceil(N / 2 / math.ceil(N / 2 / _PAIRS))  # so that the pieces are equal
    counters, skip = (keys[:, :1] + _OFFSETS[:pairs]).reshape(-1), np.zeros((), np.uint64)
    second_key, drift = keys[0, 1, ...], drift[None]
    if runs > 1:  # whole arrays, since NumPy is slow to broadcast along short rows
        second_key, drift = keys[:, 1].repeat(pairs), drift.repeat(runs, axis=0)
    noise = _NOISE.bind(runs * pairs, counters, skip, second_key, np.array(scale))
    woven = np.empty(runs * pairs, np.result_type(x, np.complex64))
    increments = woven.view(x.dtype).reshape(runs, -1)

    def move(step: int) -> None:
        for start in range(0, N, 2 * pairs):
            skip[...] = (stream.first_counter(step, N) + start // 2) * int(stream.GOLDEN) % 2**64
            woven[:], woven.imag = noise()  # a cast fills every other value sooner than a stride
            piece = x[:, start : start + 2 * pairs]
            increment = increments[:, : piece.shape[1]]
            increment += drift[:, start : start + 2 * pairs]
            piece += increment

    return move


def advance(x: Array, drift: Array, scale: np.float32, keys: Array, steps: range) -> None:
    """Take these steps in place. Each row is one run, sorted before and after."""
    move = mover(x, drift, scale, keys)
    for step in steps:
        move(step)
        sort_rows(x)
