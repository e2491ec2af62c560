"""The true errors of a case, from a plain second implementation with a generator of its own.

Only the exact solution F comes from the package, through `sweep.reference`. The last step's noise
is integrated and not drawn, so E Fᴺ is a closed form after one step or under a linear flux, if the
diffusion is 1. Each
truth carries its own standard error, which includes the change on halving the grid in x.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

import sweep
from calibration_cases import FLUXES, LAWS, OBSERVABLES, TEST_FUNCTIONS

GROUPS = 10  # independent simulations, whose scatter gives the standard errors
TAIL = 1e-9  # of the initial law, which the grid leaves out on each side


class Truth(NamedTuple):
    value: np.ndarray
    standard_error: np.ndarray


def flux_of(case):
    left, right = case.states
    return lambda u: FLUXES[case.flux](left + (right - left) * u) / (right - left)


def speed(case, u):
    flux = flux_of(case)
    return (flux(u + 1e-6) - flux(u - 1e-6)) / 2e-6


def drift_by_rank(case, pointwise):
    levels = (np.arange(case.N + 1) - case.has("base0")) / case.N
    return speed(case, levels[1:]) if pointwise else case.N * np.diff(flux_of(case)(levels))


def moves(case):
    """For each move, the time for which it drifts and the variance of the noise that follows."""
    h, variance = 1 / case.steps, case.sigma2 / case.steps
    if case.has("strang"):
        return [(0, variance / 2), *[(h, variance)] * (case.steps - 1), (h, variance / 2)]
    # Noise that depends on the level is always drawn, so an empty move follows it.
    return [(h, variance)] * case.steps + ([(0, 0)] if case.diffusion else [])


def volatility(case, u, w, span=(0, 1)):
    """The root of the mean of d from u to u + w. Beyond the span, d keeps its end values."""
    if not case.diffusion:
        return 1
    shares = [1] if case.has("pointwise") else (np.arange(16) + 0.5) / 16
    return np.mean([case.diffusion((u + s * w).clip(*span)) for s in shares], axis=0) ** 0.5


def normals(case, runs, rng):
    if case.has("lattice"):
        return ndtri((np.arange(1, case.N + 1) * (5**0.5 - 1) / 2 + rng.random((runs, 1))) % 1)
    return rng.standard_normal((runs, case.N))


def before_last_noise(case, runs, rng):
    """The (runs, N) positions after the last drift, in the order of their ranks before it."""
    u = rng.random((runs, case.N)) if case.has("iid") else (np.arange(case.N) + 0.5) / case.N
    x = np.sort(LAWS[case.law].quantile(u)) + np.zeros((runs, 1))
    drift, (*first, (last, _)) = drift_by_rank(case, case.has("pointwise")), moves(case)
    factor = volatility(case, np.arange(case.N) / case.N, 1 / case.N)
    for time, variance in first:
        x = np.sort(x + time * drift + variance**0.5 * factor * normals(case, runs, rng))
    return x + last * drift


def grid_of(case):
    """Equally spaced points wherever there is mass."""
    speeds = np.r_[0, speed(case, np.linspace(0, 1, 101))]
    low, high = LAWS[case.law].quantile(np.array([TAIL, 1 - TAIL]))
    reach = 7 * case.sigma2**0.5 * np.max(volatility(case, np.linspace(0, 1, 9), 0)) + 0.1
    low, high = low + speeds.min() - reach, high + speeds.max() + reach
    wanted = 64 * (high - low) / max(case.sigma2 / case.steps, 1e-20) ** 0.5
    return np.linspace(low, high, 2 ** int(np.clip(np.log2(wanted), 14, 17)) + 1)


def locate(x, y):
    """The cell of the grid x that holds each y, and the fraction of that cell to its left."""
    at = ((y - x[0]) / (x[1] - x[0])).clip(0, len(x) - 1.001)
    return at.astype(int), at % 1


def smoothed_cdf(x, y, masses, variance):
    """On the grid x, the distribution function of point masses at y plus a normal variable."""
    (cell, part), dx, n = locate(x, y.ravel()), x[1] - x[0], len(x) - 1
    at_nodes = np.bincount(cell, masses * (1 - part), n + 1)
    at_nodes += np.bincount(cell + 1, masses * part, n + 1)
    # Sharing a mass between two nodes, and the trapezoid rule, each add a variance of dx²/6.
    heat = np.exp(-max(variance - dx**2 / 3, 0) / 2 * (2 * np.pi * np.fft.rfftfreq(n, dx)) ** 2)
    at_nodes[:n] = np.fft.irfft(np.fft.rfft(at_nodes[:n]) * heat)
    return at_nodes.cumsum() - at_nodes / 2


def limit_cdf(case, x):
    """The scheme with N = ∞, in which the mass between two levels moves at their mean speed."""
    fine = np.linspace(0, 1, 300 * (len(x) // 100) + 1)  # every atom ends at one of these levels
    levels = np.union1d(fine, ndtr(np.linspace(-6, 6, len(x))))
    y, flux = LAWS[case.law].quantile((levels[1:] + levels[:-1]) / 2), flux_of(case)
    for time, variance in moves(case):
        masses = np.diff(levels)
        mean_speed = np.diff(flux(levels)) / np.maximum(masses, 1e-9)
        mean_speed = np.where(masses > 1e-9, mean_speed, speed(case, levels[1:]))
        levels = smoothed_cdf(x, y + time * mean_speed, masses, variance)
        y = (x[1:] + x[:-1]) / 2
    return levels


def distances(y, x, F):
    """For each sorted run: the paper's Ψ, W1 from the quantiles, and L² as an energy distance."""
    N, dx = y.shape[1], x[1] - x[0]
    G = np.r_[0, np.cumsum(F[1:] + F[:-1]) * dx / 2]

    def cdf_and_integral(points):
        cell, part = locate(x, points)
        level = F[cell] + part * (F[cell + 1] - F[cell])
        return level, G[cell] + (points - x[cell]) * (F[cell] + level) / 2

    (level, integral), u = cdf_and_integral(y), np.arange(N + 1) / N
    Q = np.r_[x[0], np.interp(u[1:-1], F, x), x[-1]]
    H = u * Q - cdf_and_integral(Q)[1]  # the integral of the quantile function up to u
    crossing = np.where(level < u[:-1], H[:-1], y * level - integral)
    crossing = np.where(level > u[1:], H[1:], crossing)
    w1 = y * (2 * level.clip(u[:-1], u[1:]) - u[:-1] - u[1:]) + H[:-1] + H[1:] - 2 * crossing
    between = (2 * integral - y + H[-1]).mean(axis=1)
    within = y @ (2 * np.arange(N) + 1 - N) / N**2
    psi = np.diff(y) * (abs(level[:, 1:] - u[1:-1]) + abs(level[:, :-1] - u[1:-1])) / 2
    l2 = between - within - np.trapezoid(F * (1 - F), x)
    return {"strong": psi.sum(axis=1), "w1": w1.sum(axis=1), "l2": l2}


