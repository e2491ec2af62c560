"""The true errors of data that is given as u, from a plain implementation in the user's x and u.

As in `calibration_truths.py`, the last step's noise is integrated in E uᴺ. The exact solution comes
from `calibration_solutions.py` where that has one, and otherwise from the package.
"""

from functools import cache

import numpy as np

import sweep
from calibration_cases import FLUXES, OBSERVABLES, WAVES
from calibration_solutions import independent_solutions, width_of_jumps
from calibration_truths import (
    GROUPS,
    Truth,
    locate,
    mean_truths,
    moves,
    norm_truths,
    normals,
    volatility,
)

POINTS = 2**18  # along the graph of u₀


class Plain:
    """The scheme for one case. A run's columns are its rises and then its falls."""

    def __init__(self, case):
        self.case, self.wave = case, WAVES[case.law]
        self.x0, self.u0 = graph_of(case.law)
        steps = np.diff(self.u0)
        self.parts = [np.r_[0, part.clip(0).cumsum()] for part in (steps, -steps)]
        up, down = (part[-1] for part in self.parts)
        self.is_monotone = up == 0 or down == 0
        self.is_random = case.sigma2 > 0 or case.has("iid")
        rises = round(case.N * up / (up + down))
        if not self.is_monotone:
            rises = np.clip(rises, 1, case.N - 1)
        self.sizes = rises, case.N - rises
        self.w = np.repeat([up, -down], self.sizes) / np.repeat(self.sizes, self.sizes)
        self.length = np.ptp(self.wave.span)
        self.mean = np.trapezoid(self.u0, self.x0) / self.length

    def wrapped(self, x):
        low, high = self.wave.span
        if self.wave.walls:
            return high - abs((x - low) % (2 * self.length) - self.length)
        return low + (x - low) % self.length if self.wave.is_periodic else x

    def arranged(self, x):
        return np.hstack([np.sort(part) for part in np.hsplit(self.wrapped(x), self.sizes[:1])])

    def speed(self, u):
        flux, u = FLUXES[self.case.flux], u.clip(self.u0.min(), self.u0.max())
        return (flux(u + 1e-6) - flux(u - 1e-6)) / 2e-6

    def mean_speed(self, u, w):
        """The mean of f′ from u to u + w, where f goes on straight beyond the range of u₀."""

        def flux(u):
            inside = u.clip(self.u0.min(), self.u0.max())
            return FLUXES[self.case.flux](inside) + self.speed(u) * (u - inside)

        tiny = abs(w) < 1e-9
        return np.where(tiny, self.speed(u), (flux(u + w) - flux(u)) / np.where(tiny, 1, w))

    def staircase(self, x):
        """The order of each run's particles, and the N + 1 levels around them."""
        order = x.argsort(kind="stable")
        levels = np.pad(self.w[order].cumsum(axis=1), ((0, 0), (1, 0)))
        left = (
            self.mean + x @ self.w[:, None] / self.length if self.wave.is_periodic else self.u0[0]
        )
        return order, left + levels

    def left_levels(self, x):
        order, levels = self.staircase(x)
        return np.take_along_axis(levels, order.argsort(), axis=1)

    def drift(self, x):
        u = self.left_levels(x)
        return self.speed(u + self.w) if self.case.has("pointwise") else self.mean_speed(u, self.w)

    def with_noise(self, x, variance, rng, factor=1):
        noise = [normals(self.case._replace(N=size), len(x), rng) for size in self.sizes]
        return self.arranged(x + variance**0.5 * factor * np.hstack(noise))

    def before_last_noise(self, runs, rng):
        starts = []
        for size, part in zip(self.sizes, self.parts, strict=True):
            even = np.tile((np.arange(size) + 0.5) / size, (runs, 1))
            shares = rng.random(even.shape) if self.case.has("iid") else even
            starts.append(np.interp(shares * part[-1], part, self.x0))
        x, (*first, (last, _)) = self.arranged(np.hstack(starts)), moves(self.case)
        for time, variance in first:
            span = self.u0.min(), self.u0.max()
            factor = volatility(self.case, self.left_levels(x), self.w, span)
            x = self.with_noise(x + time * self.drift(x), variance, rng, factor)
        return x + last * self.drift(x)

    def grid(self):
        """Equally spaced points over the period or the interval, or wherever u varies."""
        reach = abs(self.speed(self.u0)).max() + 7 * self.case.sigma2**0.5 + 0.1
        if self.wave.is_periodic or self.wave.walls:
            reach = 0
        low, high = np.add(self.wave.span, [-reach, reach])
        cells = 2**19 if self.wave.is_narrow or not self.is_random else 2**15
        return np.linspace(low, high, cells + 1)

    def broken_line(self, x, u, coarsening):
        """Enough of the grid's points, and the values u there, to measure distances from u."""
        if not self.is_random:
            return x[::coarsening], u[::coarsening]
        if not self.wave.is_narrow:
            return x[:: 16 * coarsening], u[:: 16 * coarsening]
        varying = np.flatnonzero(abs(u - u[0]) > 1e-12)
        kept = np.r_[0, varying[::coarsening], len(x) - 1]
        return x[kept], u[kept]

    def smoothed(self, x, y, heights, variance):
        """On the grid x, the mean of a staircase whose steps are at y plus normal variables."""
        n, dx = len(x) - 1, x[1] - x[0]
        cell, part = locate(x, self.wrapped(y.ravel()))
        if self.wave.walls:  # With its mirror image, the interval is a period of twice the length.
            n *= 2
        at_nodes = np.bincount(cell, heights * (1 - part), n)
        at_nodes += np.bincount((cell + 1) % n, heights * part, n)
        if self.wave.walls:
            at_nodes += np.roll(at_nodes[::-1], 1)
        heat = np.exp(-max(variance - dx**2 / 3, 0) / 2 * (2 * np.pi * np.fft.rfftfreq(n, dx)) ** 2)
        slopes = np.fft.irfft(np.fft.rfft(at_nodes) * heat)
        u = np.r_[0, np.cumsum(slopes + np.roll(slopes, -1)) / 2][: len(x)]
        return u + (self.mean - u[:-1].mean() if self.wave.is_periodic else self.u0[0])

    def limit(self, x):
        """The scheme with N = ∞."""
        nodes, u = self.x0, self.u0
        for time, variance in moves(self.case):
            y = (nodes[1:] + nodes[:-1]) / 2 + time * self.mean_speed(u[:-1], np.diff(u))
            nodes, u = x, self.smoothed(x, y, np.diff(u), variance)
        return u


