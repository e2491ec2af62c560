"""CDFs for SciPy's laws, some of which are slow or lose their accuracy in the tails."""

import time
from collections.abc import Mapping
from typing import Protocol, cast

import numpy as np

from sweep._arrays import FloatArray
from sweep._exceptions import InputError, warn_of_doubt
from sweep._model.profile import Cdf
from sweep._process_state import ignoring_warnings
from sweep._spec.sections.section import suggestion

PATIENCE = 2.0  # After this many seconds, the user is told why nothing happens.
_FIRST_CALL_SIZE = 32  # A law's function is first called with this many points,
_QUICK_CALL = 0.1  # and with twice as many after each call that takes fewer seconds than this.

_GAUSS_POINTS = 6
_MOST_HALVINGS = 30
_MOST_PANELS = 4000
# A panel is fine enough if halving it changes its mass by no more than the sum of these.
_RELATIVE_TOLERANCE = 1e-10
_ABSOLUTE_TOLERANCE = 1e-17
_TOTAL_TOLERANCE = 1e-6  # The whole mass must be this close to 1.


class FrozenLaw(Protocol):
    """One of SciPy's continuous laws, with values for its parameters."""

    def cdf(self, x: FloatArray, /) -> FloatArray: ...
    def pdf(self, x: FloatArray, /) -> FloatArray: ...
    def support(self) -> tuple[float, float]: ...


def frozen_law(name: str, parameters: Mapping[str, float]) -> FrozenLaw:
    """SciPy's law with these shapes and this scale, and with loc = 0."""
    from scipy import stats

    laws = {key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}
    if name not in laws:
        raise InputError(
            f"model.initial.law = {name!r} is not a continuous law of scipy.stats."
            f"{suggestion(name, laws)}"
        )
    family = laws[name]

    shapes = (family.shapes or "").replace(",", " ").split()
    if set(parameters) != {"scale", *map(str.lower, shapes)}:
        takes = ", ".join([*shapes, "loc", "scale"])
        raise InputError(f"model.initial: the law {name} takes {takes}. The last two are optional.")

    numbers = [float(parameters[shape.lower()]) for shape in shapes]  # Infinity comes as text.
    law = family(*numbers, scale=parameters["scale"])
    if np.isnan(law.support()).any():
        raise InputError(f"model.initial: {parameters} are outside the range of the law {name}.")
    return cast(FrozenLaw, law)


class Watch:
    """Calls a law's functions a few points at a time, and warns once if that is taking long."""

    def __init__(self, law: str) -> None:
        self.law = law
        self.seconds_left = PATIENCE

    def over(self, function: Cdf) -> Cdf:
        """The same function, which computes no point twice."""
        known: dict[float, float] = {}

        def watched(x: FloatArray) -> FloatArray:
            points = x.ravel().tolist()
            new_points = [point for point in dict.fromkeys(points) if point not in known]
            values = self._in_small_calls(function, new_points)
            known.update(zip(new_points, values, strict=True))
            return np.array([known[point] for point in points]).reshape(x.shape)

        return watched

    def _in_small_calls(self, function: Cdf, points: list[float]) -> list[float]:
        values: list[float] = []
        call_size = _FIRST_CALL_SIZE
        while len(values) < len(points):
            done = len(values)
            x = np.array(points[done : done + call_size])
            began = time.monotonic()
            with ignoring_warnings():
                values += function(x).tolist()
            seconds = time.monotonic() - began

            if seconds < _QUICK_CALL:
                call_size *= 2
            self._spend(seconds)
        return values

    def _spend(self, seconds: float) -> None:
        self.seconds_left -= seconds
        if self.seconds_left <= 0:
            self.seconds_left = np.inf
            message = (
                f"Still tabulating the law {self.law}, which SciPy computes slowly. This can "
                "take minutes. A table of x and F would be read at once."
            )
            warn_of_doubt(message)


def integrated(density: Cdf, low: float, high: float) -> Cdf | None:
    """The CDF of a density on (low, high), or None if the mass found is not 1.

    Gauss's rule is applied on panels that shrink geometrically towards 0 and the ends, and that
    are halved until halving changes nothing.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)

    def mass(start: FloatArray, end: FloatArray) -> FloatArray:
        half_width = (end - start) / 2
        centre = start + half_width
        values = density(centre[..., None] + half_width[..., None] * nodes)
        finite_values = np.where(np.isfinite(values), values, 0)
        return half_width * (finite_values * weights).sum(axis=-1)

    edges = _geometric_edges(low, high)
    for _ in range(_MOST_HALVINGS):
        starts = edges[:-1]
        ends = edges[1:]
        middles = (starts + ends) / 2
        masses = mass(starts, ends)
        by_halves = mass(starts, middles) + mass(middles, ends)
        is_coarse = np.abs(by_halves - masses) > _RELATIVE_TOLERANCE * masses + _ABSOLUTE_TOLERANCE
        if not is_coarse.any() or len(edges) > _MOST_PANELS:
            break
        edges = np.union1d(edges, middles[is_coarse])

    masses = mass(edges[:-1], edges[1:])
    below_edges = np.r_[0, np.cumsum(masses)]
    total = below_edges[-1]
    if not abs(total - 1) < _TOTAL_TOLERANCE:
        return None

    def cdf(x: FloatArray) -> FloatArray:
        x = np.clip(x, edges[0], edges[-1])
        panel = edges.searchsorted(x, "right") - 1
        return (below_edges[panel] + mass(edges[panel], x)) / total

    return cdf


def _geometric_edges(low: float, high: float) -> FloatArray:
    """Points of [low, high] at every power of 2 from 0 and from each finite end."""
    distances = 2.0 ** np.arange(-60, 80)
    edges = np.r_[0, low, high, -distances, distances, low + distances, high - distances]
    edges = edges.clip(low, high)
    return np.unique(edges[np.isfinite(edges)])
