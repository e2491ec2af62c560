"""One cell of a sweep, which runs a batch and gives the arrays that the store keeps of it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep._arrays import Array
from sweep._batch.variables import quantities
from sweep._exceptions import RunError
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.chaos import coupled_distances
from sweep._kernel.measuring.control import CONTROLS, Control
from sweep._kernel.measuring.measure import measure_monotone, measure_signed, observe
from sweep._kernel.particles import ParticleSystem, Tick
from sweep._model.control_tables import ControlTables, control_tables
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.tables import ReferenceTable, ReferenceTables, reference_tables
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import ERRORS
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.variant import Settings
from sweep._time_axis import stack_times

# The runs are measured as F. These powers of the amplitude of u turn each array into that for u.
_DEGREES = {
    error.source: error.degree
    for error in ERRORS.values()
    if error.degree and not error.scaled_by_weights
}


def solve_reference(settings: Settings, numerics: Numerics, sigma: float) -> ReferenceTables:
    """The exact solution for this σ, which every cell of that σ is measured against."""
    problem = Problem.of(settings.model, numerics)
    return reference_tables(problem, settings.measure, sigma)


def solve_control(
    settings: Settings, numerics: Numerics, tables: ReferenceTables, h: float, sigma: float
) -> ControlTables:
    """The scheme with N = ∞ for this h and σ, which the control variate follows."""
    problem = Problem.of(settings.model, numerics)
    times = all_times(settings.measure, settings.model.T)
    exact = dict(zip(times, tables.by_time, strict=True))
    return control_tables(problem, settings.scheme, h, sigma, exact)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One cell of a sweep. Keep it between batches, since it caches what they share."""

    settings: Settings
    numerics: Numerics
    cell: Cell
    tables: ReferenceTables
    control: ControlTables | None = None

    @cached_property
    def system(self) -> ParticleSystem:
        problem = self.tables.problem(self.settings.model, self.numerics)
        return ParticleSystem(problem, self.settings.scheme, self.cell, self.settings.seed)

    @cached_property
    def _test_functions(self) -> list[Expression]:
        formulas = self.settings.measure.test_functions.values()
        return [Expression.parse(formula, "x") for formula in formulas]

    def run(self, runs: Sequence[int], engine: Engine, tick: Tick) -> dict[str, Array]:
        """Compute the runs that have these numbers, and give each of the `quantities`.

        Each array's first dimension is the runs, or has length 1 for a sum over them.
        """
        stored = quantities(self.settings)
        parts: dict[str, list[Array]] = defaultdict(list)
        for keys in self.system.blocks(runs):
            for name, values in self._run_block(keys, engine, tick).items():
                if not np.isfinite(values).all():
                    raise RunError(f"{name} is not a finite number for one of its runs.")
                if stored[name].is_sum and parts[name]:
                    values = values + parts[name].pop()
                parts[name].append(values)
        return {name: np.concatenate(blocks) for name, blocks in parts.items()}

    def _run_block(self, keys: Array, engine: Engine, tick: Tick) -> dict[str, Array]:
        """The `quantities` for the one block of runs that has these keys."""
        results = {}
        if self.tables.path:
            results = coupled_distances(self.system, self.tables.path, keys, engine, tick)
            # The coupled paths take nearly all of the time, and have reported these steps already.
            tick = _reporting_no_work(tick)

        by_time = self._measure_at_each_time(keys, engine, tick)
        results |= by_time[-1]
        if self.settings.measure.times:
            results |= stack_times(by_time, 1)
        return results

    def _measure_at_each_time(
        self, keys: Array, engine: Engine, tick: Tick
    ) -> list[dict[str, Array]]:
        """Take a block from 0 to T, and measure it at each time that the sweep asks for."""
        control: Control | None = None
        watcher = None
        if self.control:
            control_type = CONTROLS[type(self.system.problem.domain)]
            control = control_type(self.control, self.system, keys, engine)
            watcher = control.before_move

        times = all_times(self.settings.measure, self.settings.model.T)
        stops = [round(t / self.cell.h) for t in times]
        states = self.system.evolve(keys, stops, engine, tick, watcher)

        by_time = []
        for n, x in enumerate(states):
            table = self.tables.by_time[n]
            results = self._measure(x, table, engine)
            if control:
                [[area, _]] = results["cdf_profile"]
                results["control"] = control.terms(x, area, n, table)[None]
            by_time.append(self._scaled_to_u(results))
        return by_time

    def _measure(self, x: Array, table: ReferenceTable, engine: Engine) -> dict[str, Array]:
        """What is measured of a block's positions at the time of this table."""
        if self.system.problem.is_signed:
            y, levels = engine.from_left_to_right(self.system.staircase, x)
            results = measure_signed(y, levels, table, self._test_functions, engine)
        else:
            y = x
            results = measure_monotone(y, table, self._test_functions, engine)

        observables = self.settings.measure.observables
        if observables:
            results["observed"] = observe(y, float(table.shift), observables)
        return results

    def _scaled_to_u(self, results: dict[str, Array]) -> dict[str, Array]:
        amplitude = self.system.problem.amplitude
        scaled = dict(results)
        for name, degree in _DEGREES.items():
            if name in results:
                scaled[name] = results[name] * amplitude**degree
        return scaled


def _reporting_no_work(tick: Tick) -> Tick:
    """A tick that can still stop the run, but counts none of its steps."""
    return lambda work: tick(0)
