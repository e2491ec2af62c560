"""What the control variate needs of the scheme with N = ∞, for one h and σ.

Throughout, s = σ√h is the standard deviation of one step's noise.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.domain import Period
from sweep._model.problem import Problem
from sweep._model.profile import midpoints
from sweep._model.tables import ReferenceTable
from sweep._remarks import Kind, Remark, show_noise
from sweep._spec.reported import BINS
from sweep._spec.sections.scheme import Scheme
from sweep._spec.values import show_step
from sweep._splittings import SPLITTINGS

if TYPE_CHECKING:
    from sweep._model.mean_field import MeanField

MAX_NODES = 2**17
MAX_NODE_STEPS = 2**25  # The table of moves then takes 128 MiB.
_CHEAP_NODES = 2**14  # A grid of up to this many nodes gets the finer resolution.
_LEAST_NODES = 512
_TAILS = (1e-7, 1e-5, 1e-4, 1e-3)  # the mass left uncontrolled on each side, in order of preference

# These are the nodes for each standard deviation of the least noise that a move has.
_FINE_RESOLUTION = 4
_COARSE_RESOLUTION = 2.5

_DEVIATIONS = 4.5  # The grid covers this many standard deviations of the noise up to T.
_LARGEST_NORMAL = 6.7  # One step's noise reaches 6.66 s.
_STENCIL_MARGIN = 8  # A stencil reaches 4 nodes.

# At a corner of the flux, the error varies with where the jump in λ falls between two nodes.
_CORNER_ERROR_FACTOR = 3


class ControlGrid(NamedTuple):
    """Nodes at low + j·dx. The `margin` at each end is as wide as one step's noise can reach."""

    low: float
    dx: float
    nodes: int
    margin: int
    tail: float  # the mass that is left out on each side


class ControlTables(NamedTuple):
    """The scheme with N = ∞ on the control's grid, and its distance from the exact solution."""

    grid: ControlGrid
    moves: Array  # h·λ(F) before each move and in each cell, in units of dx
    heat: FloatArray  # the Fourier transform of one step's heat kernel
    limit: FloatArray  # by time and bin: ∫(Fₙ − F), ∫|Fₙ − F|, and the error of the first

    def to_arrays(self) -> dict[str, Array]:
        return {name: np.asarray(value) for name, value in self._asdict().items()}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "ControlTables":
        low, dx, nodes, margin, tail = arrays["grid"].tolist()
        grid = ControlGrid(low, dx, int(nodes), int(margin), tail)
        return ControlTables(grid, arrays["moves"], arrays["heat"], arrays["limit"])


