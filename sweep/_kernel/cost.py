"""What a batch costs, roughly, before it is run."""

import math

from sweep._spec.schema import Cell, Spec, all_times


def batch_work(spec: Spec, cell: Cell, runs: int) -> float:
    """In particle-steps, weighted for the sort's log N. A measurement counts as six steps."""
    steps = spec.model.T / cell.h * (30 if spec.measure.chaos else 1) + 6 * len(all_times(spec))
    return runs * (cell.N + 30) * steps * (0.25 + math.log2(cell.N + 30) / 16)


def batch_memory(spec: Spec, cell: Cell, runs: int) -> int:
    """Bytes that a worker needs at most: its libraries, and float64 particles in either engine."""
    particle = 200 if spec.measure.chaos else 40
    results = 100 * spec.measure.K + 30 * runs * (3 + len(spec.measure.test_functions)) + 2**22
    return 300 * 2**20 + particle * cell.N + results * len(all_times(spec))
