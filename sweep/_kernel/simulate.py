"""The positions themselves, for those who want to look at the particles."""

from collections.abc import Iterable

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._kernel.engines import get_engine
from sweep._kernel.particles import System
from sweep._model.initial import make_initial
from sweep._spec import values
from sweep._spec.load import SpecLike, load_at
from sweep._spec.schema import MAX_RUNS, cells

MAX_POSITIONS = 10**9


def simulate(
    spec: SpecLike,
    N: int,
    h: float | str,
    sigma: float,
    runs: Iterable[int] = range(1),
    engine: str = "auto",
) -> FloatArray:
    """Sorted positions at time T, one row for each run number: the same runs that a sweep makes."""
    checked = load_at(spec, N=N, h=h, sigma=sigma)
    [cell] = cells(checked)
    if not isinstance(runs, Iterable):
        raise InputError(f"runs lists run numbers: write range({runs}) or [{runs}].")
    try:
        listed = values.as_list(runs, min(MAX_RUNS, MAX_POSITIONS // cell.N))
        numbers = [values.whole(run, 0, 2**63) for run in listed]
    except ValueError as error:
        raise InputError(f"runs: the list or one of its values {error}") from None
    law = make_initial(checked.model.initial)
    system = System(checked, cell, law.profile)
    positions, row = np.empty((len(numbers), cell.N)), 0
    for keys in system.blocks(numbers):
        [x] = system.evolve(keys, [system.steps], get_engine(engine), lambda work: None)
        positions[row : row + len(x)] = x
        row += len(x)
    positions += law.origin + system.flux.speed * checked.model.T
    return positions