def control_grid(problem: Problem, scheme: Scheme, h: float, sigma: float) -> ControlGrid:
    """A grid that resolves σ√h wherever the mass goes. Raises InputError if that is too large."""
    from scipy.fft import next_fast_len  # SciPy is slow to import.

    steps = round(problem.T / h)
    limit = min(MAX_NODES, MAX_NODE_STEPS // steps)
    budgets = {_FINE_RESOLUTION: min(limit, _CHEAP_NODES), _COARSE_RESOLUTION: limit}
    for resolution, budget in budgets.items():
        for tail in _TAILS:
            grid = _grid_of(problem, scheme, h, sigma, resolution, tail)
            if grid.nodes <= budget:
                return grid._replace(nodes=next_fast_len(grid.nodes, real=True))

    smaller_span = "a shorter period" if problem.domain.is_bounded else "narrower data"
    raise InputError(
        f"measure.control: at h = {show_step(h)} and {show_noise(sigma)}, resolving "
        f"one step's noise takes {grid.nodes:,} nodes for {steps:,} steps. The limits are "
        f"{MAX_NODES:,} nodes and {MAX_NODE_STEPS:,} nodes times steps. Use a larger h, more noise "
        f"or {smaller_span}, or turn control off. The part of the weak error that is due to N "
        "shows at any h."
    )


def _grid_of(
    problem: Problem, scheme: Scheme, h: float, sigma: float, resolution: float, tail: float
) -> ControlGrid:
    """The grid of this resolution that leaves out these tails, however many nodes it takes."""
    from scipy.fft import next_fast_len

    s = sigma * math.sqrt(h)
    least_noise = math.sqrt(SPLITTINGS[scheme.splitting].least_variance)

    if isinstance(problem.domain, Period):  # The grid is the period itself, and needs no margin.
        length = problem.domain.length
        needed = math.ceil(length * resolution / least_noise / s)
        nodes = next_fast_len(max(needed, _LEAST_NODES), real=True)
        return ControlGrid(-length / 2, length / nodes, nodes, margin=0, tail=_TAILS[0])

    law = problem.data.profile.variation
    low, high = law.quantile(np.array([tail, 1 - tail]))
    reach = problem.reach(sigma, problem.T, _DEVIATIONS)
    low -= reach
    high += reach
    length = high - low
    dx = min(least_noise * s / resolution, length / _LEAST_NODES)
    margin = math.ceil(_LARGEST_NORMAL * s / dx) + _STENCIL_MARGIN
    nodes = math.ceil(length / dx) + 2 * margin
    return ControlGrid(low - margin * dx, dx, nodes, margin, tail)


def control_cautions(problem: Problem, scheme: Scheme, h: float, sigma: float) -> list[Remark]:
    """Where the control will help less than usual. Raises InputError where it cannot be used."""
    from sweep._model.mean_field import MeanField  # SciPy is slow to import.

    tail = control_grid(problem, scheme, h, sigma).tail
    MeanField(problem, scheme, h, sigma)  # This refuses a grid of its own that is too large.
    if tail == _TAILS[0]:
        return []
    sentence = (
        f"The control's grid cannot cover the initial law's tails, and leaves out {tail:g} of the "
        "mass on each side. The weak error stays unbiased, but keeps the noise of those tails."
    )
    return [Remark(Kind.LIMITATION, sentence)]


def control_tables(
    problem: Problem, scheme: Scheme, h: float, sigma: float, exact: Mapping[float, ReferenceTable]
) -> ControlTables:
    """Solve the scheme with N = ∞, and again at half the resolution to estimate the error.

    `exact` has the reference at each time that is measured, in order.
    """
    from sweep._model.mean_field import MeanField  # SciPy is slow to import.

    fine = MeanField(problem, scheme, h, sigma)
    coarse = MeanField(problem, scheme, h, sigma, coarsening=2)
    grid = control_grid(problem, scheme, h, sigma)
    centres = grid.low + grid.dx * (np.arange(grid.nodes) + 0.5)
    tables = list(exact.values())
    time_after_steps = {round(t / h): time for time, t in enumerate(exact)}

    moves = np.zeros((fine.splitting.moves_in(fine.steps), grid.nodes), np.float32)
    limit = np.zeros((len(time_after_steps), 3, BINS))
    F = problem.data.profile.cdf(centres)
    steps_taken = 0
    both_laws = zip(fine.evolve(), coarse.evolve(), strict=True)
    for move, (fine_laws, coarse_laws) in enumerate(both_laws):
        moves[move] = h / grid.dx * problem.flux.derivative(F)
        F = fine.grid.levels_at(centres, fine_laws.going_on)

        if fine_laws.measured is None or coarse_laws.measured is None:
            continue
        steps_taken += 1
        if steps_taken not in time_after_steps:
            continue
        time = time_after_steps[steps_taken]
        table = tables[time]
        area, distance = _binned_gap(fine, fine_laws.measured, table)
        coarse_area, _ = _binned_gap(coarse, coarse_laws.measured, table)
        error = np.abs(area - coarse_area)
        if len(fine.knots):
            error *= _CORNER_ERROR_FACTOR
        if not problem.data.compact:  # The tails that were left out hold about their share.
            error[[0, -1]] += 2 * fine.extent.tail * distance.sum()
        limit[time] = [area, distance, error]

    k = 2 * np.pi * np.fft.rfftfreq(grid.nodes, grid.dx)
    heat = np.exp(-0.5 * sigma**2 * h * k**2)
    return ControlTables(grid, moves, heat, limit)


def _binned_gap(scheme: "MeanField", law: Array, exact: ReferenceTable) -> tuple[Array, Array]:
    """∫(Fₙ − F) and ∫|Fₙ − F| over each bin, where Fₙ is this law of the scheme."""
    x, gap = scheme.gap(law, exact.profile)
    area = _over_bins(x, gap, exact.edges)
    distance = _over_bins(x, np.abs(gap), exact.edges)
    return area, distance


def _over_bins(x: FloatArray, f: FloatArray, edges: FloatArray) -> Array:
    """The integral of a piecewise-linear function over each bin."""
    inner_edges = edges.clip(x[0], x[-1])
    nodes = np.sort(np.r_[x, inner_edges], kind="stable")
    values = np.interp(nodes, x, f)
    pieces = np.diff(nodes) * midpoints(values)
    bins = edges.searchsorted(nodes[:-1], "right")
    return np.bincount(bins, pieces, BINS)
