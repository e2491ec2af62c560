"""Exact solutions at T = 1 that owe nothing to the package's references.

They serve the cases with walls, with signed data and no viscosity, or with a diffusion that is 0
on an interval. Each comes twice, from a fine and a rough computation, whose difference becomes part
of a truth's standard error.
"""

from functools import cache

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import minimum_filter1d
from scipy.optimize import isotonic_regression

from calibration_cases import FLUXES, Case

FORMULA_CELLS = 2**20  # Lax and Oleinik's formula takes its minimum over this many points.
WALL_CELLS = 2**11
# The explicit scheme's cost grows as the cube of its cells, or as their square without viscosity.
VISCOUS_CELLS = 2**11
INVISCID_CELLS = 2**13
LEVELS = 2**12  # of the tables of D and of the speeds
SAMPLES_PER_CELL = 64  # for the cells' means of u₀
DIFFUSIVE_REACH = 0.5  # No degenerate case spreads further than this, which the scheme checks.


def independent_solutions(case, x):
    """The fine and the rough u(1, x)."""
    problem = problem_of(case)
    period = np.ptp(case.wave.span) if case.wave.is_periodic else None
    tables = [solution_table(problem, coarsening) for coarsening in (1, 2)]
    return [np.interp(x, points, u, period=period) for points, u in tables]


def problem_of(case):
    """The case without all that its exact solution does not depend on."""
    options = " ".join(word for word in case.options.split() if word.startswith("d="))
    return Case(case.flux, case.law, case.sigma2, N=0, steps=0, options=options)


def width_of_jumps(case):
    """How far the fine solution smears a jump to each side. The rough one may agree midway."""
    if case.wave.walls:  # These solutions are smooth.
        return 0
    points, _ = solution_table(problem_of(case), 1)
    return 2 * (points[1] - points[0])