@cache
def graph_of(name):
    """Points along the graph of u₀, which also climb its jumps. On a period it ends as it began."""
    wave = WAVES[name]
    ends = np.linspace(*wave.span, POINTS + 1)
    u = wave.function((ends[1:] + ends[:-1]) / 2)
    # Each step lies at the end of a cell, so a jump at a round number is in its exact place.
    x = np.repeat(ends, 2)[:-1]
    u = np.r_[u[-1 if wave.is_periodic else 0], np.repeat(u, 2)]
    if wave.walls:
        x = np.r_[x, x[-1]]
        u = np.r_[wave.walls[0], u[1:], wave.walls[1]]
    length = np.r_[0, np.cumsum(np.diff(x) + abs(np.diff(u)))]
    points = np.union1d(length, np.linspace(0, length[-1], POINTS))
    return np.interp(points, length, x), np.interp(points, length, u)


def levels_at(points, y, levels):
    """Each run's level just after the points, which are shared or have a row for each run."""
    rows = zip(y, levels, np.broadcast_to(points, (len(y), points.shape[-1])), strict=True)
    return np.array([own[run.searchsorted(at, "right")] for run, own, at in rows])


def distances(y, levels, x, u):
    """Each run's L¹ and squared L² distances from the broken line through (x, u)."""
    cuts = np.sort(np.hstack([y, np.tile(x, (len(y), 1))]))
    level = levels_at(cuts[:, :-1], y, levels)
    exact, widths = np.interp(cuts, x, u), np.diff(cuts)
    a, b = level - exact[:, :-1], level - exact[:, 1:]
    both = abs(a) + abs(b)
    w1 = (widths * (both / 2 + np.minimum(a * b, 0) / (both + 1e-300))).sum(axis=1)
    return {"strong": w1, "w1": w1, "l2": (widths * (a * a + a * b + b * b) / 3).sum(axis=1)}


