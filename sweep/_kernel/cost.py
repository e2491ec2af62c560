"""What a batch costs, roughly, before it is run."""

import math

from sweep._kernel.particles import BLOCK
from sweep._model.control_tables import MAX_NODE_STEPS
from sweep._spec.schema import Cell, Spec, all_times
from sweep._spec.scheme import departures


def control_nodes(spec: Spec, cell: Cell) -> float:
    """The size of the control's grid, for a flux and an initial law of unit scale."""
    T, s = spec.model.T, cell.sigma * math.sqrt(cell.h)
    return spec.measure.control * min(max(4 * (T + 9 * cell.sigma * T**0.5) / s, 1000), 2**15)


def batch_work(spec: Spec, cell: Cell, runs: int) -> float:
    """In particle-steps, weighted for the sort's log N. A measurement counts as six steps."""
    steps, measure = spec.model.T / cell.h, spec.measure
    plain = spec.scheme.noise != "iid" or spec.scheme.step is not None  # no engine speeds it up
    steps += spec.scheme.splitting == "strang"
    passes = steps * (1 + 7 * plain + 29 * measure.chaos + measure.control) + 6 * len(
        all_times(spec)
    )
    grids = math.ceil(runs / max(1, BLOCK // cell.N)) * steps * 20 * control_nodes(spec, cell)
    return runs * (cell.N + 30) * passes * (0.25 + math.log2(cell.N + 30) / 16) + grids


def batch_memory(spec: Spec, cell: Cell, runs: int) -> int:
    """Bytes that a worker needs at most: its libraries, and float64 particles in either engine."""
    particle = (
        200 if spec.measure.chaos or spec.scheme.step else 40 + 40 * bool(departures(spec.scheme))
    )
    results = 100 * spec.measure.K + 30 * runs * (3 + len(spec.measure.test_functions)) + 2**22
    moves = min(control_nodes(spec, cell) * spec.model.T / cell.h, MAX_NODE_STEPS)
    control = spec.measure.control * 2**26 + 16 * int(moves)  # to solve for, and to store
    return 300 * 2**20 + particle * cell.N + results * len(all_times(spec)) + control
