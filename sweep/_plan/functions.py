"""Timing a user's step and observables, which may only be called with the sweep's own cells."""

import time
from contextlib import suppress
from functools import partial

import numpy as np

from sweep._engines import get_engine
from sweep._exceptions import RunError
from sweep._kernel.measuring.measure import observe
from sweep._kernel.particles import ParticleSystem
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.variant import Variant, with_user_functions

_SECONDS = 0.15  # for the steps of one cell


def without_functions(variant: Variant) -> Variant:
    return with_user_functions(variant, None, {})


def seconds_in_functions(variant: Variant, cell: Cell, size: int, engine: str) -> float:
    """The seconds that a batch of this size spends in the user's steps and observables."""
    problem, step = Problem.of(variant.model, CURRENT), variant.scheme.step
    system = ParticleSystem(problem, variant.scheme, cell, variant.seed)
    keys = next(system.blocks(range(size)))
    evolve = partial(system.evolve, keys, engine=get_engine(engine), tick=lambda work: None)
    stepping = observing = 0.0
    with suppress(RunError), np.errstate(all="ignore"):  # The sweep itself reports a failure.
        x, taken = next(evolve([1])), 1  # This step is not timed, since it may compile.
        if step:
            states, taken, began = evolve(range(1, system.steps + 1)), 0, time.perf_counter()
            while taken < system.steps and stepping * taken < _SECONDS:
                x, taken = next(states), taken + 1
                stepping = (time.perf_counter() - began) / taken
        began = time.perf_counter()
        observe(np.sort(x), problem.shift(taken * cell.h), variant.measure.observables)
        observing = time.perf_counter() - began
    times = len(all_times(variant.measure, problem.T))
    return (stepping * system.steps + observing * times) * size / len(keys)
