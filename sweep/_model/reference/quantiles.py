"""The conservation law solved for its quantile function Q(t, u), for any flux and any law.

    ∂t Q = λ(u) − (σ²/2) ∂u p,    where p = d(u) / ∂u Q is the density times the diffusion.

Finite volumes in u hold fixed masses, so mass and mean are conserved exactly, and the mesh follows
the solution: steps, shocks, heavy tails and distant atoms need no special care. Cells are second
order in u and BDF2 in t. Richardson extrapolation over doublings of both removes that leading
term, and then BDF2's term of third order. The change between two extrapolations is the error
estimate. One pass serves several times, by interpolation between its steps.

With σ = 0 no time steps are needed. By Hopf's formula, the entropy solution's Q is the isotonic
regression of Q₀(u) + t·λ(u), which pools characteristics that have crossed into a shock.

X is the mean of Q over each cell.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg.lapack import dptsv
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import Flux
from sweep._model.problem import Problem
from sweep._model.profile import TINY, Profile, QuantilePath, middle_levels, midpoints, sums_from
from sweep._model.reference.passes import in_passes

_Z = 6.2  # The cells' edges in a stretch are the normal CDF of an even grid on [−Z, Z].
_MAX_GAPS = 24  # The mesh is cut into stretches at the law's widest gaps, up to this many.
_EMPTY_PIECE = 1e-9  # A piece of the data with less mass than this belongs to a gap.
_TAIL_WITHOUT_GAPS = 1e-6  # No gap is looked for in tails of this mass.
_LEAST_STRETCH = 1e-7  # the least mass of a stretch
_SHARES = 16  # The stretches share about so many units of cells.

_TOLERANCE = 2e-7  # relative to the solution's width
_MAX_LEVELS = 6  # Each level doubles the cells and the time steps.
_FIRST_UNIT = 32  # the cells in a unit on the first level
_FIRST_STEPS = 64
_CROWDING = 3  # The steps' times are this power of even ones.
_ORDERS = (2, 3)  # Extrapolation removes the errors of these orders.
_RATIO_IN_A_PASS = 10  # The first time of a pass then gets nearly half of its steps.
_STENCIL = 6  # A time is interpolated from so many steps, which is of higher order than the rest.
_TABLE_UNIT = 2048  # the nodes in a unit in the table of the result
_PATH_UNIT = 128
_PATH_STEPS = 200

_MAX_ITERATIONS = 500  # of Newton's method in one step
_CONVERGED = 1e-4  # Newton's method stops once no density changes by this share.
_TINY_CELL = 1e-6  # In a cell of less mass, the difference of Λ would cancel.
# This share of the largest d keeps apart the cells of a shock, where d vanishes.
_LEAST_DIFFUSION = 1e-10

_INVISCID_CELLS = 2**16
_BESIDE_A_GAP = np.array([-1e-11, 0, 1e-11])  # the edges around the level of a gap in the data
_LEAST_INVISCID_CELL = 1e-14
_LEAST_POSITION = 1e-200  # Between nodes that are any nearer to 0, the slope could overflow.


def solve(problem: Problem, sigma: float, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """F at each of these increasing, positive times, with an estimate of its error in L¹."""
    tables = []
    for together in in_passes(times, _RATIO_IN_A_PASS):
        tables += _solve_together(problem, sigma, together)
    return tables


def _solve_together(
    problem: Problem, sigma: float, times: Sequence[float]
) -> list[tuple[Profile, float]]:
    """The solutions at times that share a mesh and its steps.

    Each time stops at the level that is enough for it, so the last one has the same solution
    whichever others are asked for.
    """
    start = problem.data.profile
    end = times[-1]
    mesh = _Mesh.around_gaps(start, sigma * np.sqrt(end))
    edges_and_middles = mesh.edges(2 * _TABLE_UNIT)
    u = edges_and_middles[1::2]
    mass = np.diff(edges_and_middles[::2])
    centre = u.searchsorted(0.5)

    by_level: dict[float, list[FloatArray]] = {t: [] for t in times}
    tables = {}
    for level in range(_MAX_LEVELS):
        unsettled = list(by_level)
        edges = mesh.edges(_FIRST_UNIT << level)
        gaps = _gaps_at(problem, sigma, edges, end, _FIRST_STEPS << level, unsettled)
        for t, positions in zip(unsettled, _positions(start, edges, gaps), strict=True):
            by_level[t].append(mesh.resample(positions, _TABLE_UNIT))
            if len(by_level[t]) < 3:
                continue
            *_, previous, X = _extrapolations(by_level[t])
            error = _distance(X, previous, mass)
            width = _distance(X, X[centre], mass)
            if error < _TOLERANCE * width or level == _MAX_LEVELS - 1:
                profile, interpolation = _table(start, X, u, mass)
                tables[t] = (profile, error + interpolation)
                del by_level[t]
        if not by_level:
            break
    return [tables[t] for t in times]


def _table(start: Profile, X: FloatArray, u: FloatArray, mass: FloatArray) -> tuple[Profile, float]:
    """The table of these quantiles, and the error of its straight lines."""
    X = isotonic_regression(X, weights=mass).x
    # That error is judged from a table with half the nodes.
    from_half = np.interp(u[1::2], u[::2], X[::2])
    error = _distance(X[1::2], from_half, mass[1::2]) / 3
    return Profile.through(X, u, start.beyond), error


def path(problem: Problem, sigma: float) -> QuantilePath:
    """The solution at many times up to T, to about 1e-5 of the width."""
    mesh = _Mesh.around_gaps(problem.data.profile, sigma * np.sqrt(problem.T))
    edges = mesh.edges(_PATH_UNIT)
    times = _times(problem.T, _PATH_STEPS)
    gaps = _time_steps(problem, sigma, edges, times)
    positions = _positions(problem.data.profile, edges, gaps)
    return QuantilePath(times, midpoints(edges), np.array(positions))


def solve_inviscid(problem: Problem, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """The entropy solution for σ = 0 at each of these times, with a bound on its error.

    The bound is its distance in L¹ from the solution with half the cells.
    """
    knots = problem.flux.knots
    fine = _inviscid_tables(problem, times, _INVISCID_CELLS, knots)
    coarse = _inviscid_tables(problem, times, _INVISCID_CELLS // 2, knots[::2])
    levels = np.union1d(fine[0].F, coarse[0].F)  # A table has the same levels at every time.
    u = midpoints(levels).clip(TINY)
    mass = np.diff(levels)
    return [
        (table, _distance(table.quantile(u), other.quantile(u), mass))
        for table, other in zip(fine, coarse, strict=True)
    ]


def _inviscid_tables(
    problem: Problem, times: Sequence[float], cells: int, knots: FloatArray
) -> list[Profile]:
    start = problem.data.profile
    flux = problem.flux

    # Q jumps across a gap in the data or a corner of the flux, so the cells there are tiny.
    is_flat = np.diff(start.F) == 0
    has_width = np.diff(start.x) > 0
    gaps = start.F[1:][is_flat & has_width]
    beside_gaps = np.add.outer(gaps, _BESIDE_A_GAP).ravel()
    even = np.linspace(0, 1, cells + 1)
    in_tails = ndtr(np.linspace(-7, 7, cells // 4))
    edges = np.r_[even, in_tails, beside_gaps, knots]
    edges = _thinned(np.unique(edges.clip(0, 1)), _LEAST_INVISCID_CELL)

    origins = _cell_means(start, edges)
    speeds = _cell_speeds(flux, edges)
    tables = []
    for t in times:
        X = isotonic_regression(origins + t * speeds, weights=np.diff(edges)).x
        X[np.abs(X) < _LEAST_POSITION] = 0
        tables.append(Profile.through(X, midpoints(edges), start.beyond))
    return tables


def _thinned(levels: FloatArray, least_step: float) -> FloatArray:
    """These rising levels, without those that are too close to the one before."""
    is_apart = np.diff(levels) > least_step
    return levels[np.r_[True, is_apart]]


def _extrapolations(by_level: list[FloatArray]) -> list[FloatArray]:
    """Richardson's extrapolations, of the highest order that leaves two of them to compare."""
    values = by_level[-len(_ORDERS) - 2 :]
    for order in _ORDERS[: len(values) - 2]:
        gain = 2**order
        values = [(gain * fine - coarse) / (gain - 1) for coarse, fine in pairwise(values)]
    return values


