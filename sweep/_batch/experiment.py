"""One Monte Carlo batch: its runs, and the arrays that they leave in the store."""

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
from sweep._kernel.measuring.control import Control, PeriodicControl
from sweep._kernel.measuring.measure import measure_monotone, measure_signed, observe
from sweep._kernel.particles import ParticleSystem, Tick
from sweep._model.control_tables import ControlTables, control_tables
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.tables import ReferenceTables, reference_tables
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import ERRORS
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.variant import Variant
from sweep._time_axis import stack_times

_DEGREES = {error.source: error.degree for error in ERRORS.values()}


def solve_reference(variant: Variant, numerics: Numerics, sigma: float) -> ReferenceTables:
    return reference_tables(Problem.of(variant.model, numerics), variant.measure, sigma)


def solve_control(
    variant: Variant, numerics: Numerics, tables: ReferenceTables, h: float, sigma: float
) -> ControlTables:
    exact = dict(zip(all_times(variant.measure, variant.model.T), tables.by_time, strict=True))
    return control_tables(Problem.of(variant.model, numerics), variant.scheme, h, sigma, exact)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One cell of a sweep. Keep it between batches, since it caches what they share."""

    variant: Variant
    numerics: Numerics
    cell: Cell
    tables: ReferenceTables
    control: ControlTables | None = None

    @cached_property
    def system(self) -> ParticleSystem:
        problem = self.tables.problem(self.variant.model, self.numerics)
        return ParticleSystem(problem, self.variant.scheme, self.cell, self.variant.seed)

    @cached_property
    def _functions(self) -> list[Expression]:
        return [
            Expression.parse(text, "x") for text in self.variant.measure.test_functions.values()
        ]

    def run(self, runs: Sequence[int], engine: Engine, tick: Tick) -> dict[str, Array]:
        """Each of the `quantities`, with its first dimension: all the runs, or the one batch."""
        kinds = quantities(self.variant)
        parts: dict[str, list[Array]] = defaultdict(list)
        for keys in self.system.blocks(runs):
            for name, value in self._block(keys, engine, tick).items():
                if not np.isfinite(value).all():
                    raise RunError(f"{name} is not a finite number for one of its runs.")
                is_sum = kinds[name].dims[0] == "batch"
                parts[name] = [sum(parts[name], value)] if is_sum else [*parts[name], value]
        return {name: np.concatenate(values) for name, values in parts.items()}

    def _block(self, keys: Array, engine: Engine, tick: Tick) -> dict[str, Array]:
        times = all_times(self.variant.measure, self.variant.model.T)
        path, stops = self.tables.path, [round(t / self.cell.h) for t in times]
        result = coupled_distances(self.system, path, keys, engine, tick) if path else {}
        follower = PeriodicControl if self.system.problem.period else Control
        control = follower(self.control, self.system, keys, engine) if self.control else None
        # The coupled paths take nearly all of the time, and have reported these steps already.
        ticks = (lambda _: tick(0)) if path else tick
        states = self.system.evolve(
            keys, stops, engine, ticks, control.before_move if control else None
        )
        by_time = []
        for n, (x, table) in enumerate(zip(states, self.tables.by_time, strict=True)):
            if self.system.problem.is_signed:
                y, levels = self.system.staircase.from_left_to_right(x)
                found = measure_signed(y, levels, table, self._functions, engine)
            else:
                y, found = x, measure_monotone(x, table, self._functions, engine)
            by_time.append(found)
            if observables := self.variant.measure.observables:
                found["observed"] = observe(y, float(table.shift), observables)
            if control:
                found["control"] = control.terms(x, found["cdf_profile"][0, 0], n, table)[None]
            for name, degree in _DEGREES.items():
                if name in found and name != "cdf_count":  # φ's weights scale its counts
                    found[name] = found[name] * self.system.problem.amplitude**degree
        return (
            result | by_time[-1] | (stack_times(by_time, 1) if self.variant.measure.times else {})
        )
