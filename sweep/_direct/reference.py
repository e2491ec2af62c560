"""The exact solution, in the user's own x and u."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray
from sweep._direct.choice import ProblemLike, choose
from sweep._exceptions import InputError
from sweep._html import facts_as_html
from sweep._model.numerics import Numerics
from sweep._model.problem import Problem
from sweep._model.profile import bisect
from sweep._model.reference.self_check import Solution
from sweep._model.reference.solve import solve
from sweep._progress import solving
from sweep._remarks import show_noise
from sweep._spec.sections.grid import noise_called
from sweep._spec.sections.scheme import Scheme
from sweep._spec.summary import problem_facts
from sweep._spec.variant import SettingsOnGrid

_KEPT_TIMES = 16
_BISECTIONS = 50
_LEFT_REACH = 32  # A quantile left of the table is sought within this many times σ√t of it.


class Reference:
    """The exact solution for one σ, as `sweep.reference` returns it.

    Each time is solved for when it is first asked, and the last 16 are kept. It is faster to ask
    for several times in one call. Data that is not monotone has a `solution` and its `error`, but
    no `cdf` or `quantile`.

    Parameters
    ----------
    problem : Problem
        The conservation law and its data.
    sigma : float
        The noise's amplitude σ.

    Examples
    --------
    >>> exact = sweep.reference({}, sigma=0.5)
    >>> print(exact.cdf(1, exact.quantile(1, 0.9)).round(6))
    0.9
    """

    def __init__(self, problem: Problem, sigma: float) -> None:
        self._problem = problem
        self._sigma = sigma
        self._noise_key = "sigma"  # Messages give the noise under this name.
        self._kept: dict[float, Solution] = {}  # by time, with the most recently used last

    def __repr__(self) -> str:
        return f"<Reference: the exact solution for {show_noise(self._sigma)}>"

    def _repr_html_(self) -> str:
        # Nothing is solved for the display, since that may take minutes.
        facts = problem_facts([self._problem.model], [self._sigma])
        facts["Noise"] = show_noise(self._sigma)
        methods = ["solution(t, x)", "error(t)"]
        if not self._problem.is_signed:
            methods += ["cdf(t, x)", "quantile(t, u)"]
        facts["Exact solution"] = f"{', '.join(methods)}, at any time t ≥ 0"
        return facts_as_html(facts)

    def cdf(self, t: ArrayLike, x: ArrayLike) -> FloatArray:
        """The distribution function F(t, x).

        Parameters
        ----------
        t : array_like
            Times, 0 or more. They may lie past T.
        x : array_like
            Positions, which are broadcast against `t`.

        Returns
        -------
        ndarray or float
            The mass at or left of each position.

        Examples
        --------
        The paper's solution is symmetric about x = t/2.

        >>> exact = sweep.reference({}, sigma=0.5)
        >>> exact.cdf(t=[1, 2], x=[0.5, 1]).round(6)
        array([0.5, 0.5])
        """
        self._require_law("cdf")
        return self._scaled_solution(t, x)

    def solution(self, t: ArrayLike, x: ArrayLike) -> FloatArray:
        """The solution u(t, x). Between two states it is u_L + (u_R − u_L)·F(t, x).

        Parameters
        ----------
        t : array_like
            Times, 0 or more. They may lie past T.
        x : array_like
            Positions, which are broadcast against `t`. They may lie outside a period.

        Returns
        -------
        ndarray or float
            u. For a law with the default states it equals `cdf`. At ±∞ it is the limit, or NaN
            for periodic data, which has none. Beyond a wall it is that wall's value.

        Examples
        --------
        A shock from 2 down to −1 moves at speed 1/2.

        >>> shock = sweep.reference({"model": {"flux": "u^2/2", "states": [2, -1]}}, sigma=0.1)
        >>> shock.solution(1, [0, 0.5, 1]).round(6)
        array([ 2. ,  0.5, -1. ])
        """
        return self._problem.to_u(self._scaled_solution(t, x))

    def quantile(self, t: ArrayLike, u: ArrayLike) -> FloatArray:
        """The inverse of F(t, ·).

        Parameters
        ----------
        t : array_like
            Times, 0 or more. They may lie past T.
        u : array_like
            Levels from 0 to 1, which are broadcast against `t`.

        Returns
        -------
        ndarray or float
            The smallest x with F(t, x) >= u. It is −∞ for u = 0. For u = 1 it is taken as +∞
            after time 0, unless σ = 0. Any walls take the place of ±∞.

        Examples
        --------
        With a linear flux, the law at time 1 is normal with mean 1.

        >>> exact = sweep.reference({"model": {"flux": "linear"}}, sigma=1)
        >>> exact.quantile(1, [0.025, 0.5, 0.975]).round(2)
        array([-0.96,  1.  ,  2.96])
        """
        self._require_law("quantile")
        t, u = _broadcast(t, u)
        if not np.all((u >= 0) & (u <= 1)):
            raise InputError("A quantile's level u must lie between 0 and 1.")

        x = np.where(u == 0, -np.inf, np.inf)
        is_spread = t * self._sigma != 0  # Any noise spreads some mass without limit.
        is_finite = (u > 0) & ((u < 1) | ~is_spread)
        for time, solution in self._solutions(t[is_finite]):
            is_wanted = is_finite & (t == time)
            in_moving_frame = self._invert(solution, time, u[is_wanted])
            x[is_wanted] = in_moving_frame + self._problem.shift(time)

        walls = self._problem.model.interval
        if walls:
            x.clip(*walls, out=x)
        return x[()]

    def error(self, t: float) -> float:
        """The accuracy of the solution's table that sweeps measure against.

        Parameters
        ----------
        t : float
            The time, 0 or more.

        Returns
        -------
        float
            The estimated L¹ distance from the table to the true solution.

        Examples
        --------
        >>> exact = sweep.reference({}, sigma=0.5)
        >>> exact.error(1) < 1e-7
        True
        """
        checked_time, _ = _broadcast(t, 0)
        [(_, solution)] = self._solutions(np.array([float(checked_time)]))
        return self._problem.error_in_u(solution.error)

    def _solutions(self, t: FloatArray) -> Iterator[tuple[float, Solution]]:
        """Each distinct time with its solution. Those that are not kept are solved together."""
        distinct = np.unique(t).tolist()
        for first in range(0, len(distinct), _KEPT_TIMES):
            times = distinct[first : first + _KEPT_TIMES]
            known = dict(self._kept)
            lacking = [time for time in times if time not in known]
            if lacking:
                solved = solve_with_progress(self._problem, self._sigma, lacking, self._noise_key)
                known.update(zip(lacking, solved, strict=True))

            wanted = [(time, known.pop(time)) for time in times]
            by_last_use = [*known.items(), *wanted]
            self._kept = dict(by_last_use[-_KEPT_TIMES:])
            yield from wanted

    def _require_law(self, method: str) -> None:
        if self._problem.is_signed:
            raise InputError(
                f"{method} needs a probability law, and model.initial is not monotone. "
                "Use solution(t, x), which gives u."
            )

    def _scaled_solution(self, t: ArrayLike, x: ArrayLike) -> FloatArray:
        """F(t, x), which the problem's map takes to u."""
        t, x = _broadcast(t, x)
        problem = self._problem
        F = self._limits_at_infinity(x)
        is_finite = np.isfinite(x)
        for time, solution in self._solutions(t[is_finite]):
            is_wanted = is_finite & (t == time)
            in_moving_frame = problem.domain.confined(x[is_wanted] - problem.shift(time))
            F[is_wanted] = solution.cdf(in_moving_frame)
        return F[()]

    def _limits_at_infinity(self, x: FloatArray) -> FloatArray:
        """The limit of F on the side where each x lies. It is NaN on a period, or if x is."""
        if self._problem.model.extent.is_periodic:
            return np.full(x.shape, np.nan)
        left = 0.0
        right = 1.0
        if self._problem.is_signed:
            left, right = self._problem.data.profile.F[[0, -1]]
        limits = np.where(x > 0, right, left)
        return np.where(np.isnan(x), np.nan, limits)

    def _invert(self, solution: Solution, t: float, u: FloatArray) -> FloatArray:
        """Quantiles in the moving frame: the table's, refined on the closed form if any."""
        table = solution.profile
        if solution.cdf == table.cdf:
            return table.quantile(u)

        node_above = table.F.searchsorted(u)
        low = table.x[node_above - 1]
        high = table.x[node_above]
        reach = _LEFT_REACH * self._sigma * np.sqrt(t)
        low = np.where(node_above == 1, low - reach, low)
        return bisect(solution.cdf, u, low, high, _BISECTIONS)


