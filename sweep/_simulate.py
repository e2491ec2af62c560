"""The positions themselves, for those who want to look at the particles."""

from collections.abc import Iterable

import numpy as np

from sweep._arrays import FloatArray
from sweep._engines import fallback_reason, get_engine, warn_of_fallback
from sweep._exceptions import InputError
from sweep._kernel.particles import ParticleSystem
from sweep._model.flux import make_problem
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
    """The particles at time T, from the same runs that a sweep makes.

    Parameters
    ----------
    spec : path, dict or Spec
        The problem, the scheme and the seed. Its grid and runs are ignored, and a dict needs none.
    N : int
        The number of particles.
    h : float or str
        The step, such as ``0.25`` or ``"1/4"``. It must divide T.
    sigma : float
        The noise's amplitude.
    runs : iterable of int
        The numbers of the runs, such as ``range(10)``. They may hold up to 10⁹ positions in all.
    engine : {"auto", "numpy", "numba"}
        The engine changes the speed, and no bit of the result.

    Returns
    -------
    numpy.ndarray
        One row of N sorted positions for each run.

    Examples
    --------
    The mean particle of the paper's problem moves at speed 1/2.

    >>> x = sweep.simulate({}, N=1000, h="1/8", sigma=0.5, runs=range(100))
    >>> x.shape, round(float(x.mean()), 2)
    ((100, 1000), 0.5)
    """
    checked = load_at(spec, N=N, h=h, sigma=sigma)
    [cell] = cells(checked)
    if not isinstance(runs, Iterable):
        raise InputError(f"runs lists run numbers: write range({runs}) or [{runs}].")
    try:
        listed = values.as_list(runs, min(MAX_RUNS, MAX_POSITIONS // cell.N))
        numbers = [values.whole(run, 0, 2**63) for run in listed]
    except ValueError as error:
        raise InputError(f"runs: the list or one of its values {error}") from None
    warn_of_fallback(fallback_reason(engine))
    law = make_problem(checked.model)[1]
    system = ParticleSystem(checked, cell, law.profile, law.origin)
    positions, row = np.empty((len(numbers), cell.N)), 0
    for keys in system.blocks(numbers):
        [x] = system.evolve(keys, [system.steps], get_engine(engine), lambda work: None)
        positions[row : row + len(x)] = x
        row += len(x)
    positions += law.origin + system.flux.speed * checked.model.T
    return positions