def mean_gaps(y, points, F):
    """The mean over the runs of |Fᴺ − F| at each point."""
    (runs, N), bins = y.shape, len(points) + 1
    index = points.searchsorted(y) + bins * np.arange(runs)[:, None]
    below = np.bincount(index.ravel(), minlength=runs * bins).reshape(runs, bins).cumsum(axis=1)
    return abs(below[:, :-1] / N - F).mean(axis=0)


def chaos_distances(case, exact, runs, rng):
    """X is the scheme, Y the nonlinear process and Z the other drift, all with one noise."""
    u, h = rng.random((runs, case.N)), 1 / case.steps
    X = Y = Z = LAWS[case.law].quantile(u)
    own, other = (drift_by_rank(case, case.has("pointwise") == same) for same in (True, False))
    largest = np.zeros((2, *u.shape))
    for step in range(case.steps):
        noise = (case.sigma2 * h) ** 0.5 * rng.standard_normal(u.shape)
        x = np.linspace(Y.min(), Y.max(), 1000)
        level = np.interp(Y, x, exact.cdf(step * h, x)) if step else u
        X = X + h * own[X.argsort().argsort()] + noise
        Y = Y + h * speed(case, level) + noise
        Z = Z + h * other[Z.argsort().argsort()] + noise
        largest = np.maximum(largest, abs(np.array([Y, Z]) - X))
    return {
        name + suffix: (distance**power).mean()
        for name, distance in zip(("chaos", "drift_gap"), largest, strict=True)
        for suffix, power in (("", 1), ("_squared", 2))
    }


def mean_of(groups, grid_error=0.0):
    scatter = np.std(groups, axis=0, ddof=1) / len(groups) ** 0.5
    return Truth(np.mean(groups, axis=0), np.hypot(scatter, grid_error))


