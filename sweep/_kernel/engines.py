"""The two engines. They give the same bits, so the choice only affects speed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.profile import Profile

NAMES = ("auto", "numpy", "numba")


@dataclass(frozen=True)
class Engine:
    name: str
    mover: Callable[[Array, Array, np.float32, Array], Callable[[int], None]]
    advance: Callable[[Array, Array, np.float32, Array, range], None]
    distance_sums: Callable[[Array, Profile], FloatArray]
    count_up_to: Callable[[Array, FloatArray], Array]  # for each sorted row and sorted value


def check_name(name: str) -> None:
    if name not in NAMES:
        raise InputError(f"engine = {name!r} is not one of {', '.join(NAMES)}.")


@cache
def get_engine(name: str) -> Engine:
    check_name(name)
    if name != "numpy":
        try:
            from sweep._kernel import numba_distances, numba_search, numba_steps
        except (ImportError, RuntimeError) as error:  # the second if it has nowhere to cache
            if name == "numba":
                raise InputError(
                    f"The numba engine cannot start ({error}). Install rank-sweep with the "
                    "`fast` extra, or use the numpy engine: the results are the same."
                ) from None
        else:
            sums, counts = numba_distances.distance_sums, numba_search.count_up_to
            return Engine("numba", numba_steps.mover, numba_steps.advance, sums, counts)
    from sweep._kernel import numpy_distances, numpy_steps

    sums, counts = numpy_distances.distance_sums, numpy_distances.count_up_to
    return Engine("numpy", numpy_steps.mover, numpy_steps.advance, sums, counts)
