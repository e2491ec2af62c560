"""What a batch costs, roughly, before it is run."""

import math

from sweep._kernel.particles import runs_per_block
from sweep._model.control_tables import MAX_NODE_STEPS
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import is_signed
from sweep._spec.sections.scheme import departures
from sweep._spec.variant import Settings
from sweep._splittings import SPLITTINGS

# Work is counted in steps of one particle of the paper's scheme. Each feature adds this to a step.
_STEP_OF_USER = 7
_STEP_WITH_LATTICE = 0.2
_STEP_WITH_CHAOS = 29
_STEP_WITH_SIGNS = 1.2
_STEP_WITH_CONTROL = 1
# Measuring one particle at one time takes this much work.
_MEASURING = 6
_MEASURING_SIGNED = 10
# Each node of the control's grid takes this much work, in each move of each block.
_WORK_OF_NODE = 20
# Whatever its N, a run costs as much again as this many particles.
_OVERHEAD_IN_PARTICLES = 30

# The control's grid has this many nodes for each deviation of one step's noise. It spans the drift
# and so many deviations of the noise up to T, within these bounds on its size.
_NODES_PER_DEVIATION = 4
_DEVIATIONS_SPANNED = 9
_FEWEST_NODES = 1000
_MOST_NODES = 2**15

# The rest are in bytes. A worker takes this much for Python and its libraries.
LIBRARIES_MEMORY = 300 * 2**20
# Each particle of a run takes this much at the peak, in float64 and in either engine.
_PARTICLE = 40
_PARTICLE_OF_OTHER_SCHEME = 80
_PARTICLE_WITH_CHAOS_OR_USERS_STEP = 200
# Signed particles take the most while they are measured, and more if their run is still under way.
_SIGNED_PARTICLE = 170
_SIGNED_PARTICLE_UNDER_WAY = 260
# A diffusion adds each particle's volatility, and a copy of it.
_VOLATILITY = 16
# The results at one time take this much for each of φ's points, for each number, and besides those.
_WEAK_POINT = 100
_NUMBER_OF_RUN = 30
_OTHER_RESULTS = 2**22
_DISTANCES_PER_RUN = 3  # These are Ψ, W1 and L².
# The control takes this much to solve for, and this much to store each node's move in each step.
_CONTROL_SOLVER = 2**26
_MOVE_OF_NODE = 16


def control_nodes(settings: Settings, cell: Cell) -> float:
    """The size of the control's grid, for a flux and an initial law of unit scale."""
    if not settings.measure.control:
        return 0
    T = settings.model.T
    span = T + _DEVIATIONS_SPANNED * cell.sigma * T**0.5
    noise_of_step = cell.sigma * math.sqrt(cell.h)
    nodes = _NODES_PER_DEVIATION * span / noise_of_step
    return min(max(nodes, _FEWEST_NODES), _MOST_NODES)


def batch_work(settings: Settings, cell: Cell, runs: int) -> float:
    """The work in monotone particle-steps, weighted for the sort's log N."""
    T = settings.model.T
    moves = SPLITTINGS[settings.scheme.splitting].moves_in(round(T / cell.h))
    times = len(all_times(settings.measure, T))
    measuring = _MEASURING_SIGNED if is_signed(settings.model) else _MEASURING
    of_particle = moves * _work_of_step(settings) + measuring * times

    particles = cell.N + _OVERHEAD_IN_PARTICLES
    weight_of_sort = 0.25 + math.log2(particles) / 16  # It is 1 for 4,096 particles.
    blocks = math.ceil(runs / runs_per_block(cell.N))
    of_grids = blocks * moves * _WORK_OF_NODE * control_nodes(settings, cell)
    return runs * particles * of_particle * weight_of_sort + of_grids


def _work_of_step(settings: Settings) -> float:
    """The work of one particle's step, with all of the features of these settings."""
    signed = is_signed(settings.model)
    extras: list[float] = []
    if settings.scheme.step:
        extras.append(_STEP_OF_USER)
    if settings.scheme.noise == "lattice":
        extras.append(_STEP_WITH_LATTICE)
    if settings.measure.chaos:
        extras.append(_STEP_WITH_CHAOS)
    if settings.measure.control:
        extras.append(_STEP_WITH_CONTROL)
    if signed:
        extras.append(_STEP_WITH_SIGNS)
    return 1 + sum(extras)


def batch_memory(settings: Settings, cell: Cell, runs: int) -> int:
    """The most bytes that a worker needs for a batch, with its libraries."""
    T = settings.model.T
    measure = settings.measure
    particles = _memory_of_particle(settings) * cell.N

    numbers = runs * (_DISTANCES_PER_RUN + len(measure.test_functions))
    at_one_time = _WEAK_POINT * measure.K + _NUMBER_OF_RUN * numbers + _OTHER_RESULTS
    results = at_one_time * len(all_times(measure, T))

    control = 0
    if measure.control:
        moves = min(control_nodes(settings, cell) * T / cell.h, MAX_NODE_STEPS)
        control = _CONTROL_SOLVER + _MOVE_OF_NODE * int(moves)
    return LIBRARIES_MEMORY + particles + results + control


def _memory_of_particle(settings: Settings) -> int:
    """The most bytes that each particle of one run takes."""
    measure = settings.measure
    is_other_scheme = bool(departures(settings.scheme))
    if is_signed(settings.model):
        is_under_way = measure.times or measure.control or is_other_scheme
        memory = _SIGNED_PARTICLE_UNDER_WAY if is_under_way else _SIGNED_PARTICLE
    elif measure.chaos or settings.scheme.step:
        memory = _PARTICLE_WITH_CHAOS_OR_USERS_STEP
    elif is_other_scheme or settings.scheme.ties == "max":
        memory = _PARTICLE_OF_OTHER_SCHEME
    else:
        memory = _PARTICLE

    if settings.model.diffusion != "1":
        memory += _VOLATILITY
    return memory
