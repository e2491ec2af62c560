"""The initial law m, seen from its own median, so that shifting it changes no error."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError, SweepWarning
from sweep._model.initial.scipy_laws import Watch, integrated
from sweep._model.initial.shape import MUST_RISE, fall, lost_by_clipping, lost_spike
from sweep._model.profile import TAIL, Cdf, Profile, bisect, tabulate
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.features import telling_points
from sweep._spec.sampling.formula import held_at_limits
from sweep._spec.sections.data import Data
from sweep._spec.sections.initial import Initial
from sweep._spec.sections.section import suggestion

_NODES = 32768


@dataclass(frozen=True)
class InitialData:
    """The law of the initial position less `origin`, both as a table and as a function."""

    origin: float  # the median
    profile: Profile
    cdf: Cdf
    knots: FloatArray  # F₀ is smooth between them
    error: float = 0.0  # L¹ distance from the profile to the law
    tail_index: float = math.inf  # α if the heavier tail is like |x|^−α
    compact: bool = True  # whether the support is bounded

    @staticmethod
    def of_table(profile: Profile, origin: float) -> "InitialData":
        return InitialData(origin, profile, profile.cdf, np.unique(profile.x))

    @property
    def is_atomic(self) -> bool:
        return not np.any((np.diff(self.profile.x) > 0) & (np.diff(self.profile.F) > 0))


def make_initial(given: Initial) -> InitialData:
    """The data that the canonical value of model.initial describes."""
    match given:
        case {"atoms": atoms, "weights": weights}:
            return _from_atoms(np.array(atoms), np.array(weights))
        case {"sample": Data() as data, "weights": Data() as masses}:
            x, position = np.unique(data.values, return_inverse=True)
            return _from_atoms(x, np.bincount(position, masses.values))
        case {"sample": Data() as data}:
            return _from_atoms(*np.unique(data.values, return_counts=True))
        case {"table": Data() as data}:
            return from_table(*data.values)
        case {"law": str(law), **parameters}:
            return _from_scipy(law, **cast(dict[str, float], parameters))
        case {"cdf": str(text)}:
            clipped, lost = _from_formula(text)
            if lost:
                warnings.warn(lost, SweepWarning, stacklevel=1)
            return clipped
    return _from_atoms(np.zeros(1), np.ones(1))


def _from_atoms(x: FloatArray, weights: Array) -> InitialData:
    running = np.cumsum(np.r_[0, weights])
    return from_table(x.repeat(2), (running / running[-1]).repeat(2)[1:-1])


def from_table(x: FloatArray, F: FloatArray) -> InitialData:
    origin = float(Profile.through(x, F).quantile(np.array(0.5)))
    return InitialData.of_table(Profile.through(x - origin, F), origin)


@lru_cache(maxsize=4)  # tabulating is slow, and a sweep asks once for each sigma
def _from_formula(text: str) -> tuple[InitialData, str | None]:
    """The law, and a warning if clipping the formula has lost a feature."""
    written = Expression.parse(text, "x")
    telling = telling_points(written)
    formula = held_at_limits(written, telling)
    try:
        law = _from_either(written, formula)
    except InputError:
        if (at := fall(formula)) is None or np.isnan(formula(np.linspace(-1, 1, 20))).any():
            raise
        raise _falling(at) from None
    lost = lost_by_clipping(formula, *law.profile.x[[0, -1]] + law.origin)
    return law, lost or lost_spike(formula, telling)


def _from_either(written: Expression, held: Expression) -> InitialData:
    """The law of the formula as written, whose bits stores depend on, unless that overflows."""
    try:
        return from_cdf(written, 0.0)
    except InputError:
        if held is written:
            raise
        return from_cdf(held, 0.0)


def _falling(at: float) -> InputError:
    return InputError(
        f"model.initial falls near x = {round(at, 9):.4g}, and a CDF never falls. {MUST_RISE}"
    )


@lru_cache(maxsize=4)
def _from_scipy(law: str, loc: float, **parameters: float) -> InitialData:
    from scipy import stats

    laws = {key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}
    if law not in laws:
        raise InputError(
            f"model.initial.law = {law!r} is not a continuous law of scipy.stats."
            f"{suggestion(law, laws)}"
        )
    shapes = (laws[law].shapes or "").replace(",", " ").split()
    if set(parameters) != {"scale", *map(str.lower, shapes)}:
        takes = ", ".join([*shapes, "loc", "scale"])
        raise InputError(f"model.initial: the law {law} takes {takes}. The last two are optional.")
    numbers = [float(parameters[shape.lower()]) for shape in shapes]  # infinity comes as text
    frozen = laws[law](*numbers, scale=parameters["scale"])
    if np.isnan(frozen.support()).any():
        raise InputError(f"model.initial: {parameters} are outside the range of the law {law}.")
    watch = Watch(law)
    try:
        return from_cdf(watch.over(frozen.cdf), loc)
    except (InputError, ArithmeticError) as error:
        # SciPy finds some CDFs by a quadrature that fails in the tails, where the density is sound.
        if cdf := integrated(watch.over(frozen.pdf), *frozen.support()):
            return from_cdf(cdf, loc)
        raise InputError(
            f"{error} Integrating SciPy's density of {law} failed too. If the law has a mean, "
            "give it as a table of x and F."
        ) from None


def from_cdf(given: Cdf, shift: float) -> InitialData:
    """Tabulate a law from its CDF alone, starting from quantiles that are found by bisection."""
    from scipy.special import ndtr

    def cdf(x: FloatArray) -> FloatArray:
        F = np.clip(given(x), 0, 1)
        if np.isnan(F).any():
            raise InputError(
                f"model.initial: the CDF is undefined at x = {x[np.isnan(F)][0]:g}. "
                "Define it on the whole line, with min, max or a conditional if need be."
            )
        return F

    low, high = _bracket(cdf)
    levels = np.r_[TAIL, 1e-9, 0.5, 1 - 1e-9, 1 - TAIL, ndtr(np.linspace(-7, 7, 57))]
    halvings = 90 + round(math.log2(high - low))
    nodes = bisect(cdf, levels, np.full_like(levels, low), np.full_like(levels, high), halvings)
    origin = float(nodes[2])
    left, near_left, _, near_right, right = (nodes := nodes - origin)[:5]

    def centred(x: FloatArray) -> FloatArray:
        return np.where(x > right, 1.0, (x >= left) * cdf(np.clip(x, left, right) + origin))

    indices = [_tail_index(left, near_left), _tail_index(right, near_right)]
    if min(indices) <= 1.01:
        raise InputError(
            f"model.initial has no first moment (a tail like |x|^-{min(indices):.2g}), so every "
            "W1 distance is infinite. Use a law with lighter tails."
        )
    profile, error = tabulate(centred, nodes, _NODES)
    if (falls := np.diff(centred(profile.x)) < -1e-7).any():
        raise _falling(profile.x[1:][falls][0] + origin)
    beyond = TAIL * -left / (indices[0] - 1), TAIL * right / (indices[1] - 1)
    return InitialData(
        shift + origin,
        Profile(profile.x, profile.F, beyond),
        centred,
        np.unique(tabulate(centred, nodes, 64)[0].x),
        error,
        min(indices),
        compact=min(indices) > 100,  # a normal law, which is unbounded, gives 45
    )


def _tail_index(far: float, near: float) -> float:
    """α for a tail like |x|^−α, from the quantiles that leave masses TAIL and 1e-9 outside."""
    return math.log(1e-9 / TAIL) / math.log(far / near) if abs(far) > abs(near) > 0 else math.inf


def _bracket(cdf: Cdf) -> tuple[float, float]:
    """Two points that each have less than the mass TAIL beyond them."""
    ends = []
    for sign, limit in (-1, 0), (1, 1):
        steps = (sign * 2.0**n for n in range(330))
        end = next((x for x in steps if abs(cdf(np.array([x]))[0] - limit) < TAIL), None)
        if end is None:
            far, farther = cdf(sign * np.array([1e50, 1e99]))
            slow = abs(farther - limit) < abs(far - limit)
            raise InputError(
                f"model.initial: the CDF does not tend to {limit} as x tends to {sign * math.inf}"
                + (", or so slowly that the law has no first moment." if slow else f". {MUST_RISE}")
            )
        ends.append(end)
    return ends[0], ends[1]