def _distance(X: FloatArray, Y: FloatArray, mass: FloatArray) -> float:
    """The L¹ distance between two quantile functions, on cells of these masses."""
    return float(np.sum(mass * np.abs(X - Y)))


@dataclass(frozen=True)
class _Mesh:
    """Stretches of [0, 1], whose cells shrink towards both of their ends.

    Q is steep in the tails and across a gap in the data, so the stretches end at those.
    """

    breaks: FloatArray  # from 0 to 1
    shares: Array  # how many units of cells each stretch gets

    @staticmethod
    def around_gaps(start: Profile, diffusion_length: float) -> "_Mesh":
        """The mesh that is cut at those gaps in the data which diffusion will not soon fill."""
        F = start.F[1:]
        is_empty = np.diff(start.F) < _EMPTY_PIECE
        is_empty &= F > _TAIL_WITHOUT_GAPS
        is_empty &= F < 1 - _TAIL_WITHOUT_GAPS

        # The empty pieces at one level make one gap.
        levels, gap_of_piece = np.unique(F[is_empty].round(12), return_inverse=True)
        widths = np.bincount(gap_of_piece, np.diff(start.x)[is_empty], len(levels))
        wide_gaps = np.count_nonzero(widths > diffusion_length / 4)
        widest = np.argsort(-widths)[: min(_MAX_GAPS, wide_gaps)]

        breaks = np.r_[0, np.sort(levels[widest]), 1]
        breaks = _thinned(breaks, _LEAST_STRETCH)
        weight = np.cbrt(np.diff(breaks))
        shares = np.ceil(_SHARES * weight / weight.sum())
        return _Mesh(breaks, shares.astype(int))

    def edges(self, unit: int) -> FloatArray:
        """The cells' edges in u, with `unit` cells for each of a stretch's shares."""
        parts = [np.zeros(1)]
        for (low, high), share in zip(pairwise(self.breaks), self.shares, strict=True):
            mass = high - low
            # In a stretch of little mass the cells shrink less, or rounding would empty them.
            largest_score = np.sqrt(_Z**2 + 1.9 * np.log(mass))
            scores = np.linspace(-1, 1, share * unit + 1) * largest_score
            rise = ndtr(scores) - ndtr(scores[0])
            parts.append(low + mass * rise[1:] / rise[-1])
        return np.minimum(np.concatenate(parts), 1)

    def resample(self, X: FloatArray, unit: int) -> FloatArray:
        """Cells' values, interpolated within each stretch to the middles of a finer mesh."""
        coarse_unit = len(X) // self.shares.sum()
        cuts = np.cumsum(self.shares[:-1]) * coarse_unit
        parts = []
        for stretch, share in zip(np.split(X, cuts), self.shares, strict=True):
            coarse = middle_levels(len(stretch))
            fine = middle_levels(share * unit)
            fine = fine.clip(coarse[0], coarse[-1])
            interpolant = PchipInterpolator(coarse, stretch)
            parts.append(interpolant(fine))
        return np.concatenate(parts)


