"""What a batch costs, roughly, before it is run."""

import math

from sweep._kernel.particles import BLOCK
from sweep._model.control_tables import MAX_NODE_STEPS
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import is_signed
from sweep._spec.sections.scheme import departures
from sweep._spec.variant import Variant
from sweep._splittings import SPLITTINGS


def control_nodes(variant: Variant, cell: Cell) -> float:
    """The size of the control's grid, for a flux and an initial law of unit scale."""
    T, s = variant.model.T, cell.sigma * math.sqrt(cell.h)
    return (
        min(max(4 * (T + 9 * cell.sigma * T**0.5) / s, 1000), 2**15)
        if variant.measure.control
        else 0
    )


def batch_work(variant: Variant, cell: Cell, runs: int) -> float:
    """The work in monotone particle-steps, weighted for the sort's log N."""
    T, scheme, measure = variant.model.T, variant.scheme, variant.measure
    moves = SPLITTINGS[scheme.splitting].moves_in(round(T / cell.h))
    signed = is_signed(variant.model)
    control = 5 if variant.model.period else 2 if signed else 1
    of_scheme = (7, scheme.step), (0.2, scheme.noise == "lattice")
    extras = *of_scheme, (29, measure.chaos), (control, measure.control), (1.2, signed)
    step, measurement = 1 + sum(cost for cost, used in extras if used), 50 if signed else 6
    passes = moves * step + measurement * len(all_times(measure, T))
    grids = math.ceil(runs / max(1, BLOCK // cell.N)) * moves * 20 * control_nodes(variant, cell)
    return runs * (cell.N + 30) * passes * (0.25 + math.log2(cell.N + 30) / 16) + grids


def batch_memory(variant: Variant, cell: Cell, runs: int) -> int:
    """Bytes that a worker needs at most: its libraries, and float64 particles in either engine."""
    T, scheme, measure = variant.model.T, variant.scheme, variant.measure
    particle = 200 if measure.chaos or scheme.step else 80 if departures(scheme) else 40
    if is_signed(variant.model):  # measuring takes the most, and more while a run is under way
        particle = 260 if measure.times or measure.control or departures(scheme) else 170
    if variant.model.diffusion != "1":  # the volatility, and the NumPy engine's copy of it
        particle += 16
    results = 100 * measure.K + 30 * runs * (3 + len(measure.test_functions)) + 2**22
    moves = min(control_nodes(variant, cell) * T / cell.h, MAX_NODE_STEPS)
    control = 2**26 + 16 * int(moves) if measure.control else 0  # to solve for, and to store
    return 300 * 2**20 + particle * cell.N + results * len(all_times(measure, T)) + control
