"""The positions themselves, for those who want to look at the particles."""

from collections.abc import Iterable

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._batch.trials import try_functions
from sweep._direct.choice import ProblemLike, choose
from sweep._engines import fallback_reason, get_engine, warn_of_fallback
from sweep._exceptions import InputError
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._process_state import warnings_kept
from sweep._spec import values
from sweep._spec.variant import MAX_RUNS, SettingsOnGrid, cells

MAX_POSITIONS = 10**9
MAX_TIMES = 10**5
_MAX_RUN_NUMBER = 2**63

# By these shares, a time may lie past T or miss a multiple of h, as rounding can make it do.
_PAST_T = 1e-12
_OFF_STEP = 1e-9


def simulate(
    spec: ProblemLike,
    N: int | None = None,
    h: float | str | None = None,
    sigma: float | None = None,
    runs: Iterable[int] = range(1),
    engine: str = "auto",
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    times: Iterable[float | str] | float | None = None,
    staircase: bool = False,
    **settings: object,
) -> FloatArray | tuple[FloatArray, FloatArray]:
    """The particles at time T, or at several times, from the same runs that a sweep makes.

    Parameters
    ----------
    spec : path, dict, Spec or xarray.Dataset
        The problem, the scheme and the seed, or a store of them. A dict needs no `runs` or `grid`.
        N, h and the noise may each be left out if the grid has only one value of it.
    N : int
        The number of particles.
    h : float or str
        The step, such as ``0.25`` or ``"1/4"``. It must divide T.
    sigma, sigma2, nu : float
        The noise's amplitude σ, its square, or the viscosity σ²/2. It may be 0, except between
        walls. The model's `diffusion` multiplies σ² at each particle's level.
    runs : iterable of int
        The numbers of the runs, such as ``range(10)``. They may hold up to 10⁹ positions in all.
    engine : {"auto", "numpy", "numba"}
        The engine changes the speed, and no bit of the result.
    times : list of float, optional
        Times from 0 to T, each a multiple of h.
    staircase : bool
        Whether to return the levels of u between the particles too.
    **settings
        In a study, the variant's value along each dimension, such as ``drift="average"``.

    Returns
    -------
    numpy.ndarray, or a pair of them
        One row of N sorted positions for each run. With `times` it is (times, runs, N). They lie
        between the ends of any period or interval. With `staircase` it is the pair ``(x, u)``,
        where u has N + 1 levels in each row: ``u[i]`` is left of ``x[i]``, and ``u[i + 1]`` right
        of it.

    Examples
    --------
    The mean particle of the paper's problem moves at speed 1/2.

    >>> x = sweep.simulate({}, N=1000, h="1/8", sigma=0.5, runs=range(100))
    >>> x.shape, round(float(x.mean()), 2)
    ((100, 1000), 0.5)
    >>> sweep.simulate({}, N=10, h="1/8", sigma2=0.2, times=[0, 0.5, 1]).shape
    (3, 1, 10)

    Without noise, each particle of a fan keeps its own speed.

    >>> sweep.simulate({"model": {"flux": "u^2/2"}}, N=4, h="1/8", sigma=0).round(6)
    array([[0.125, 0.375, 0.625, 0.875]])

    A hump has particles that step up, and particles that step down.

    >>> hump = {"model": {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}}
    >>> x, u = sweep.simulate(hump, N=4, h="1/8", sigma2=0.1, times=0, staircase=True)
    >>> abs(u[0, 0]).round(3)
    array([0. , 0.5, 1. , 0.5, 0. ])
    """
    with warnings_kept:
        cell = {"N": N, "h": h, "sigma": sigma, "sigma2": sigma2, "nu": nu}
        choice = choose(spec, cell, settings)
        return simulate_variant(choice.variant, choice.numerics, runs, engine, times, staircase)


def simulate_variant(
    variant: SettingsOnGrid,
    numerics: Numerics,
    runs: Iterable[int],
    engine: str = "auto",
    times: object = None,
    staircase: bool = False,
) -> FloatArray | tuple[FloatArray, FloatArray]:
    """The result of `simulate` for a variant whose grid is one cell."""
    [cell] = cells(variant)
    T = variant.model.T
    stops = _steps_at([T] if times is None else times, cell.h, T)
    run_numbers = _run_numbers(runs, positions_per_run=cell.N * len(stops))
    try_functions(variant, numerics)
    warn_of_fallback(fallback_reason(engine))

    problem = Problem.of(variant.model, numerics)
    system = ParticleSystem(problem, variant.scheme, cell, variant.seed)
    shape = (len(stops), len(run_numbers))
    positions = np.empty((*shape, cell.N))
    levels = np.empty((*shape, cell.N + 1 if staircase else 0))

    # The times may repeat, and may come in any order.
    distinct_stops = np.unique(stops).tolist()
    first_row = 0
    for keys in system.blocks(run_numbers):
        rows = slice(first_row, first_row + len(keys))
        states = system.evolve(keys, distinct_stops, get_engine(engine), lambda work: None)
        for stop, x in zip(distinct_stops, states, strict=True):
            is_at_stop = stops == stop
            if staircase or problem.is_signed:
                x, F = system.staircase.from_left_to_right(x)
            if staircase:
                levels[is_at_stop, rows] = problem.to_u(F)
            positions[is_at_stop, rows] = x
        first_row = rows.stop

    # The particles were computed in a moving frame.
    shifts = problem.shift(T * (stops / system.steps))
    positions += shifts[:, None, None]
    if problem.domain.is_bounded:  # The shift can round a position to just outside its ends.
        left, right = variant.model.extent.ends
        positions.clip(left, right, out=positions)

    if times is None:
        positions = positions[0]
        levels = levels[0]
    if staircase:
        return positions, levels
    return positions


def _run_numbers(runs: Iterable[int], positions_per_run: int) -> list[int]:
    """The checked numbers of the runs, of which there must be few enough to hold in memory."""
    if not isinstance(runs, Iterable):
        raise InputError(f"runs lists run numbers: write range({runs}) or [{runs}].")
    most_runs = min(MAX_RUNS, MAX_POSITIONS // positions_per_run)
    try:
        listed = values.as_list(runs, most_runs)
        return [values.whole(run, 0, _MAX_RUN_NUMBER) for run in listed]
    except ValueError as error:
        raise InputError(f"runs: the list or one of its values {error}") from None


def _steps_at(times: object, h: float, T: float) -> Array:
    """The number of steps up to each time."""
    try:
        listed = values.as_list(times, MAX_TIMES)
        t = np.array([values.number(time) for time in listed])
    except ValueError as error:
        raise InputError(f"times: the list or one of its values {error}") from None
    if not len(t):
        raise InputError("times is empty. Give at least one, or leave it out.")

    steps = np.rint(t / h)
    is_outside = (t < 0) | (t > T * (1 + _PAST_T))
    is_multiple = np.isclose(steps * h, t, rtol=_OFF_STEP, atol=0)
    refused = t[is_outside | ~is_multiple]
    if len(refused):
        raise InputError(
            f"times: {refused[0]:g} must be a multiple of h = {h:g} from 0 to T = {T:g}."
        )
    return steps.astype(np.int64)