def _times(t: float, steps: int) -> FloatArray:
    """Times from 0 to t. They crowd near 0, where a jump in F spreads like √t."""
    return t * np.linspace(0, 1, steps + 1) ** _CROWDING


def _cell_means(start: Profile, edges: FloatArray) -> FloatArray:
    """The mean of the initial quantile function over each cell."""
    u = np.union1d(edges, start.F)
    # In a tiny piece, the middle can round to the left end, where Q may have another value.
    just_inside = np.nextafter(u[:-1], 1)
    middles = np.maximum(midpoints(u), just_inside)
    pieces = np.diff(u) * start.quantile(middles)
    first_pieces = u.searchsorted(edges[:-1])
    return np.add.reduceat(pieces, first_pieces) / np.diff(edges)


def _cell_speeds(flux: Flux, edges: FloatArray) -> FloatArray:
    """The mean of λ over each cell."""
    mass = np.diff(edges)
    means = np.diff(flux(edges)) / mass
    at_middles = flux.derivative(midpoints(edges))
    return np.where(mass > _TINY_CELL, means, at_middles)


def _positions(start: Profile, edges: FloatArray, gaps: Iterable[FloatArray]) -> list[FloatArray]:
    """The cells' mean positions for each array of gaps between them. Their mean is conserved."""
    mass = np.diff(edges)
    mean = np.sum(mass * _cell_means(start, edges))
    centre = int(edges.searchsorted(0.5))
    positions = []
    for gap in gaps:
        X = sums_from(centre, gap)
        positions.append(X + (mean - np.sum(mass * X)))
    return positions


