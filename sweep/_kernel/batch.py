"""One Monte Carlo batch: its runs, and the arrays that they leave in the store."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import RunError
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.chaos import coupled_distances
from sweep._kernel.measuring.control import Control, PeriodicControl
from sweep._kernel.measuring.measure import measure, observe
from sweep._kernel.measuring.signed import measure_signed
from sweep._kernel.particles import ParticleSystem, Tick
from sweep._model.control_tables import ControlTables, control_tables
from sweep._model.problem import Problem
from sweep._model.tables import ReferenceTables, reference_tables
from sweep._spec.formulas.expression import Expression
from sweep._spec.reported import BINS, CONTROL_TERMS, ERRORS
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import u_data
from sweep._spec.variant import Variant
from sweep._time_axis import stack_times, timed

Coordinates = dict[str, int | list[str] | list[float]]


class Quantity(NamedTuple):
    dims: tuple[str, ...]  # "run" first for a value per run, "batch" for a sum over runs
    dtype: str
    description: str


_SUMS = {
    "cdf_count": Quantity(("batch", "k"), "int64", "particles at or below weak_x"),
    "cdf_profile": Quantity(
        ("batch", "statistic", "bin"),
        "float64",
        "sums over runs of the integral of F^N - F over each bin, and of |F^N - F| at its end",
    ),
    "control": Quantity(
        ("batch", "term", "bin"),
        "float64",
        "sums over runs of integrals over each bin: the controlled F^N - F, the same for the "
        "scheme with infinite N, its absolute value, the grids' estimated error, and the part of "
        "the first that lies outside the control's grid",
    ),
}
_SUMS_OF_U = {
    "cdf_count": Quantity(("batch", "k"), "float64", "N times the sum over runs of F^N at weak_x")
}

_DEGREES = {error.source: error.degree for error in ERRORS.values()}


def quantities(variant: Variant) -> dict[str, Quantity]:
    """What each batch of this sweep stores. Chaos is measured over whole paths, not at a time."""
    found, sums = {}, _SUMS | (_SUMS_OF_U if u_data(variant.model) else {})
    for error in ERRORS.values():
        if not error.option or getattr(variant.measure, error.option):
            per_run = Quantity(("run", *error.dims), "float64", error.per_run)
            found[error.source] = kind = sums.get(error.source, per_run)
            if variant.measure.times and error.option != "chaos":
                found[timed(error.source)] = kind._replace(dims=(kind.dims[0], "t", *kind.dims[1:]))
    return found


def public_tables(variant: Variant) -> dict[str, tuple[str, ...]]:
    """The reference's arrays that the dataset shows, with their dimensions after sigma."""
    shown = {"weak_x": ("k",), "weak_weight": ("k",), "bin_end": ("bin",), "reference_error": ()}
    shown |= {"test_exact": ("function",)} if variant.measure.test_functions else {}
    of_u = u_data(variant.model)
    shown |= {"weak_level": ("k",)} if of_u else {}
    shown |= {timed(name): ("t", *shown[name]) for name in shown if variant.measure.times}
    return shown | ({"u_offset": (), "u_scale": (), "u_variation": ()} if of_u else {})


def labels(variant: Variant) -> Coordinates:
    """The quantities' other dimensions: a length, or a list of labels."""
    known: Coordinates = {
        "k": variant.measure.K,
        "bin": BINS,
        "statistic": ["area", "gap"],
        "observable": list(variant.measure.observables),
        "term": CONTROL_TERMS,
        "t": all_times(variant.measure, variant.model.T),
        "function": list(variant.measure.test_functions),
    }
    used = {dim for kind in quantities(variant).values() for dim in kind.dims}
    return {dim: label for dim, label in known.items() if dim in used}


def solve_reference(variant: Variant, sigma: float) -> ReferenceTables:
    return reference_tables(Problem.of(variant.model), variant.measure, sigma)


def solve_control(
    variant: Variant, tables: ReferenceTables, h: float, sigma: float
) -> ControlTables:
    exact = dict(zip(all_times(variant.measure, variant.model.T), tables.by_time, strict=True))
    return control_tables(Problem.of(variant.model), variant.scheme, h, sigma, exact)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One cell of a sweep. Keep it between batches, since it caches what they share."""

    variant: Variant
    cell: Cell
    tables: ReferenceTables
    control: ControlTables | None = None

    @cached_property
    def system(self) -> ParticleSystem:
        problem = self.tables.problem(self.variant.model)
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
                y, found = x, measure(x, table, self._functions, engine)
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
