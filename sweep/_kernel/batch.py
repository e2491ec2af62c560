"""One Monte Carlo batch: its runs, and the arrays that they leave."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import RunError
from sweep._kernel import chaos
from sweep._kernel.engines import Engine
from sweep._kernel.measure import QUANTITIES, STATISTICS, TEST_BIAS, Quantity, measure
from sweep._kernel.particles import System, Tick
from sweep._model.tables import profile_in, yardsticks_in
from sweep._model.yardstick import BINS, Yardstick
from sweep._spec.schema import Cell, Spec, all_times


def quantities(spec: Spec) -> dict[str, Quantity]:
    """What each batch of this sweep leaves. `name_t` is `name` at each of the times and at T."""
    at_T = QUANTITIES | ({"test_bias": TEST_BIAS} if spec.measure.test_functions else {})
    timed = {
        f"{name}_t": kind._replace(dims=(kind.dims[0], "t", *kind.dims[1:]))
        for name, kind in at_T.items()
        if spec.measure.times
    }
    return at_T | timed | (chaos.QUANTITIES if spec.measure.chaos else {})


def labels(spec: Spec) -> dict[str, int | list[Any]]:
    """The quantities' other dimensions: a length, or a list of labels."""
    known: dict[str, int | list[Any]] = {
        "k": spec.measure.K,
        "bin": BINS,
        "statistic": STATISTICS,
        "t": all_times(spec),
        "function": list(spec.measure.test_functions),
    }
    used = {dim for kind in quantities(spec).values() for dim in kind.dims}
    return {dim: label for dim, label in known.items() if dim in used}


@dataclass(frozen=True, eq=False)
class Experiment:
    """A cell's system and yardsticks. Keep it between batches: it caches what they share."""

    spec: Spec
    cell: Cell
    tables: Mapping[str, Array]

    @cached_property
    def system(self) -> System:
        return System(self.spec, self.cell, profile_in(self.tables, "start"))

    @cached_property
    def _yardsticks(self) -> list[Yardstick]:
        return yardsticks_in(self.spec, self.tables)

    def run(self, runs: range, engine: Engine, tick: Tick) -> dict[str, Array]:
        """Each quantity, with its first dimension: all the runs, or the one batch."""
        kinds = quantities(self.spec)
        parts: dict[str, list[Array]] = defaultdict(list)
        for keys in self.system.blocks(runs):
            for name, value in self._block(keys, engine, tick).items():
                if not np.isfinite(value).all():
                    raise RunError(f"{name} is not a finite number for one of its runs.")
                if kinds[name].dims[0] == "run":
                    parts[name].append(value)
                else:
                    parts[name] = [sum(parts[name], value[None])]
        return {name: np.concatenate(values) for name, values in parts.items()}

    def _block(self, keys: Array, engine: Engine, tick: Tick) -> dict[str, Array]:
        result, stops = {}, [round(t / self.cell.h) for t in all_times(self.spec)]
        if self.spec.measure.chaos:
            result = chaos.coupled_distances(self.system, self.tables, keys, engine, tick)
        # Each particle-step is counted once, and the coupled paths take nearly all of the time.
        states = self.system.evolve(keys, stops, engine, (lambda _: tick(0)) if result else tick)
        at = [measure(x, stick, engine) for x, stick in zip(states, self._yardsticks, strict=True)]
        for name in at[0] if self.spec.measure.times else ():
            per_run = quantities(self.spec)[name].dims[0] == "run"
            result[f"{name}_t"] = np.stack([values[name] for values in at], axis=int(per_run))
        return result | at[-1]
