"""A rough solution of any problem with noise, for those that defeat the solvers of second order.

The scheme of `monotone.py` is run with ever more cells and steps, each time on a mesh that is
fitted to the run before. The error estimate is the sum of the changes that further runs would
make, of Newton's residuals, and of the parts of the data that every one of the meshes loses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from sweep._arrays import FloatArray
from sweep._model.domain import Period
from sweep._model.problem import Problem
from sweep._model.profile import TINY, Profile, distance, middle_levels, midpoints
from sweep._model.reference.monotone import Cells, Coefficients
from sweep._model.reference.passes import in_passes
from sweep._model.reference.volumes import initial_means

_WORK = 6e7  # cells times Newton iterations, which take about four seconds
_NEXT_WORK = 3  # The next run is made only if so many times the last one's work is left.
_PILOTS = 3  # So many runs with the first number of cells only find where the fronts go.
_LEAST_RUNS = 3  # The estimate needs so many runs, which are made whatever they cost.
_FIRST_CELLS = 192
_CELLS_PER_STEP = 6
_CROWDING = 1.5  # The times are this power of even ones, since a jump first spreads like √t.
_RATIO_IN_A_PASS = 4  # The first time of a pass then gets 40% of its steps.
_SNAPSHOTS = 32  # The next mesh is fitted to F at so many times. This divides the number of steps.

# Newton's residuals may add up to this share of the change in one step, which is about as large as
# the error of the time steps.
_RESIDUAL_SHARE = 0.05
_MAX_HALVINGS = 8  # A step that fails is halved up to so many times, and is then accepted.

_DEVIATIONS = 8  # On the line, the mesh covers this many standard deviations of the noise.
_LANDMARKS = 64  # So many quantiles of the data's variation place the first mesh.
_GROWTH = 40  # A cell is wider than its neighbour by at most about this share, over their number.
_NEGLIGIBLE_SHARE = 0.2  # No jump is resolved to less than this share of the other cells' error.
_NARROWEST_CELL = 1e-12  # as a share of its distance from 0, or of the noise's reach

# The cells are shared among the data, the solution on its way, and the wanted solutions.
_SHARE_OF_DATA = 0.1
_SHARE_OF_PATH = 0.6
_SHARE_OF_WANTED = 0.3

# The changes from run to run fall to 1/2 at first order, but only to 0.71 at a jump that the flux
# does not steepen. They are assumed to keep at least the first share, and at most the second.
_FASTEST_FALL = 2 / 3
_SLOWEST_FALL = 0.9

_LEVEL_DECIMALS = 11  # A change of F beyond this decimal place is rounding.
_SAMPLED_LEVELS = 17  # The least d in a wave of the data is sought at so many levels.


@dataclass(frozen=True, eq=False)
class _Run:
    """The scheme's solution on one mesh, in the frame of its coefficients."""

    edges: FloatArray
    snapshots: list[FloatArray]  # the cells' means at rising times, from 0 to the end
    wanted: list[FloatArray]  # the cells' means at the times that were asked for
    steps: int
    residual: float
    work: float


def solve(problem: Problem, sigma: float, times: Sequence[float]) -> list[tuple[Profile, float]]:
    """F at each of these increasing, positive times, with an estimate of its error in L¹."""
    coefficients = Coefficients.of(problem, sigma**2 / 2)
    solutions = []
    for together in in_passes(times, _RATIO_IN_A_PASS):
        runs = list(_runs(problem, coefficients, sigma, together))
        for index in range(len(together)):
            solutions.append(_best_table(problem, coefficients, runs, together, index))
    return solutions


def _best_table(
    problem: Problem,
    coefficients: Coefficients,
    runs: list[_Run],
    times: Sequence[float],
    index: int,
) -> tuple[Profile, float]:
    """The most accurate of the runs' solutions at one of their times, and its error."""
    t = times[index]
    travelled = coefficients.frame_speed * t
    share_of_steps = (t / times[-1]) ** (1 / _CROWDING)

    tables = []
    errors = []
    for run in runs:
        tables.append(_table(problem, run.edges + travelled, run.wanted[index]))
        if len(tables) < _LEAST_RUNS:
            errors.append(math.inf)
            continue
        data_on_mesh = _table(problem, run.edges, run.snapshots[0])
        unseen = distance(data_on_mesh, problem.data.profile)
        unseen += _lost_waves(problem, coefficients, run.edges, share_of_steps * run.steps, t)
        errors.append(_changes_to_come(tables[-_LEAST_RUNS:]) + run.residual + unseen)

    best = int(np.argmin(errors))  # This is the last run, unless Newton's method failed in it.
    return tables[best], errors[best]


