"""How results at several times are named outside the program.

Inside, results are a list with one entry for each time, and T is the last. Stores and datasets
hold the value at T under its plain name, and the values at all the times under `timed(name)`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep._arrays import Array

_SUFFIX = "_t"


def timed(name: str) -> str:
    """The name of the array that holds this result at every time."""
    return name + _SUFFIX


def supremum(name: str) -> str:
    """The name of an error's largest value over the times."""
    return name + "_sup"


def stack_times(by_time: Sequence[Mapping[str, Array]], axis: int) -> dict[str, Array]:
    """Stack each result's values at the times along this axis, under its `timed` name."""
    stacked = {}
    for name in by_time[0]:
        values = [results[name] for results in by_time]
        stacked[timed(name)] = np.stack(values, axis)
    return stacked


def split_times(arrays: Mapping[str, Array], axis: int) -> list[dict[str, Array]]:
    """The arrays of each time, under their plain names. An array that is not timed belongs to T."""
    over_time = {}
    at_T = {}
    time_count = 1
    for name, array in arrays.items():
        if name.endswith(_SUFFIX):
            over_time[name.removesuffix(_SUFFIX)] = array
            time_count = max(time_count, array.shape[axis])
        else:
            at_T[name] = array

    by_time = []
    for n in range(time_count):
        by_time.append({name: array.take(n, axis) for name, array in over_time.items()})
    by_time[-1] |= at_T
    return by_time