def _gaps_at(
    problem: Problem, sigma: float, edges: FloatArray, end: float, steps: int, times: list[float]
) -> Iterator[FloatArray]:
    """The gaps at each of these times, by Lagrange's interpolation between the steps to `end`."""
    by_step = _time_steps(problem, sigma, edges, _times(end, steps))
    latest: deque[FloatArray] = deque(maxlen=_STENCIL)
    seen = 0
    for t in times:
        place = steps * (t / end) ** (1 / _CROWDING)
        last = min(math.floor(place) + _STENCIL // 2, steps)
        latest.extend(islice(by_step, last + 1 - seen))
        seen = last + 1

        numbers = range(seen - _STENCIL, seen)
        gap = np.zeros_like(latest[0])
        for n, at_step in zip(numbers, latest, strict=True):
            weight = math.prod((place - m) / (n - m) for m in numbers if m != n)
            gap += weight * at_step
        yield gap


def _time_steps(
    problem: Problem, sigma: float, edges: FloatArray, times: FloatArray
) -> Iterator[FloatArray]:
    """The gaps between neighbouring cells' positions at each of the times, which begin with 0."""
    mass = np.diff(edges)
    stretching = np.diff(_cell_speeds(problem.flux, edges))
    between = midpoints(mass)  # d times the mass between two neighbours
    d = problem.diffusion
    if d:
        mean_d = d.mean(midpoints(edges)[:-1], between)
        between = between * np.maximum(mean_d, _LEAST_DIFFUSION * d.largest)

    X = _cell_means(problem.data.profile, edges)
    gap = np.maximum(np.diff(X), 0)
    older_gap = gap
    yield gap

    # The first guess of p gives the cells of an atom the width that the first step's noise will.
    first_blur = sigma * np.sqrt(times[1])
    p = between / (gap + first_blur * 10 / len(mass))

    steps = np.diff(times)
    ratios = np.r_[0.0, steps[1:] / steps[:-1]]  # The 0 makes the first step implicit Euler.
    for n, (step, ratio) in enumerate(zip(steps, ratios, strict=True)):
        # These are the coefficients of BDF2 with uneven steps.
        divisor = 1 + 2 * ratio
        dt = step * ((1 + ratio) / divisor)
        momentum = ratio**2 / divisor
        free = gap + (gap - older_gap) * momentum + dt * stretching

        if n > 1:  # The guess goes on changing as it did in the last step.
            p = p * (older_gap / gap).clip(0.5, 2)
        stiffness = dt * sigma**2 / 2 / mass
        p = _densities(p, free, between, stiffness)
        older_gap = gap
        gap = between / p
        yield gap


def _densities(
    p: FloatArray, free: FloatArray, between: FloatArray, stiffness: FloatArray
) -> FloatArray:
    """The densities p between neighbouring cells after one implicit step, by Newton's method.

    `between` is d times the mass between two neighbours, so between / p is their distance. That
    must equal `free`, their distance without diffusion, plus the spreading that p causes, which is
    `stiffness` times differences of p. An update multiplies or divides p, so it stays positive.
    """
    off_diagonal = -stiffness[1:-1]
    # The last factor keeps the matrix diagonally dominant in spite of rounding.
    of_neighbours = (stiffness[1:] + stiffness[:-1]) * (1 + 1e-15)
    padded = np.zeros(len(p) + 2)  # There is no density beyond the outer cells.
    for _ in range(_MAX_ITERATIONS):
        gap = between / p
        padded[1:-1] = p
        pushes = stiffness * (padded[1:] - padded[:-1])
        residual = gap - free + (pushes[1:] - pushes[:-1])
        diagonal = of_neighbours + gap / p
        _, _, change, _ = dptsv(diagonal, off_diagonal, residual)

        size = np.abs(change / p)
        factor = size + np.sqrt(1 + size * size)
        p = np.where(change > 0, p * factor, p / factor)
        if size.max() < _CONVERGED:
            return p
    raise InputError("The reference solver did not converge on this problem. Try more noise.")
