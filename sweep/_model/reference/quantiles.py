"""The conservation law solved for its quantile function Q(t, u), for any flux and any law.

    ∂t Q = λ(u) − (σ²/2) ∂u p,    where p = d(u) / ∂u Q is the density times the diffusion.

Finite volumes in u hold fixed masses, so mass and mean are conserved exactly, and the mesh follows
the solution: steps, shocks, heavy tails and distant atoms need no special care. Cells are second
order in u and BDF2 in t. Richardson extrapolation over doublings of both removes that leading
term, and the change between two extrapolations is the error estimate.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg.lapack import dptsv
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import Flux
from sweep._model.problem import Problem
from sweep._model.profile import Profile, QuantilePath

_Z = 6.2  # the cells' edges in a stretch are the normal CDF of an even grid on [−Z, Z]
_MAX_GAPS = 24  # the mesh is cut into stretches at the law's widest gaps, up to this many
_TOLERANCE = 2e-7  # relative to the solution's width
_MAX_LEVELS = 6  # each level doubles the cells and the time steps


@dataclass(frozen=True)
class _Mesh:
    """Q is steep in the tails and across a gap, so cells shrink towards each of them."""

    breaks: FloatArray  # from 0 to 1
    shares: Array  # how many units of cells each stretch gets

    @staticmethod
    def around_gaps(start: Profile, diffusion_length: float) -> "_Mesh":
        empty = (np.diff(start.F) < 1e-9) & (start.F[1:] > 1e-6) & (start.F[1:] < 1 - 1e-6)
        levels, which = np.unique(start.F[1:][empty].round(12), return_inverse=True)
        widths = np.bincount(which, np.diff(start.x)[empty], len(levels))
        widest = np.argsort(-widths)[: min(_MAX_GAPS, (widths > diffusion_length / 4).sum())]
        breaks = np.r_[0, np.sort(levels[widest]), 1]
        breaks = breaks[np.r_[True, np.diff(breaks) > 1e-7]]
        weight = np.cbrt(np.diff(breaks))
        return _Mesh(breaks, np.ceil(16 * weight / weight.sum()).astype(int))

    def edges(self, unit: int) -> FloatArray:
        """The cells' edges in u, with `unit` cells for each of a stretch's shares."""
        parts = [np.zeros(1)]
        for low, high, share in zip(self.breaks, self.breaks[1:], self.shares, strict=False):
            # In a stretch of little mass the cells shrink less, or rounding would empty them.
            z = np.linspace(-1, 1, share * unit + 1) * np.sqrt(_Z**2 + 1.9 * np.log(high - low))
            rise = ndtr(z) - ndtr(z[0])
            parts.append(low + (high - low) * rise[1:] / rise[-1])
        return np.minimum(np.concatenate(parts), 1)

    def resample(self, X: FloatArray, unit: int) -> FloatArray:
        """Cells' values, interpolated within each stretch to the middles of a finer mesh."""
        parts = []
        cuts = np.cumsum(self.shares)[:-1] * (len(X) // self.shares.sum())
        for part, share in zip(np.split(X, cuts), self.shares, strict=True):
            coarse, fine = ((np.arange(n) + 0.5) / n for n in (len(part), share * unit))
            parts.append(PchipInterpolator(coarse, part)(fine.clip(coarse[0], coarse[-1])))
        return np.concatenate(parts)


def cell_means(start: Profile, edges: FloatArray) -> FloatArray:
    """The mean of the initial quantile function over each cell."""
    u = np.union1d(edges, start.F)
    pieces = np.diff(u) * start.quantile(np.maximum((u[1:] + u[:-1]) / 2, np.nextafter(u[:-1], 1)))
    return np.add.reduceat(pieces, u.searchsorted(edges[:-1])) / np.diff(edges)


def cell_speeds(flux: Flux, edges: FloatArray) -> FloatArray:
    """The mean of λ over each cell. In a tiny cell the difference of Λ would cancel."""
    mass, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    return np.where(mass > 1e-6, np.diff(flux(edges)) / mass, flux.derivative(middle))


def _densities(
    p: FloatArray, free: FloatArray, between: FloatArray, stiffness: FloatArray
) -> FloatArray:
    """The densities p between neighbouring cells after one implicit step, by Newton's method.

    `between` is d times the mass between two neighbours, so between / p is their distance. That
    must equal `free`, their distance without diffusion, plus the spreading that p causes, which is
    `stiffness` times differences of p. An update multiplies or divides p, so it stays positive.
    """
    for _ in range(500):
        gap = between / p
        residual = gap - free + np.diff(stiffness * np.diff(p, prepend=0, append=0))
        diagonal = (stiffness[1:] + stiffness[:-1]) * (1 + 1e-15) + gap / p
        change = dptsv(diagonal, -stiffness[1:-1], residual)[2] / p
        size = np.abs(change)
        factor = size + np.sqrt(1 + size * size)
        p = np.where(change > 0, p * factor, p / factor)
        if size.max() < 1e-4:
            return p
    raise InputError("The reference solver did not converge on this problem. Try more noise.")


def _time_steps(
    problem: Problem, sigma: float, edges: FloatArray, times: FloatArray
) -> Iterator[FloatArray]:
    """Each cell's mean position at each of the times, which begin with 0."""
    flux, start = problem.flux, problem.data.profile
    mass, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    between, stretching = (mass[1:] + mass[:-1]) / 2, np.diff(cell_speeds(flux, edges))
    if d := problem.diffusion:  # the floor keeps apart the cells of a shock, where d vanishes
        between = between * np.maximum(d.mean(middle[:-1], between), 1e-10 * d.largest)
    X = cell_means(start, edges)
    mean, centre = np.sum(mass * X), edges.searchsorted(0.5)
    gap = older = np.maximum(np.diff(X), 0)
    p = between / (gap + sigma * np.sqrt(times[1]) * 10 / len(mass))
    yield X
    for n, dt in enumerate(steps := np.diff(times)):
        ratio = dt / steps[n - 1] if n else 0.0  # 0 makes the first step implicit Euler
        dt *= (1 + ratio) / (1 + 2 * ratio)
        free = gap + (gap - older) * (ratio**2 / (1 + 2 * ratio)) + dt * stretching
        if n > 1:
            p = p * np.clip(older / gap, 0.5, 2)
        p = _densities(p, free, between, dt * sigma**2 / 2 / mass)
        older, gap = gap, between / p
        # Sum from the centre outwards, or a heavy tail's huge gaps would round the centre away.
        X = np.r_[-gap[:centre][::-1].cumsum()[::-1], 0, gap[centre:].cumsum()]
        yield X + (mean - np.sum(mass * X))


def _times(t: float, steps: int) -> FloatArray:
    """Times from 0 to t. They crowd near 0, where a jump in F spreads like √t."""
    return t * np.linspace(0, 1, steps + 1) ** 3


def solve(problem: Problem, sigma: float, t: float) -> tuple[Profile, float]:
    """F(t, ·), and an estimate of its error in L¹."""
    start = problem.data.profile
    mesh, fine = _Mesh.around_gaps(start, sigma * np.sqrt(t)), 2048
    edges = mesh.edges(2 * fine)
    u, mass = edges[1::2], np.diff(edges[::2])
    by_level: list[FloatArray] = []
    for level in range(_MAX_LEVELS):
        states = _time_steps(problem, sigma, mesh.edges(32 << level), _times(t, 50 << level))
        by_level.append(mesh.resample(deque(states, maxlen=1)[0], fine))
        if level >= 2:
            X, before = ((4 * by_level[n] - by_level[n - 1]) / 3 for n in (level, level - 1))
            error = np.sum(mass * np.abs(X - before))
            if error < _TOLERANCE * np.sum(mass * np.abs(X - X[u.searchsorted(0.5)])):
                break
    X = isotonic_regression(X, weights=mass).x
    halved = np.abs(X[1::2] - np.interp(u[1::2], u[::2], X[::2]))
    interpolation = np.sum(mass[1::2] * halved) / 3  # the error of the table's straight lines
    return Profile.through(X, u, start.beyond), float(error + interpolation)


def path(problem: Problem, sigma: float) -> QuantilePath:
    """The solution at many times up to T, to about 1e-5 of the width."""
    start, T = problem.data.profile, problem.T
    edges, times = _Mesh.around_gaps(start, sigma * np.sqrt(T)).edges(128), _times(T, 200)
    positions = np.array(list(_time_steps(problem, sigma, edges, times)))
    return QuantilePath(times, (edges[1:] + edges[:-1]) / 2, positions)
