"""What the control variate needs of the scheme with N = ∞, for one h and σ."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.tables import ReferenceTable
from sweep._remarks import Kind, Remark, show_noise
from sweep._spec.reported import BINS
from sweep._spec.sections.scheme import Scheme
from sweep._spec.values import show_step
from sweep._splittings import SPLITTINGS

MAX_NODES = 2**17
MAX_NODE_STEPS = 2**25  # the table of moves then takes 128 MiB
_TAILS = 1e-7, 1e-5, 1e-4, 1e-3  # the mass left uncontrolled on each side, in order of preference


class ControlGrid(NamedTuple):
    """Nodes at low + j·dx. The `margin` at each end is as wide as one step's noise can reach."""

    low: float
    dx: float
    nodes: int
    margin: int
    tail: float


class ControlTables(NamedTuple):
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
    from scipy.fft import next_fast_len

    start = problem.data.profile.variation
    finest = math.sqrt(SPLITTINGS[scheme.splitting].least_variance)
    T, s, reach = problem.T, sigma * math.sqrt(h), problem.reach(sigma, problem.T, 4.5)
    limit = min(MAX_NODES, MAX_NODE_STEPS // round(T / h))
    cheap = [(tail, 4, min(limit, 2**14)) for tail in _TAILS]
    for tail, per_s, most in [*cheap, *((tail, 2.5, limit) for tail in _TAILS)]:
        if length := problem.period:  # the grid is the period itself, and needs no margin
            nodes = next_fast_len(max(math.ceil(length * per_s / finest / s), 512), True)
            if nodes <= most:
                return ControlGrid(-length / 2, length / nodes, nodes, 0, _TAILS[0])
            continue
        low, high = start.quantile(np.array([tail, 1 - tail])) + np.array([-reach, reach])
        dx = min(finest * s / per_s, (high - low) / 512)
        margin = math.ceil(6.7 * s / dx) + 8  # the noise reaches 6.66 s, and a stencil 4 nodes
        if (nodes := math.ceil((high - low) / dx) + 2 * margin) <= most:
            return ControlGrid(low - margin * dx, dx, next_fast_len(nodes, True), margin, tail)
    smaller_span = "a shorter period" if problem.period else "narrower data"
    raise InputError(
        f"measure.control: at h = {show_step(h)} and {show_noise(sigma)}, resolving "
        f"one step's noise takes {nodes:,} nodes for {round(T / h):,} steps. The limits are "
        f"{MAX_NODES:,} nodes and {MAX_NODE_STEPS:,} nodes times steps. Use a larger h, more noise "
        f"or {smaller_span}, or turn control off. The part of the weak error that is due to N "
        "shows at any h."
    )


def control_cautions(problem: Problem, scheme: Scheme, h: float, sigma: float) -> list[Remark]:
    """Where the control will help less than usual. Raises InputError where it cannot be used."""
    from sweep._model.mean_field import MeanField

    tail = control_grid(problem, scheme, h, sigma).tail
    MeanField(problem, scheme, h, sigma)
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
    from sweep._model.mean_field import MeanField  # SciPy is slow to import

    fine, coarse = (MeanField(problem, scheme, h, sigma, coarsening) for coarsening in (1, 2))
    grid = control_grid(problem, scheme, h, sigma)
    centres = grid.low + grid.dx * (np.arange(grid.nodes) + 0.5)
    stops = {round(t / h): (n, table) for n, (t, table) in enumerate(exact.items())}
    moves = np.zeros((fine.splitting.moves_in(fine.steps), grid.nodes), np.float32)
    limit = np.zeros((len(stops), 3, BINS))
    F, steps = problem.data.profile.cdf(centres), 0
    for n, (law, rough) in enumerate(zip(fine.evolve(), coarse.evolve(), strict=True)):
        moves[n] = h / grid.dx * problem.flux.derivative(F)
        x, _, levels = fine.grid.sample(law.going_on, 1)
        F = fine.grid.interpolated(centres, x, levels)
        if (
            law.measured is not None
            and rough.measured is not None
            and (steps := steps + 1) in stops
        ):
            time, table = stops[steps]
            x, gap = fine.gap(law.measured, table.profile)
            area, distance = (_over_bins(x, f, table.edges) for f in (gap, np.abs(gap)))
            error = np.abs(
                area - _over_bins(*coarse.gap(rough.measured, table.profile), table.edges)
            )
            if len(fine.knots):  # the error then varies with where the jump falls between nodes
                error *= 3
            if not problem.data.compact:  # the tails that were left out hold about their share
                error[[0, -1]] += 2 * fine.tail * distance.sum()
            limit[time] = area, distance, error
    k = 2 * np.pi * np.fft.rfftfreq(grid.nodes, grid.dx)
    return ControlTables(grid, moves, np.exp(-0.5 * sigma**2 * h * k**2), limit)


def _over_bins(x: FloatArray, f: FloatArray, edges: FloatArray) -> Array:
    """The integral of a piecewise-linear function over each bin."""
    nodes = np.sort(np.r_[x, edges.clip(x[0], x[-1])], kind="stable")
    values = np.interp(nodes, x, f)
    pieces = np.diff(nodes) * (values[1:] + values[:-1]) / 2
    return np.bincount(edges.searchsorted(nodes[:-1], "right"), pieces, len(edges) + 1)