@cache
def solution_table(case, coarsening):
    """Points x, and u(1, x) there."""
    if case.wave.walls:
        return between_walls(case, WALL_CELLS // coarsening)
    if case.law == "Barenblatt":
        return barenblatt(case, FORMULA_CELLS // coarsening)
    if case.sigma2 == 0 and case.flux == "u^2/2":
        return inviscid_burgers(case, FORMULA_CELLS // coarsening)
    if case.sigma2 == 0 and case.flux == "abs(u - 0.3)":
        return inviscid_corner(case, FORMULA_CELLS // coarsening)
    cells = VISCOUS_CELLS if case.sigma2 else INVISCID_CELLS
    return by_explicit_volumes(case, cells // coarsening)


def initial_u(wave, x):
    """u₀ on the whole line."""
    low, high = wave.span
    if wave.is_periodic:
        return wave.function(low + (x - low) % (high - low))
    return wave.function(x.clip(low, high))


def cells_around(wave, reach, count):
    """The width and the centres of cells, `count` of which fill the span, out to `reach` beyond."""
    low, high = wave.span
    dx = (high - low) / count
    extra = int(np.ceil(reach / dx))
    return dx, low + dx * (np.arange(-extra, count + extra) + 0.5)


def within_period(wave, x, u):
    """Leave out the points beyond a period. The line keeps them all."""
    if not wave.is_periodic:
        return x, u
    is_inside = (wave.span[0] <= x) & (x < wave.span[1])
    return x[is_inside], u[is_inside]


def cell_means(wave, dx, centres):
    shares = (np.arange(SAMPLES_PER_CELL) + 0.5) / SAMPLES_PER_CELL - 0.5
    return initial_u(wave, centres[:, None] + dx * shares).mean(axis=1)


def levels_of(wave):
    """Evenly spaced levels over the range of the data and of any walls."""
    u = np.r_[wave.function(np.linspace(*wave.span, 2**16 + 1)), wave.walls or ()]
    return np.linspace(u.min(), u.max(), LEVELS + 1)


def integral_of_diffusion(case):
    """The function D = ∫d."""
    if not case.diffusion:
        return lambda u: u
    levels = levels_of(case.wave)
    d = case.diffusion((levels[1:] + levels[:-1]) / 2)
    D = np.r_[0, np.cumsum(d * np.diff(levels))]
    return lambda u: np.interp(u, levels, D)


def steepest_slope(function, wave):
    levels = levels_of(wave)
    return abs(np.diff(function(levels)) / np.diff(levels)).max()


def inviscid_burgers(case, count):
    """Lax and Oleinik's u = x − y, where y minimises ∫u₀ + (x − y)²/2.

    That y is where the convex hull of ∫(y + u₀) has the slope x, and the hull's slopes are the
    isotonic regression of y + u₀.
    """
    fastest = abs(levels_of(case.wave)).max()
    _, y = cells_around(case.wave, 2 * fastest, count)
    arrival = isotonic_regression(y + initial_u(case.wave, y)).x
    _, x = cells_around(case.wave, fastest, count)
    return within_period(case.wave, x, x - np.interp(x, arrival, y))


def inviscid_corner(case, count):
    """Lax and Oleinik's formula for |u − c|: ∫(u − c) is the least ∫(u₀ − c) within 1 of x."""
    corner = 0.3
    dx, x = cells_around(case.wave, 2.5, count)
    potential = dx * np.r_[0, np.cumsum(initial_u(case.wave, x) - corner)]
    reach = round(1 / dx)
    least = minimum_filter1d(potential, 2 * reach + 1)
    u = corner + np.diff(least) / dx
    return within_period(case.wave, x[reach:-reach], u[reach:-reach])


def barenblatt(case, count):
    """Barenblatt's solution for m = 8, which a linear flux carries one unit to the right."""
    m = 8
    k = 1 / (m + 1)
    s = 1 + case.sigma2 / 2 * 2 * m / (k * (m - 1))
    x = np.linspace(*case.wave.span, count + 1)
    return x + 1, s**-k * case.wave.function(x / s**k)


def between_walls(case, count):
    """Central differences in x, and extrapolated semi-implicit Euler steps in t."""
    left, right = case.wave.walls
    dx, centres = cells_around(case.wave, 0, count)
    x = np.r_[case.wave.span[0], centres, case.wave.span[1]]
    distances = np.diff(x)
    flux = FLUXES[case.flux]
    D = integral_of_diffusion(case)

    # The bands of the matrix of −ν·max(d)·∂²/∂x², which damps each step.
    conductance = case.sigma2 / 2 * steepest_slope(D, case.wave) / (distances * dx)
    bands = np.array([-conductance[:-1], conductance[:-1] + conductance[1:]])
    identity = np.array([[0], [1]])

    def euler_step(inside, dt):
        u = np.r_[left, inside, right]
        at_faces = np.r_[left, (inside[1:] + inside[:-1]) / 2, right]
        flow = flux(at_faces) - case.sigma2 / 2 * np.diff(D(u)) / distances
        return inside - solveh_banded(identity + dt * bands, dt * np.diff(flow) / dx)

    inside = cell_means(case.wave, dx, centres)
    times = np.linspace(0, 1, count // 2 + 1) ** 2  # Short steps follow the data's jumps.
    for dt in np.diff(times):
        inside = 2 * euler_step(euler_step(inside, dt / 2), dt / 2) - euler_step(inside, dt)
    return x, np.r_[left, inside, right]


def by_explicit_volumes(case, count):
    """Kurganov and Tadmor's central scheme on the line, with minmod slopes and Heun's steps."""
    wave = case.wave
    flux = FLUXES[case.flux]
    D = integral_of_diffusion(case)
    nu = case.sigma2 / 2
    fastest = steepest_slope(flux, wave)
    largest_d = steepest_slope(D, wave)

    reach = fastest + DIFFUSIVE_REACH
    share_of_span = np.ptp(wave.span) / (np.ptp(wave.span) + 2 * reach)
    dx, x = cells_around(wave, reach, 2 * round(count * share_of_span / 2))
    steps = int(np.ceil(2.5 * fastest / dx + 2.2 * nu * largest_d / dx**2))

    def euler_step(u):
        """The two cells at each end keep their values."""
        rises = np.diff(u)
        slopes = rises[1:].clip(np.minimum(rises[:-1], 0), np.maximum(rises[:-1], 0))
        inner = u[1:-1]
        before = (inner + slopes / 2)[:-1]
        after = (inner - slopes / 2)[1:]
        flow = (flux(before) + flux(after) - fastest * (after - before)) / 2
        flow -= nu * np.diff(D(inner)) / dx
        stepped = u.copy()
        stepped[2:-2] -= np.diff(flow) / (dx * steps)
        return stepped

    u = cell_means(wave, dx, x)
    for _ in range(steps):
        u = (u + euler_step(euler_step(u))) / 2
    assert np.ptp(u[:4]) + np.ptp(u[-4:]) < 1e-9, "The solution reached an end of the grid."
    return x, u