def solve_with_progress(
    problem: Problem, sigma: float, times: Sequence[float], noise_key: str
) -> list[Solution]:
    """Solve for a user who is waiting, and show the time so far if that is long."""
    when = f"t = {times[0]:g}" if len(times) == 1 else f"{len(times)} times"
    with solving(f"the reference at {noise_called(noise_key, sigma)} and {when}"):
        return solve(problem, sigma, times)


def _broadcast(t: ArrayLike, x: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Checked times and their positions or levels, as arrays of one shape."""
    t, x = np.broadcast_arrays(np.asarray(t, float), np.asarray(x, float))
    if not np.all((t >= 0) & np.isfinite(t)):
        raise InputError("The time t must be a finite number, 0 or more.")
    return t, x


def reference(
    spec: ProblemLike,
    sigma: float | None = None,
    *,
    sigma2: float | None = None,
    nu: float | None = None,
    **settings: object,
) -> Reference:
    """The exact solution of a sweep's conservation law.

    It comes from the Cole-Hopf formula where that applies, and from a PDE solver otherwise, as
    between walls or with a `diffusion` that depends on u. For σ = 0 it is the entropy solution, by
    Hopf's formula for monotone data and by front tracking for any other.

    Parameters
    ----------
    spec : path, dict, Spec or xarray.Dataset
        The problem, or a store of it. Its scheme is not used, and a dict needs no `runs` or `grid`.
    sigma, sigma2, nu : float, optional
        The noise's amplitude σ, its square, or the viscosity σ²/2. It may be left out if the grid
        has only one value. It may be 0, except between walls.
    **settings
        In a study, the variant's value along each dimension, such as ``flux="cubic"``.

    Returns
    -------
    Reference
        The solution, with the methods ``solution(t, x)`` and ``error(t)``. For monotone data it
        has ``cdf(t, x)`` and ``quantile(t, u)`` too.

    Examples
    --------
    >>> exact = sweep.reference({"model": {"flux": "burgers"}}, sigma=0.2**0.5)
    >>> print(exact.quantile(t=1, u=0.5).round(6))
    0.5
    >>> sine = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
    >>> exact = sweep.reference({"model": sine}, nu=0.01 / 3.14159265)
    >>> exact.solution(1, [0.5, 2.5]).round(5)
    array([-0.37618, -0.37618])

    A store stands for its problem, and a study's variant is chosen by its labels.

    >>> study = {"runs": 2, "grid": {"N": 10, "h": 0.5, "nu": 0.1}}
    >>> study["model"] = {"flux": "c*u", "parameters": {"c": [1, 3]}}
    >>> _ = sweep.run(study, "speeds.zarr", progress=False)
    >>> print(sweep.reference("speeds.zarr", c=3).quantile(t=1, u=0.5).round(4))
    3.0

    Without viscosity, a jump up opens into the fan u = x/t.

    >>> fan = sweep.reference({"model": {"flux": "u^2/2", "states": [-1, 2]}}, sigma=0)
    >>> fan.solution(2, [-3, 1, 5]).round(6)
    array([-1. ,  0.5,  2. ])
    """
    cell = {"sigma": sigma, "sigma2": sigma2, "nu": nu}
    choice = choose(spec, cell, settings, ignoring=Scheme.model_fields)
    return reference_of(choice.variant, choice.numerics)


def reference_of(variant: SettingsOnGrid, numerics: Numerics) -> Reference:
    """The exact solution of a variant whose grid is one cell."""
    [sigma] = variant.grid.sigma
    exact = Reference(Problem.of(variant.model, numerics), sigma)
    exact._noise_key = variant.grid.noise_key
    return exact
