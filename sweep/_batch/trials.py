"""Trying a user's own functions on a few inputs, always with the sweep's own N, h and σ.

`try_functions` refuses a faulty function before a sweep starts. A function's `response` to each of
the `trials` is a fingerprint, by which a worker checks that it has the same function.
"""

import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError, RunError
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.measure import observe
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._spec.sections.functions import FunctionFailed, NotFinite, UserFunction
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import SettingsOnGrid, cells, user_functions

# The smallest cells are tried, until they have this many particles in all.
_PARTICLE_BUDGET = 10**6
_OVERHEAD_IN_PARTICLES = 1000  # Each cell counts for this many more.
# If even the first cell is over the budget, it still gets made-up positions up to this N.
_LARGEST_N = 10 * _PARTICLE_BUDGET
# At most this many cells get made-up positions, since the responses travel with each task.
_MOST_CELLS = 4
# The made-up positions have these widths, over the width that the particles should reach.
_WIDTHS = 0.1, 1, 10
# A trial has two runs, or more if that keeps it within this many positions.
_POSITIONS_IN_TRIAL = 256
# Rounding may change a result by this share of the results' size or range.
_ROUNDING = 1e-6
# Results with no range may still differ on another machine by this share of their size.
_ROUNDING_OF_CONSTANT = 1e-12


class Trial(NamedTuple):
    """Made-up runs of one cell, with positions up to `width` from `centre`."""

    cell: Cell
    centre: float
    width: float


class Response(NamedTuple):
    """What a function returned in a trial, reduced to one number."""

    weighted_sum: float
    rounding: float  # how far that may move on another machine


def try_functions(variant: SettingsOnGrid, numerics: Numerics) -> None:
    """Refuse a function that fails in a run's first step, or whose results depend on the batch."""
    functions = user_functions(variant)
    if not functions:
        return

    problem = Problem.of(variant.model, numerics)
    for cell in _smallest_cells(variant):
        _check_first_step(variant, problem, cell)

    trials_of_first_cell = trials(variant, numerics)[: len(_WIDTHS)]
    for key, function in functions.items():
        for trial in trials_of_first_cell:
            # A function need not work on positions that no run has.
            with suppress(FunctionFailed):
                _check_rows(key, function, trial)


def _check_first_step(variant: SettingsOnGrid, problem: Problem, cell: Cell) -> None:
    """Refuse a step or an observable that fails in the first step of this cell's first run."""
    system = ParticleSystem(problem, variant.scheme, cell, variant.seed)
    [keys] = system.blocks([0])
    try:
        with np.errstate(all="ignore"):
            [x] = system.evolve(keys, [1], Engine(), lambda work: None)
            observe(np.sort(x), problem.shift(cell.h), variant.measure.observables)
    except RunError as error:
        # An observable may well be finite at T, though it is not after one step.
        if isinstance(error.__cause__, NotFinite) and "observables" in str(error):
            return
        place = cell.shown_in(variant.grid.noise_key)
        raise InputError(f"{place}: {error}") from error.__cause__


def _check_rows(key: str, function: UserFunction, trial: Trial) -> None:
    """Refuse a function that has noise of its own, or that lets one run affect another."""
    together = _result(function, trial)
    if not np.array_equal(together, _result(function, trial)):
        raise InputError(f"{key} gave two results for one input. Take any noise from normals().")

    second_run = slice(1, 2)
    alone = _result(function, trial, second_run)
    difference = np.abs(together[second_run] - alone).max()
    if difference > _ROUNDING * np.abs(together).max():
        raise InputError(f"{key} mixes the runs. Each is a row of x, so work along axis=1.")


def trials(variant: SettingsOnGrid, numerics: Numerics) -> list[Trial]:
    """Trials in a few of the smallest cells, well within and far beyond the particles' reach."""
    problem = Problem.of(variant.model, numerics)
    flux = problem.flux
    T = problem.T
    low, high = problem.data.profile.variation.quantile(np.array([0.01, 0.99])).tolist()
    centre = float(problem.shift(T / 2) + (low + high) / 2)
    reach_of_drift = float((high - low + abs(flux.speed) * T) / 2 + flux.max_speed * T)

    chosen = []
    for cell in _cells_for_trials(variant):
        reach = reach_of_drift + 3 * cell.sigma * math.sqrt(T)
        for factor in _WIDTHS:
            chosen.append(Trial(cell, centre, factor * reach))
    return chosen


def _cells_for_trials(variant: SettingsOnGrid) -> list[Cell]:
    """A few cells, spread evenly over the smallest ones."""
    small = _smallest_cells(variant)
    if not small:
        return [cell for cell in cells(variant)[:1] if cell.N <= _LARGEST_N]
    count = min(len(small), _MOST_CELLS)
    places = np.linspace(0, len(small) - 1, count).round()
    return [small[int(place)] for place in np.unique(places)]


def _smallest_cells(variant: SettingsOnGrid) -> list[Cell]:
    """The variant's first cells, for as long as they fit the budget."""
    budget = _PARTICLE_BUDGET
    smallest = []
    for cell in cells(variant):
        budget -= cell.N + _OVERHEAD_IN_PARTICLES
        if budget < 0:
            break
        smallest.append(cell)
    return smallest


def response(function: UserFunction, trial: Trial) -> Response:
    """The function's response to a trial. Raises FunctionFailed if it has none."""
    result = _result(function, trial)
    weights = _scattered(result.shape, seed=1)
    with np.errstate(all="ignore"):
        rounding = _ROUNDING * np.ptp(result) + _ROUNDING_OF_CONSTANT * np.abs(result).max()
        weighted_sum = (result * weights).sum()
    return Response(float(weighted_sum), float(rounding) * math.sqrt(result.size))


def _result(function: UserFunction, trial: Trial, rows: slice = slice(None)) -> FloatArray:
    """What the function returns for these of the trial's made-up runs."""
    N, h, sigma = trial.cell
    runs = max(2, _POSITIONS_IN_TRIAL // N)
    shape = runs, N
    x = np.sort(trial.centre + trial.width * _scattered(shape, seed=0))[rows]
    seeds_of_noise = itertools.count(2)

    def normals(scale: float = 1) -> FloatArray:
        noise = 2 * _scattered(shape, next(seeds_of_noise))
        return scale * noise[rows]

    with np.errstate(all="ignore"):
        if not function.is_step:
            return function((len(x),), x)
        drift = _scattered((N,), seed=1)
        return function(x.shape, x, drift, h, sigma, normals)


def _scattered(shape: tuple[int, ...], seed: int) -> FloatArray:
    """Fixed irregular numbers in (−1, 1), from integers alone, so every machine has the same.

    They are the cubes of consecutive integers modulo a prime. Each seed starts further on.
    """
    prime = 1000003
    first = 7919 * (seed + 1)
    n = first + np.arange(math.prod(shape)).reshape(shape)
    cubes = n * n % prime * n % prime
    return (cubes + 0.5) / (prime / 2) - 1