def _runs(
    problem: Problem, coefficients: Coefficients, sigma: float, times: Sequence[float]
) -> Iterator[_Run]:
    """Runs with twice the cells and steps each time, for as long as the work allows."""
    edges = _first_edges(problem, sigma, times[-1])
    for _ in range(_PILOTS):
        run = _run(problem, coefficients, edges, _FIRST_CELLS // _CELLS_PER_STEP, times)
        edges = _fitted_edges(problem, run, _FIRST_CELLS)

    work_left = _WORK
    for doublings in count():
        cells = _FIRST_CELLS << doublings
        edges = _fitted_edges(problem, run, cells)
        run = _run(problem, coefficients, edges, cells // _CELLS_PER_STEP, times)
        yield run
        work_left -= run.work
        if doublings + 1 >= _LEAST_RUNS and work_left < _NEXT_WORK * run.work:
            return


def _run(
    problem: Problem,
    coefficients: Coefficients,
    edges: FloatArray,
    steps: int,
    times: Sequence[float],
) -> _Run:
    """The scheme's solution on these cells, in so many steps up to the last of the times."""
    cells = Cells(problem, coefficients, edges)
    step_ends = times[-1] * np.linspace(0, 1, steps + 1) ** _CROWDING
    tolerance = _RESIDUAL_SHARE / steps

    F = initial_means(problem, edges).clip(0, 1)
    snapshots = [F]
    wanted: list[FloatArray] = []
    rate = np.zeros_like(F)
    residual = 0.0
    work = 0
    is_cautious = False
    for number, (before, after) in enumerate(pairwise(step_ends), start=1):
        whole_step = after - before
        F_before = F
        pending = [0]  # how often each remaining part of this step has been halved
        while pending:
            halvings = pending.pop()
            dt = whole_step / 2**halvings
            guess = F + dt * rate
            step = cells.step(F, guess, dt, tolerance, is_cautious)
            work += step.work
            if not step.has_converged:  # The other kind of iteration is kept if it does better.
                other = cells.step(F, guess, dt, tolerance, not is_cautious)
                work += other.work
                if other.residual < step.residual:
                    step = other
                    is_cautious = not is_cautious
            if not step.has_converged and halvings < _MAX_HALVINGS and work < _WORK:
                pending += [halvings + 1, halvings + 1]
                continue
            rate = (step.F - F) / dt
            F = step.F
            residual += step.residual
        for t in times:
            if before < t <= after:
                wanted.append(F + (after - t) / whole_step * (F_before - F))
        if number % (steps // _SNAPSHOTS) == 0:
            snapshots.append(F)
    return _Run(edges, snapshots, wanted, steps, residual, work)


def _first_edges(problem: Problem, sigma: float, t: float) -> FloatArray:
    """A mesh that knows only where the data varies and how far that can spread."""
    start = problem.data.profile
    reach = problem.reach(sigma, t, _DEVIATIONS)
    left, right = problem.domain.ends
    if not problem.domain.is_bounded:
        left = start.x[0] - reach
        right = start.x[-1] + reach

    # The cells double in width with their distance from each landmark.
    landmarks = np.unique(start.variation.quantile(middle_levels(_LANDMARKS)))
    nearest = max(min(reach, right - left) / _FIRST_CELLS, _NARROWEST_CELL * (right - left))
    doublings = math.ceil(math.log2((right - left) / nearest))
    widths = nearest * 2.0 ** np.arange(doublings)
    edges = [np.array([left, right])]
    for width in widths:
        multiples = np.add.outer(np.round(landmarks / width), np.arange(-2, 3))
        edges.append(width * multiples.ravel())
    inside = np.unique(np.concatenate(edges))
    inside = inside[(inside > left + nearest / 2) & (inside < right - nearest / 2)]
    return np.r_[left, inside, right]


def _fitted_edges(problem: Problem, run: _Run, cells: int) -> FloatArray:
    """So many cells, with a density that goes by √|∂x F|, which is best in L¹ at first order."""
    start = problem.data.profile
    edges = run.edges
    width = np.diff(edges)
    of_data = np.diff(start.variation.cdf(edges))
    variations = np.array([_variation(problem, F) for F in run.snapshots[1:]])
    of_wanted = np.mean([_variation(problem, F) for F in run.wanted], axis=0)
    shared = [
        (_SHARE_OF_DATA, of_data),
        (_SHARE_OF_PATH, variations.mean(axis=0)),
        (_SHARE_OF_WANTED, of_wanted),
    ]
    counts = np.zeros_like(width)
    for share, variation in shared:
        need = np.sqrt(np.maximum(variation, 0) * width) + TINY
        counts += share * cells * need / need.sum()

    x = midpoints(edges)
    spacing = width / np.maximum(counts, _NARROWEST_CELL)
    spacing = _graded(x, spacing, _GROWTH / cells)

    # A jump that rests would draw ever narrower cells, which gain nothing and stall Newton.
    typical_error = variations.mean(axis=0) @ spacing
    spacing = np.maximum(spacing, _NEGLIGIBLE_SHARE * typical_error / start.total_variation)
    spacing = np.maximum(spacing, _NARROWEST_CELL * np.abs(x))
    cells_up_to = np.r_[0, np.cumsum(width / spacing)]
    return np.interp(np.linspace(0, cells_up_to[-1], cells + 1), cells_up_to, edges)


def _variation(problem: Problem, F: FloatArray) -> FloatArray:
    """Each cell's half of the rises and falls at its two faces."""
    return midpoints(np.abs(np.diff(problem.domain.padded(F, 1))))


def _graded(x: FloatArray, spacing: FloatArray, slope: float) -> FloatArray:
    """The widest spacing, within the given one, that changes no faster than this slope."""
    graded = spacing.tolist()
    rises = (slope * np.diff(x)).tolist()
    for i, rise in enumerate(rises):
        graded[i + 1] = min(graded[i + 1], graded[i] + rise)
    for i, rise in reversed(list(enumerate(rises))):
        graded[i] = min(graded[i], graded[i + 1] + rise)
    return np.array(graded)


def _table(problem: Problem, edges: FloatArray, means: FloatArray) -> Profile:
    """The straight lines through the cells' middles, with the problem's own ends."""
    start = problem.data.profile
    domain = problem.domain
    middles = midpoints(edges)
    means = means.round(_LEVEL_DECIMALS)
    if isinstance(domain, Period):
        left, right = domain.ends
        x = np.unique(np.r_[left, domain.confined(middles).clip(left, right), right])
        F = np.interp(x, middles, means, period=domain.length)
        F[-1] = F[0]
        return Profile(x, F)

    x = np.r_[edges[0], middles, edges[-1]]
    F = np.r_[start.F[0], means, start.F[-1]]
    if start.is_law:
        return Profile(x, np.maximum.accumulate(F), start.beyond)
    return Profile(x, F)


def _changes_to_come(tables: list[Profile]) -> float:
    """The sum of all later changes, if they go on falling as those between three runs did."""
    earlier, latest = (distance(coarse, fine) for coarse, fine in pairwise(tables))
    fall = float(np.clip(latest / (earlier + TINY), _FASTEST_FALL, _SLOWEST_FALL))
    return latest * fall / (1 - fall)


def _lost_waves(
    problem: Problem, coefficients: Coefficients, edges: FloatArray, steps: float, t: float
) -> float:
    """The area of those waves in the data that the scheme smooths away and the equation may keep.

    Every run ends with the same constant in their place, so no comparison of runs can show them.
    A wave is a rise between two falls, or a fall between two rises.
    """
    start = problem.data.profile
    x, levels = _swings(start)
    heights = np.abs(np.diff(levels, axis=0)).ravel()
    if isinstance(problem.domain, Period):
        x = np.r_[x[-1] - problem.domain.length, x, x[0] + problem.domain.length]
        heights = np.pad(heights, 1, "wrap")
    else:
        levels = levels[:, 1:-1]
    if len(x) < 3:
        return 0.0
    wavelength = x[2:] - x[:-2] + TINY
    height = np.minimum.reduce([heights[:-2], heights[1:-1], heights[2:]])

    # Upwinding and implicit steps act as a viscosity, which damps a sine as the equation's does.
    cell = np.interp(x[1:-1], midpoints(edges), np.diff(edges))
    reach = coefficients.max_speed * t
    numerical_spread = cell**2 + reach * (cell + reach / steps) / 2
    within_wave = np.linspace(levels[0], levels[1], _SAMPLED_LEVELS)
    _, (_, _, viscosity) = coefficients.at(within_wave.clip(0, 1))
    true_spread = t * viscosity.min(axis=0)

    with np.errstate(over="ignore", invalid="ignore"):
        damping = (2 * np.pi / wavelength) ** 2
        lost = -np.expm1(-damping * numerical_spread)
        kept = np.exp(-np.nan_to_num(damping * true_spread))
    # The fourth power leaves out a wave that is only partly lost, which the runs do show.
    return float(np.sum(height * wavelength / 4 * kept * lost**4))


def _swings(start: Profile) -> tuple[FloatArray, FloatArray]:
    """The middle of each rise and each fall of the data, and its first and last level as rows."""
    changes = np.diff(start.F.round(_LEVEL_DECIMALS))
    moving = np.flatnonzero(changes)
    reverses = np.diff(np.sign(changes[moving])) != 0
    turns = np.r_[0, moving[1:][reverses], len(changes)]
    shares = midpoints(start.variation.F[turns])
    middles = start.variation.quantile(shares)
    return middles, np.array([start.F[turns[:-1]], start.F[turns[1:]]])
