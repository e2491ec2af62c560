"""One Monte Carlo batch: its runs, and the arrays that they leave."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import RunError
from sweep._kernel.engines import Engine
from sweep._kernel.measure import QUANTITIES, STATISTICS, Quantity, measure
from sweep._kernel.particles import System, Tick
from sweep._model.tables import profile_in, yardstick_in
from sweep._model.yardstick import BINS, Yardstick
from sweep._spec.schema import Cell, Spec


def quantities(spec: Spec) -> dict[str, Quantity]:
    """What each batch of this sweep leaves."""
    return dict(QUANTITIES)


def labels(spec: Spec) -> dict[str, int | list[Any]]:
    """The quantities' other dimensions: a length, or a list of labels."""
    return {"k": spec.measure.K, "bin": BINS, "statistic": STATISTICS}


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
    def _yardstick(self) -> Yardstick:
        return yardstick_in(self.tables)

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
        [x] = self.system.evolve(keys, [self.system.steps], engine, tick)
        return measure(x, self._yardstick, engine)
