"""Trying a user's own functions on a few inputs, always with the sweep's own N, h and σ."""

import itertools
import math
from collections.abc import Iterator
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
from sweep._spec.variant import Variant, cells, user_functions

_PARTICLES = 10**6  # in all the cells that are tried
_MOST_CELLS = 4  # that get made-up positions. The results of those trials travel with each task.
_WIDTHS = 0.1, 1, 10  # of the made-up positions, over the width that the particles should reach


class Trial(NamedTuple):
    """Made-up runs of one cell, with positions up to `width` from `centre`."""

    cell: Cell
    centre: float
    width: float


class Response(NamedTuple):
    """What a function returned in a trial, reduced to one number."""

    weighted_sum: float
    rounding: float  # how far that may move on another machine


def _scattered(shape: tuple[int, ...], seed: int) -> FloatArray:
    """Fixed irregular numbers in (−1, 1), from integers alone, so every machine has the same."""
    n = np.arange(math.prod(shape)).reshape(shape) + 7919 * (seed + 1)
    return (n * n % 1000003 * n % 1000003 + 0.5) / 500001.5 - 1


def _result(function: UserFunction, trial: Trial, rows: slice = slice(None)) -> FloatArray:
    (N, h, sigma), centre, width = trial
    shape = max(2, 256 // N), N
    x = np.sort(centre + width * _scattered(shape, 0))[rows]
    draws = (2 * _scattered(shape, n)[rows] for n in itertools.count(2))
    with np.errstate(all="ignore"):
        if not function.is_step:
            return function((len(x),), x)
        return function(x.shape, x, _scattered((N,), 1), h, sigma, lambda s=1: s * next(draws))


def response(function: UserFunction, trial: Trial) -> Response:
    """The function's response to a trial. Raises FunctionFailed if it has none."""
    result = _result(function, trial)
    with np.errstate(all="ignore"):
        rounding = 1e-6 * np.ptp(result) + 1e-12 * np.abs(result).max()
        total = (result * _scattered(result.shape, 1)).sum()
    return Response(float(total), float(rounding) * math.sqrt(result.size))


def _smallest_cells(variant: Variant) -> Iterator[Cell]:
    budget = _PARTICLES
    for cell in cells(variant):
        if (budget := budget - cell.N - 1000) < 0:
            return
        yield cell


def trials(variant: Variant, numerics: Numerics) -> list[Trial]:
    """Trials in a few of the smallest cells, well within and far beyond the particles' reach."""
    problem = Problem.of(variant.model, numerics)
    flux, T = problem.flux, problem.T
    low, high = problem.data.profile.variation.quantile(np.array([0.01, 0.99])).tolist()
    centre = float(problem.shift(T / 2) + (low + high) / 2)
    reach = float((high - low + abs(flux.speed) * T) / 2 + flux.max_speed * T)
    small = list(_smallest_cells(variant)) or [
        c for c in cells(variant)[:1] if c.N <= 10 * _PARTICLES
    ]
    chosen = np.unique(np.linspace(0, len(small) - 1, min(len(small), _MOST_CELLS)).round())
    return [
        Trial(cell, centre, factor * (reach + 3 * cell.sigma * math.sqrt(T)))
        for cell in (small[int(n)] for n in chosen)
        for factor in _WIDTHS
    ]


def try_functions(variant: Variant, numerics: Numerics) -> None:
    """Refuse a function that fails in a run's first step, or whose results depend on the batch."""
    if not (functions := user_functions(variant)):
        return
    problem = Problem.of(variant.model, numerics)
    for cell in _smallest_cells(variant):
        system = ParticleSystem(problem, variant.scheme, cell, variant.seed)
        keys = next(system.blocks([0]))
        try:
            with np.errstate(all="ignore"):
                [x] = system.evolve(keys, [1], Engine(), lambda work: None)
                observe(np.sort(x), problem.shift(cell.h), variant.measure.observables)
        except RunError as error:
            # An observable may well be finite at T, though it is not after one step.
            if not (isinstance(error.__cause__, NotFinite) and "observables" in str(error)):
                place = cell.shown_in(variant.grid.noise_key)
                raise InputError(f"{place}: {error}") from error.__cause__
    first_trials = trials(variant, numerics)[:3]
    for (key, function), trial in itertools.product(functions.items(), first_trials):
        with suppress(FunctionFailed):  # a function need not work on positions that no run has
            _check_rows(key, function, trial)


def _check_rows(key: str, function: UserFunction, trial: Trial) -> None:
    whole, again = (_result(function, trial) for _ in range(2))
    if not np.array_equal(whole, again):
        raise InputError(f"{key} gave two results for one input. Take any noise from normals().")
    alone = _result(function, trial, slice(1, 2))
    if np.abs(whole[1:2] - alone).max() > 1e-6 * np.abs(whole).max():
        raise InputError(f"{key} mixes the runs. Each is a row of x, so work along axis=1.")