def mean_distances(plain, y, levels, x, u):
    """The mean distances. For monotone data the strong error is the paper's Ψ, and not W1."""
    by_run = distances(y, levels, x, u)
    if plain.is_monotone:
        exact = np.interp(y, x, u)
        between = levels[:, 1:-1]
        gaps = abs(exact[:, 1:] - between) + abs(exact[:, :-1] - between)
        by_run["strong"] = (np.diff(y) * gaps / 2).sum(axis=1)
    return {name: values.mean() for name, values in by_run.items()}


def strong_truths(plain, x, u, rough_u, bin_ends, rng, effort):
    case, groups = plain.case, []
    runs = int(effort * np.clip(1e5 / case.N, 100, 500)) if plain.is_random else 1
    fine, coarse = plain.broken_line(x, u, 1), plain.broken_line(x, rough_u, 2)
    for _ in range(GROUPS):
        y = plain.with_noise(plain.before_last_noise(runs, rng), moves(case)[-1][1], rng)
        levels, y = plain.staircase(y)[1], np.sort(y)
        found = mean_distances(plain, y, levels, *fine)
        found["cdf"] = abs(levels_at(bin_ends, y, levels) - np.interp(bin_ends, x, u)).mean(axis=0)
        groups.append(found | {"observed": [f(y).mean() for f in OBSERVABLES.values()]})
    change = {k: v - found[k] for k, v in mean_distances(plain, y, levels, *coarse).items()}
    if case.has_own_solution:
        # Bins end within a shock, where no second solution can say which value u has.
        reach = max(2 * (x[1] - x[0]), width_of_jumps(case))
        left, right = (np.interp(bin_ends + side * reach, x, u) for side in (-1, 1))
        change["cdf"] = abs(right - left) / 2 + abs(np.interp(bin_ends, x, rough_u - u))
    return mean_truths(groups, change)


def weak_truths(plain, x, u, rough_u, rng, effort):
    case, grids = plain.case, (x, x[::2])
    random = (plain.is_random and len(moves(case)) > 1) or case.has("iid")
    runs = max(100, int(effort * (1e6 if case.has("control") else 2e5) / case.N / case.steps))
    means = [[], []]
    for _ in range(GROUPS if random else 1):
        y = plain.before_last_noise(runs if random else 1, rng)
        for found, grid in zip(means, grids, strict=True):
            heights = np.tile(plain.w / len(y), len(y))
            found.append(plain.smoothed(grid, y, heights, moves(case)[-1][1]))
    limits = [plain.limit(grid) if case.has("control") else None for grid in grids]
    truths = norm_truths(x, u, rough_u, means, limits)
    # A test function is integrated against dF, where F is u over its initial range.
    value, error = (part / np.ptp(plain.u0) for part in truths["test"])
    only_falls = plain.sizes[0] == 0  # Then F is a law, and rises where u falls.
    return truths | {"test": Truth(-value if only_falls else value, error)}


def true_signed_errors(case, bin_ends, effort=1.0):
    """Each error's Truth, by name. `bin_ends` are the points over which `cdf` takes its largest."""
    rng, plain = np.random.default_rng(list(str(case).encode())), Plain(case)
    x = plain.grid()
    if case.has_own_solution:
        u, rough_u = independent_solutions(case, x)
    else:
        u = sweep.reference({"model": case.spec()["model"]}, case.sigma2**0.5).solution(1, x)
        rough_u = u
    truths = strong_truths(plain, x, u, rough_u, bin_ends, rng, effort)
    truths |= weak_truths(plain, x, u, rough_u, rng, effort)
    if not plain.is_random:  # No scatter covers the graph's steps, which misplace the start.
        misplacement = plain.length / POINTS / 4
        for name, (value, error) in truths.items():
            truths[name] = Truth(value, np.hypot(error, misplacement))
    return {name: Truth(*map(np.asarray, truth)) for name, truth in truths.items()}
