"""CDFs for SciPy's laws, some of which are slow or lose their accuracy in the tails."""

import time
import warnings

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import SweepWarning
from sweep._model.profile import Cdf

PATIENCE = 2.0  # seconds before the user is told why nothing happens


class Watch:
    """Calls a law's functions a few points at a time, and warns once if that is taking long."""

    def __init__(self, law: str) -> None:
        self.law, self.seconds_left = law, PATIENCE

    def over(self, function: Cdf) -> Cdf:
        """The same function, which computes no point twice."""
        known: dict[float, float] = {}

        def watched(x: FloatArray) -> FloatArray:
            points = x.ravel().tolist()
            new = [point for point in dict.fromkeys(points) if point not in known]
            size = 32
            while new:
                part, new, began = new[:size], new[size:], time.monotonic()
                with warnings.catch_warnings(action="ignore"):
                    known.update(zip(part, function(np.array(part)).tolist(), strict=True))
                seconds = time.monotonic() - began
                size *= 2 if seconds < 0.1 else 1
                self._spend(seconds)
            return np.array([known[point] for point in points]).reshape(x.shape)

        return watched

    def _spend(self, seconds: float) -> None:
        self.seconds_left -= seconds
        if self.seconds_left <= 0:
            self.seconds_left = np.inf
            message = (
                f"Still tabulating the law {self.law}, which SciPy computes slowly. This can "
                "take minutes. A table of x and F would be read at once."
            )
            warnings.warn(message, SweepWarning, stacklevel=1)


def integrated(density: Cdf, low: float, high: float) -> Cdf | None:
    """The CDF of a density on (low, high), or None if the mass found is not 1.

    Gauss's rule is applied on panels that shrink geometrically towards 0 and the ends, and that
    are halved until halving changes nothing.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)

    def mass(a: FloatArray, b: FloatArray) -> FloatArray:
        half = (b - a) / 2
        values = density((a + half)[..., None] + half[..., None] * nodes)
        return half * (np.where(np.isfinite(values), values, 0) * weights).sum(axis=-1)

    steps = 2.0 ** np.arange(-60, 80)
    edges = np.r_[0, low, high, -steps, steps, low + steps, high - steps].clip(low, high)
    edges = np.unique(edges[np.isfinite(edges)])
    for _ in range(30):
        a, b, middle = edges[:-1], edges[1:], (edges[:-1] + edges[1:]) / 2
        masses = mass(a, b)
        coarse = np.abs(mass(a, middle) + mass(middle, b) - masses) > 1e-10 * masses + 1e-17
        if not coarse.any() or len(edges) > 4000:
            break
        edges = np.union1d(edges, middle[coarse])
    running = np.r_[0, np.cumsum(mass(edges[:-1], edges[1:]))]
    if not abs(running[-1] - 1) < 1e-6:
        return None

    def cdf(x: FloatArray) -> FloatArray:
        x = np.clip(x, edges[0], edges[-1])
        j = edges.searchsorted(x, "right") - 1
        return (running[j] + mass(edges[j], x)) / running[-1]

    return cdf
