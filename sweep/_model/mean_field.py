"""The Euler scheme with infinitely many particles: move the law by h·λ(F), then smooth it.

The moved masses are spread onto a periodic grid by cubic B-splines. In Fourier space the splines
are divided out and the heat kernel is applied, which gives the density and F to high order.
"""

import math

import numpy as np
from scipy import fft

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux import Flux, make_flux
from sweep._model.initial import make_initial
from sweep._model.profile import Profile
from sweep._model.reference import solve
from sweep._spec.load import SpecLike, load_at

_MAX_POINTS = 2**22
_MAX_WORK = 2 * 10**9  # grid points × steps


class _FourierGrid:
    """A smooth measure on [low, high], with the mass `below` lying further left."""

    def __init__(self, low: float, high: float, points: int, s: float, below: float) -> None:
        self.low, self.length, self.n, self.below = low, high - low, points, below
        self.k = 2 * np.pi * fft.rfftfreq(points, self.length / points)
        self.kernel = np.exp(-0.5 * (s * self.k) ** 2) / np.sinc(fft.rfftfreq(points)) ** 4

    def smooth(self, y: FloatArray, mass: FloatArray) -> Array:
        """The Fourier coefficients of these point masses, convolved with the heat kernel."""
        r, cell = np.modf((y - self.low) * (self.n / self.length) + self.n)
        q, index = 1 - r, cell.astype(np.int64)
        splines = q * q * q, 4 - r * r * (6 - 3 * r), 4 - q * q * (6 - 3 * q), r * r * r
        masses = sum(
            np.bincount((index + j - 1) % self.n, mass * spline / 6, self.n)
            for j, spline in enumerate(splines)
        )
        return fft.rfft(masses) * self.kernel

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
    checked = load_at(spec, h=h, sigma=sigma)
    [h], [sigma], T = checked.grid.h, checked.grid.sigma, checked.model.T
    flux, law = make_flux(checked.model.flux), make_initial(checked.model.initial)
    start, s, steps = law.profile, sigma * math.sqrt(h), round(T / h)
    reach = flux.max_speed * T + 6.5 * sigma * math.sqrt(T)  # of any influence within T
    limit = min(_MAX_POINTS, _MAX_WORK // steps)
    # Cut more off the tails until the grid fits. A tail of mass ε holds about ε of the error.
    for tail, most in (1e-7, min(limit, 2**17)), (1e-5, limit), (1e-4, limit):
        low, high = start.quantile(np.array([tail, 1 - tail])) + np.array([-reach, reach])
        points = math.ceil((high - low + 4 * reach) / (s / 6))
        if points <= most:
            break
    else:
        raise InputError(
            f"mean_field_error would need {points:,} grid points for {steps:,} steps, past its "
            f"limit of {limit:,}. Use a larger h or sigma, a shorter T or a narrower initial law."
        )
    kept = start.cdf(np.linspace(low - reach, high + reach, points))
    grid = _FourierGrid(low - 2 * reach, high + 2 * reach, fft.next_fast_len(points), s, kept[0])
    even = np.linspace(0, 1, min(2**16 + int(30 * h * flux.max_speed / s), _MAX_POINTS))
    levels = np.unique(np.r_[kept, start.F, even].clip(kept[0], kept[-1]))
    coefficients = grid.smooth(*_first_move(flux, start, h, checked.scheme.ties, levels))
    for _ in range(steps - 1):
        x, mass, F = grid.sample(coefficients, 1)
        move = h * flux.derivative(F)
        # Neighbours must land within a fraction of the kernel's width of each other.
        if (refine := math.ceil(np.abs(np.diff(move)).max() / (s / 3))) > 1:
            x, mass, F = grid.sample(coefficients, min(refine, 4 * _MAX_POINTS // grid.n))
            move = h * flux.derivative(F)
        coefficients = grid.smooth(x + move, mass)
    x, _, F = grid.sample(coefficients, max(2, 2**19 // grid.n))
    exact = solve(flux, law, sigma, T).profile
    nodes = np.unique(np.r_[x, exact.x].clip(low, high))
    return float(np.trapezoid(np.abs(np.interp(nodes, x, F) - exact.cdf(nodes)), nodes))
