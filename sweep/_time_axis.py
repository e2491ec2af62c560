"""How results at several times are named outside the program.

Inside, results are a list with one entry for each time, and T is the last. Stores and datasets
hold the value at T under its plain name, and the values at all the times under `timed(name)`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep._arrays import Array

_SUFFIX = "_t"


def timed(name: str) -> str:
    return name + _SUFFIX


def supremum(name: str) -> str:
    """The name of an error's largest value over the times."""
    return name + "_sup"


def stack_times(by_time: Sequence[Mapping[str, Array]], axis: int) -> dict[str, Array]:
    """The `timed` twin of each array that every time has."""
    return {timed(name): np.stack([at[name] for at in by_time], axis) for name in by_time[0]}


def split_times(arrays: Mapping[str, Array], axis: int) -> list[dict[str, Array]]:
    """The arrays of each time, under their plain names. Those with no twin belong to T."""
    twins = {name.removesuffix(_SUFFIX): a for name, a in arrays.items() if name.endswith(_SUFFIX)}
    count = max((array.shape[axis] for array in twins.values()), default=1)
    by_time = [{name: a.take(n, axis) for name, a in twins.items()} for n in range(count)]
    by_time[-1] |= {name: a for name, a in arrays.items() if not name.endswith(_SUFFIX)}
    return by_time