def strong_truths(case, exact, x, F, bin_ends, rng, effort):
    """The errors that are means over the runs."""
    runs = int(effort * np.clip(1e5 / case.N, 100, 1000))
    groups, at_ends = [], exact.cdf(1, bin_ends)
    for _ in range(GROUPS):
        y = before_last_noise(case, runs, rng)
        y = np.sort(y + moves(case)[-1][1] ** 0.5 * normals(case, runs, rng))
        found = {name: values.mean() for name, values in distances(y, x, F).items()}
        found["cdf"] = mean_gaps(y, bin_ends, at_ends)
        found["observed"] = [f(y).mean() for f in OBSERVABLES.values()]
        groups.append(
            found | (chaos_distances(case, exact, runs, rng) if case.has("chaos") else {})
        )
    change = {k: v.mean() - found[k] for k, v in distances(y, x[::2], F[::2]).items()}
    return mean_truths(groups, change)


def mean_truths(groups, change):
    """The truths from each group's means, and from their change on halving the grid."""
    truths = {name: mean_of([g[name] for g in groups], change.get(name, 0)) for name in groups[0]}
    worst = truths["cdf"].value.argmax()
    return truths | {"cdf": Truth(*(part[worst] for part in truths["cdf"]))}


def mean_cdfs(case, grids, F, rng, effort):
    """On each grid, independent estimates of E Fᴺ. A closed form is its own only estimate."""
    if case.flux == "linear" and case.has("iid"):
        return [[F], [F[::2]]]
    if case.flux == "linear" and not case.diffusion:
        case = case._replace(steps=1, options="")
    random = len(moves(case)) > 1 or case.has("iid")
    runs = max(100, int(effort * (2e6 if case.has("control") else 4e5) / case.N / case.steps))
    cdfs = [[] for _ in grids]
    for _ in range(GROUPS if random else 1):
        y = before_last_noise(case, runs if random else 1, rng)
        for found, x in zip(cdfs, grids, strict=True):
            found.append(smoothed_cdf(x, y, 1 / y.size, moves(case)[-1][1]))
    return cdfs


def biases(x, mean, F, limit):
    found = {"weak": np.trapezoid(abs(mean - F), x)}
    middles = (x[1:] + x[:-1]) / 2
    found["test"] = np.array([f(middles) @ np.diff(mean - F) for f in TEST_FUNCTIONS.values()])
    if limit is not None:
        found["weak_N"] = np.trapezoid(abs(mean - limit), x)
        found["weak_h"] = np.trapezoid(abs(limit - F), x)
    return found


def weak_truths(case, x, F, rng, effort):
    """The errors that are functions of E Fᴺ."""
    grids = x, x[::2]
    limits = [limit_cdf(case, grid) if case.has("control") else None for grid in grids]
    return norm_truths(x, F, F, mean_cdfs(case, grids, F, rng, effort), limits)


def norm_truths(x, F, rough_F, means, limits):
    """The truths from estimates of E Fᴺ and from the limit N = ∞, each on x and on x[::2].

    `rough_F` is on x. It is F itself, or a rougher solution that shows how far F can be trusted.
    """
    (fine, coarse), (limit, rough_limit) = means, limits
    pooled = biases(x, np.mean(fine, axis=0), F, limit)
    rough = biases(x[::2], np.mean(coarse, axis=0), rough_F[::2], rough_limit)
    groups, truths = [biases(x, mean, F, limit) for mean in fine], {}
    for name, value in pooled.items():
        error = abs(value - rough[name]) / 2 + TAIL * (x[-1] - x[0])
        if len(groups) > 1:
            mean, error = mean_of([group[name] for group in groups], error)
            # Noise inflates a norm, by √GROUPS times as much in one group as in all together.
            error = error + abs(mean - value) / (GROUPS**0.5 - 1)
        truths[name] = Truth(value, error)
    return truths


def true_errors(case, bin_ends, effort=1.0):
    """Each error's Truth, by name. `bin_ends` are the points over which `cdf` takes its largest."""
    rng, x = np.random.default_rng(list(str(case).encode())), grid_of(case)
    exact = sweep.reference({"model": case.spec()["model"]}, case.sigma2**0.5)
    F = np.maximum.accumulate(exact.cdf(1, x))
    truths = strong_truths(case, exact, x, F, bin_ends, rng, effort)
    truths |= weak_truths(case, x, F, rng, effort)
    powers = dict.fromkeys(["strong", "w1", "cdf", "weak", "weak_N", "weak_h"], 1) | {"l2": 2}
    return {
        name: Truth(*(np.asarray(part) * case.amplitude ** powers.get(name, 0) for part in truth))
        for name, truth in truths.items()
    }
