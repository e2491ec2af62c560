"""The scheme with infinitely many particles: move the law by h·λ(F), then smooth it.

The moved masses are spread onto a periodic grid by cubic B-splines. In Fourier space the splines
are divided out and the heat kernel is applied, which gives the density and F to high order.

Where λ jumps, the mass of a grid point that straddles the jump is split, and each part takes its
own side's speed. That is of second order in the spacing, so the masses come from a finer grid.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import fft

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.flux import Flux, make_problem
from sweep._model.profile import Profile
from sweep._model.reference.solve import solve
from sweep._spec.load import SpecLike, load_at
from sweep._spec.problem import amplitude
from sweep._spec.schema import Spec

_MAX_POINTS = 2**22
_MAX_WORK = 2 * 10**9  # grid points × steps


class _FourierGrid:
    """A smooth measure on [low, high], with the mass `below` lying further left."""

    def __init__(self, low: float, high: float, points: int, s: float, below: float) -> None:
        self.low, self.length, self.n, self.below = low, high - low, points, below
        self.k = 2 * np.pi * fft.rfftfreq(points, self.length / points)
        heat = np.exp(np.array([[-0.5], [-0.25]]) * (s * self.k) ** 2)
        self.kernels = heat / np.sinc(fft.rfftfreq(points)) ** 4

    def smooth(self, y: FloatArray, mass: FloatArray) -> Array:
        """The Fourier coefficients after one step's noise, and after half its variance."""
        r, cell = np.modf((y - self.low) * (self.n / self.length) + self.n)
        q, index = 1 - r, cell.astype(np.int64)
        splines = q * q * q, 4 - r * r * (6 - 3 * r), 4 - q * q * (6 - 3 * q), r * r * r
        masses = sum(
            np.bincount((index + j - 1) % self.n, mass * spline / 6, self.n)
            for j, spline in enumerate(splines)
        )
        return fft.rfft(masses) * self.kernels

    def sample(self, coefficients: Array, refine: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points of a grid this much finer, the mass of each, and F there."""
        n = self.n * refine
        share = np.arange(n) / n
        wave = fft.irfft(np.r_[0, coefficients[1:] / (1j * self.k[1:])], n) * (n / self.length)
        F = self.below + coefficients[0].real * share + wave - wave[0]
        return self.low + self.length * share, fft.irfft(coefficients, n), F


def _first_move(
    flux: Flux, start: Profile, h: float, ties: str, levels: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The initial law as positions and masses, after the drift of the first step.

    The points are those of Gauss's two-point rule in u, so the parts of an atom get distinct ranks.
    """
    middle, width = (levels[1:] + levels[:-1]) / 2, np.diff(levels)
    u = np.r_[middle - width / math.sqrt(12), middle + width / math.sqrt(12)].clip(1e-300, 1)
    y = start.quantile(u)
    return y + h * flux.derivative(start.cdf(y) if ties == "max" else u), np.r_[width, width] / 2


def _split_at(
    knots: FloatArray, x: FloatArray, mass: FloatArray, below: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Positions, masses and levels, once the grid's masses are split at the levels `knots`."""
    ends = below + np.r_[0, np.maximum(mass, 0).cumsum()]
    cuts = np.union1d(ends, knots.clip(ends[0], ends[-1]))
    point, levels = ends.searchsorted(cuts[:-1], "right") - 1, (cuts[1:] + cuts[:-1]) / 2
    offset = (levels - ends[point]) / np.diff(ends)[point] - 0.5
    return x[point] + offset * (x[1] - x[0]), np.diff(cuts), levels


class MeanField:
    """The scheme with N = ∞ for one h and σ. Raises InputError if its grid would be too large.

    A `coarsening` of 2 halves the resolution, and the change in a result then estimates its error.
    """

    def __init__(self, spec: Spec, h: float, sigma: float, coarsening: int = 1) -> None:
        self.flux, self.law = make_problem(spec.model)
        T, s, start = spec.model.T, sigma * math.sqrt(h), self.law.profile
        self.h, self.steps, self.ties = h, round(T / h), spec.scheme.ties
        self.coarsening, self.strang = coarsening, spec.scheme.splitting == "strang"
        spacing = s / (9 if self.strang else 6)
        reach = self.flux.max_speed * T + 6.5 * sigma * math.sqrt(T)  # of any influence within T
        limit = min(_MAX_POINTS, _MAX_WORK // self.steps)
        # Cut more off the tails until the grid fits. A tail of mass ε holds about ε of the error.
        for self.tail, most in (1e-7, min(limit, 2**17)), (1e-5, limit), (1e-4, limit):
            low, high = start.quantile(np.array([self.tail, 1 - self.tail]))
            low, high = low - reach, high + reach
            points = math.ceil((high - low + 4 * reach) / spacing)
            if points <= most:
                break
        else:
            raise InputError(
                f"The scheme with N = ∞ would need {points:,} grid points for {self.steps:,} "
                f"steps, past its limit of {limit:,}. Use a larger h or sigma, a shorter T or a "
                "narrower initial law."
            )
        self.span, self.spacing, points = (low, high), spacing * coarsening, points // coarsening
        kept = start.cdf(np.linspace(low - reach, high + reach, points))
        length = fft.next_fast_len(points)
        self.grid = _FourierGrid(low - 2 * reach, high + 2 * reach, length, s, kept[0])
        count = min(2**16 + int(30 * h * self.flux.max_speed / s), _MAX_POINTS) // coarsening
        splits = self.flux.has_corner and "corner" not in spec.model._faults
        self.knots = self.flux.knots if splits else np.empty(0)
        # This is the same at both resolutions, so that halving the one halves the other.
        self.least_refine = min(max(2**16 // (points * coarsening), 4), 32) if splits else 1
        levels = np.r_[kept, start.F, np.linspace(0, 1, count), self.knots]
        self.levels = np.unique(levels.clip(kept[0], kept[-1]))

    def evolve(self) -> Iterator[tuple[Array, Array]]:
        """After each move, as Fourier coefficients: the law that goes on, and the law at that time.

        The two differ only for Strang's splitting. Its first move is half a step's noise alone,
        and each later one ends at a whole time with half the variance, but goes on with all.
        """
        grid, h = self.grid, self.h
        start = _first_move(
            self.flux, self.law.profile, 0 if self.strang else h, self.ties, self.levels
        )
        law = grid.smooth(*start)[int(self.strang)]
        yield law, law
        for _ in range(self.steps - 1 + self.strang):
            x, mass, F = grid.sample(law, 1)
            move = h * self.flux.derivative(F)
            # Neighbours must land within a fraction of the kernel's width of each other.
            needed = math.ceil(np.abs(np.diff(move)).max() / (2 * self.spacing))
            if (refine := max(needed, self.least_refine)) > 1:
                x, mass, F = grid.sample(law, min(refine, 4 * _MAX_POINTS // grid.n))
                if len(self.knots):
                    x, mass, F = _split_at(self.knots, x, mass, grid.below)
                move = h * self.flux.derivative(F)
            law, half = grid.smooth(x + move, mass)
            yield law, half if self.strang else law

    def gap(self, law: Array, exact: Profile) -> tuple[FloatArray, FloatArray]:
        """Many points x, and there this law's distribution function less the exact one."""
        x, _, F = self.grid.sample(law, max(2, 2**19 // self.coarsening // self.grid.n))
        nodes = np.unique(np.r_[x, exact.x].clip(*self.span))
        return nodes, np.interp(nodes, x, F) - exact.cdf(nodes)


def mean_field_error(spec: SpecLike, h: float | str, sigma: float) -> float:
    """The part of the weak error that the time step causes.

    It is computed without random numbers. What a measured weak error has beyond it is due to N,
    and to Monte Carlo noise.

    Parameters
    ----------
    spec : path, dict or Spec
        The problem. Its grid and runs are ignored, and a dict may leave them out.
    h : float or str
        The time step, such as ``0.25`` or ``"1/4"``. It must divide T.
    sigma : float
        The noise's amplitude σ.

    Returns
    -------
    float
        W1 at T between the scheme with infinitely many particles and the exact solution.

    Raises
    ------
    InputError
        If the problem cannot be used, or h and sigma are so small that the grid would need more
        than 2^22 points, or 2·10^9 points times steps.

    Examples
    --------
    >>> round(sweep.mean_field_error({}, h="1/4", sigma=0.2**0.5), 4)
    0.0355
    """
    checked = load_at(spec, ["drift", "start", "rank_base", "noise"], h=h, sigma=sigma)
    if checked.scheme.step:
        raise InputError("mean_field_error knows the built-in schemes, and not a scheme.step.")
    [h], [sigma] = checked.grid.h, checked.grid.sigma
    scheme = MeanField(checked, h, sigma)
    [(_, coefficients)] = deque(scheme.evolve(), maxlen=1)
    exact = solve(scheme.flux, scheme.law, sigma, checked.model.T).profile
    x, gap = scheme.gap(coefficients, exact)
    return amplitude(checked.model) * float(np.trapezoid(np.abs(gap), x))
