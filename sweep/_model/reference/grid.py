"""The solution for signed data, on the line or a period, for any flux and any diffusion.

    ∂t F + ∂x Λ(F) = ν ∂xx D(F),    with d = D′ ≥ 0.

A few rough solutions, each on a mesh fitted to the one before, find where the fronts go. That
moving mesh is then kept, and its cells and steps are halved in turn. Richardson extrapolation
removes the error of second order, and the change between two extrapolations is the error estimate.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d
from scipy.optimize import isotonic_regression

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._model.problem import Problem
from sweep._model.profile import Profile
from sweep._model.reference.moving_mesh import MovingMesh
from sweep._model.reference.volumes import Unresolved, Volumes
from sweep._remarks import show_noise

_TOLERANCE = 1e-6  # relative to the solution's width
_PILOTS = 5  # each can make the cells in a front several times narrower
_WORK = 8e7  # cells times Newton iterations, which take about ten seconds
_NODES = 16384


def solve(problem: Problem, sigma: float, t: float) -> tuple[Profile, float]:
    """F(t, ·), and an estimate of its error in L¹."""
    scheme, best = Volumes(problem, sigma**2 / 2, _WORK), None
    d = scheme.diffusion(np.linspace(0, 1, 1025))[1]
    mesh = MovingMesh.around_data(problem, scheme.nu * d.max(), t)
    floor = problem.data.error / 2 + 1e-11 * problem.data.profile.variation.gini
    with suppress(Unresolved):  # the last extrapolation stands, with its own error
        for pilot in range(_PILOTS):
            mesh = mesh.adapted(problem, list(_means(scheme, mesh, 1, safe=pilot < 2)))
        for split, x, F, doubt in _extrapolations(scheme, mesh):
            profile, error = _table(problem, x, F, doubt)
            best = profile, error + _unseen(problem, mesh, split, scheme.nu * d.min() * t)
            area = np.trapezoid(np.abs(F - problem.level), x)
            if best[1] < max(_TOLERANCE * min(area, profile.variation.gini), floor):
                break
    if best is None:
        raise InputError(
            f"The reference solver cannot resolve this problem at {show_noise(sigma)} and "
            f"t = {t:g}. Try more noise, a shorter time or smoother data."
        )
    return best


def _means(scheme: Volumes, mesh: MovingMesh, split: int, safe: bool) -> Iterator[FloatArray]:
    """The cells' means at each of the mesh's times after 0, with each cell and step so split."""
    edges = mesh.edges(np.arange((mesh.x.shape[1] - 1) * split + 1) / split)
    F = _initial_means(scheme.problem, edges[0])
    for (old, new), dt in zip(pairwise(edges), np.diff(mesh.t), strict=True):
        for before, after in pairwise(np.linspace(old, new, split + 1)):
            F = scheme.step(F, before, after, dt / split, safe)
        yield F


def _initial_means(problem: Problem, edges: FloatArray) -> FloatArray:
    start = problem.data.profile
    nodes = edges[0] + (start.x - edges[0]) % problem.period if problem.period else start.x
    x = np.union1d(edges, nodes.clip(edges[0], edges[-1]))
    pieces = np.diff(x) * start.cdf(problem.wrapped((x[1:] + x[:-1]) / 2))
    return np.add.reduceat(pieces, x.searchsorted(edges[:-1])) / np.diff(edges)


def _extrapolations(
    scheme: Volumes, mesh: MovingMesh
) -> Iterator[tuple[int, FloatArray, FloatArray, FloatArray]]:
    """Ever better solutions: the split, the points x, F there, and how far off it may be."""
    cells, rough = mesh.x.shape[1] - 1, []
    index = np.linspace(0, cells, max(_NODES, 32 * cells) + 1)
    x = mesh.edges(index, slice(-1, None))[0]
    for split in 1, 2, 4, 8, 16, 32, 64:
        work = scheme.work_left
        *_, means = _means(scheme, mesh, split, safe=False)
        means = np.pad(means, 8, "wrap" if mesh.period else "edge")
        rough.append(CubicSpline((np.arange(len(means)) - 7.5) / split, means)(index))
        if len(rough) > 2:
            earlier, latest = np.diff(rough[-3:], axis=0)
            doubt = np.abs(4 * latest - earlier) / 3
            # Until the changes fall at about the second order, extrapolation proves nothing.
            ratio = np.trapezoid(np.abs(latest), x) / (np.trapezoid(np.abs(earlier), x) + 1e-300)
            if ratio > 0.4:
                doubt = np.maximum(doubt, np.abs(latest) / (1 - min(ratio, 0.9)))
            yield split, x, rough[-1] + latest / 3, doubt
            if scheme.work_left < 2.5 * (work - scheme.work_left):
                return


def _unseen(problem: Problem, mesh: MovingMesh, split: int, spread: float) -> float:
    """What may be left of data that turns inside a cell, which no comparison of meshes can show."""
    start = problem.data.profile
    edges = mesh.edges(np.arange((mesh.x.shape[1] - 1) * split + 1) / split, slice(1))[0]
    width, y = np.diff(edges), problem.wrapped(edges)
    variation = start.total_variation * np.diff(start.variation.cdf(y))  # negative at the seam
    hidden = (variation - np.abs(np.diff(start.cdf(y))) - 1e-12).clip(0, 1)
    return float(np.sum(hidden * width * np.exp(-spread / width**2)))


def _table(
    problem: Problem, x: FloatArray, F: FloatArray, doubt: FloatArray
) -> tuple[Profile, float]:
    """These values as a table with the problem's own ends, and its error in L¹."""
    start, half = problem.data.profile, problem.period / 2
    halved = np.abs(F - np.interp(x, x[::2], F[::2]))
    error = np.trapezoid(doubt + halved / 2, x)  # the second term is for the table's straight lines
    if half:
        y = np.unique(np.r_[-half, problem.wrapped(x[1:]).clip(-half, half), half])
        F, doubt = (np.interp(y, x[1:], row[1:], period=2 * half) for row in (F, doubt))
        x = y
    tidy = F.clip(start.F.min(), start.F.max())
    tidy[[0, -1]] = tidy[0] if half else start.F[[0, -1]]
    tidy = _without_wiggles(x, tidy, maximum_filter1d(doubt, len(x) // 100) + 1e-11)
    return Profile(x, tidy), float(error + np.trapezoid(np.abs(tidy - F), x))


def _without_wiggles(x: FloatArray, F: FloatArray, doubt: FloatArray) -> FloatArray:
    """F made monotone between those of its turns that are larger than the doubt."""
    path = [F[0]]  # it moves only when it must, to stay within the doubt of F
    for low, high in zip((F - doubt)[1:-1].tolist(), (F + doubt)[1:-1].tolist(), strict=True):
        path.append(min(max(path[-1], low), high))
    moving = np.flatnonzero(steps := np.diff([*path, F[-1]]))
    turns = moving[:-1][np.diff(np.sign(steps[moving])) != 0] + 1
    if not len(turns) and F[0] == F[-1]:  # nothing is left but a constant and the doubt
        return F
    F, weights = F.copy(), np.gradient(x) + 1e-300
    for a, b in pairwise([0, *turns, len(F) - 1]):
        fit = isotonic_regression(F[a:b], weights=weights[a:b], increasing=F[a] < F[b]).x
        F[a + 1 : b] = fit[1:].clip(*sorted(F[[a, b]]))
    return F
