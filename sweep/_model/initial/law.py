"""The initial law m, seen from its own median, so that shifting it changes no error."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError, warn_of_doubt
from sweep._model.initial.scipy_laws import Watch, frozen_law, integrated
from sweep._model.profile import TAIL, Cdf, Profile, bisect, tabulate
from sweep._spec.formulas.expression import Expression
from sweep._spec.sampling.features import telling_points
from sweep._spec.sampling.formula import held_at_limits
from sweep._spec.sections.data import Data
from sweep._spec.sections.initial import Initial

_NODES = 32768
_KNOTS = 64  # The nodes of a table of about this size serve as a law's knots.
_MOST_DOUBLINGS = 330  # The search for a law's ends gives up at 2³³⁰, which is about 1e99.
_HALVINGS = 90  # Bisection narrows a quantile down to a width of about 2⁻⁹⁰.

_INNER_TAIL = 1e-9  # A tail's index comes from the quantiles that leave this mass and TAIL outside.
_LEAST_TAIL_INDEX = 1.01  # A tail must fall clearly faster than 1/|x| for the law to have a mean.
BOUNDED_TAIL_INDEX = 100  # A steeper tail counts as an end. A normal law, which has none, gives 45.

_LEAST_FALL = 1e-7  # A smaller fall of a CDF may be rounding.
_FARTHEST_SPIKE = 1e7  # Further out, a formula's terms may cancel to less than that accuracy.
_LEVEL = 1.001  # Two values of a formula count as equal unless their ratio exceeds this.
_MARKED_SHARE = 0.9  # A fall is marked if it has this share of the steepest fall's slope.
_LEAST_RUN = 1e-4  # This share of the width is added to each run, so that a jump's slope is finite.
_MUST_RISE = 'A CDF must rise from 0 to 1. For any other data, write initial = { u = "…" }.'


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
        """Whether F₀ rises only in jumps."""
        has_width = np.diff(self.profile.x) > 0
        rises = np.diff(self.profile.F) > 0
        return not np.any(has_width & rises)


def make_initial(initial: Initial) -> InitialData:
    """The data that the canonical value of model.initial describes."""
    match initial:
        case {"atoms": atoms, "weights": weights}:
            return _from_atoms(np.array(atoms), np.array(weights))
        case {"sample": Data() as sample, "weights": Data() as masses}:
            x, atom_of_position = np.unique(sample.values, return_inverse=True)
            return _from_atoms(x, np.bincount(atom_of_position, masses.values))
        case {"sample": Data() as sample}:
            x, counts = np.unique(sample.values, return_counts=True)
            return _from_atoms(x, counts)
        case {"table": Data() as table}:
            return from_table(*table.values)
        case {"law": str(name), **parameters}:
            return _from_scipy(name, **cast(dict[str, float], parameters))
        case {"cdf": str(text)}:
            data, warning = _from_formula(text)
            if warning:
                warn_of_doubt(warning)
            return data
    return _from_atoms(np.zeros(1), np.ones(1))  # By default, every particle starts at 0.


def _from_atoms(x: FloatArray, weights: Array) -> InitialData:
    running = np.cumsum(np.r_[0, weights])
    levels = running / running[-1]
    # Each atom has two points in the table: the foot and the top of its jump.
    return from_table(x.repeat(2), levels.repeat(2)[1:-1])


def from_table(x: FloatArray, F: FloatArray) -> InitialData:
    """The law whose CDF is linear between these points."""
    median = float(Profile.through(x, F).quantile(np.array(0.5)))
    return InitialData.of_table(Profile.through(x - median, F), median)


@lru_cache(maxsize=4)
def _from_scipy(name: str, /, loc: float, **parameters: float) -> InitialData:
    law = frozen_law(name, parameters)
    watch = Watch(name)
    try:
        return from_cdf(watch.over(law.cdf), loc)
    except (InputError, ArithmeticError) as error:
        # SciPy finds some CDFs by a quadrature that fails in the tails, where the density is sound.
        cdf = integrated(watch.over(law.pdf), *law.support())
        if cdf is None:
            raise InputError(
                f"{error} Integrating SciPy's density of {name} failed too. If the law has a mean, "
                "give it as a table of x and F."
            ) from None
        return from_cdf(cdf, loc)


def from_cdf(function: Cdf, shift: float) -> InitialData:
    """Tabulate a law from its CDF alone, starting from quantiles that are found by bisection."""
    cdf = _clipped(function)
    quantiles = _first_quantiles(cdf)
    median = float(quantiles[2])
    nodes = quantiles - median
    left, inner_left, _, inner_right, right = nodes[:5]

    def centred(x: FloatArray) -> FloatArray:
        inside = cdf(np.clip(x, left, right) + median)
        return np.where(x > right, 1.0, (x >= left) * inside)

    left_index = _tail_index(left, inner_left)
    right_index = _tail_index(right, inner_right)
    tail_index = min(left_index, right_index)
    if tail_index <= _LEAST_TAIL_INDEX:
        raise InputError(
            f"model.initial has no first moment (a tail like |x|^-{tail_index:.2g}), so every "
            "W1 distance is infinite. Use a law with lighter tails."
        )

    table, error = tabulate(centred, nodes, _NODES)
    falls = np.diff(centred(table.x)) < -_LEAST_FALL
    if falls.any():
        raise _falling(table.x[1:][falls][0] + median)
    coarse_table, _ = tabulate(centred, nodes, _KNOTS)

    # These are the areas between the CDF and its limits, beyond the table's ends.
    left_area = TAIL * -left / (left_index - 1)
    right_area = TAIL * right / (right_index - 1)
    return InitialData(
        origin=shift + median,
        profile=Profile(table.x, table.F, (left_area, right_area)),
        cdf=centred,
        knots=np.unique(coarse_table.x),
        error=error,
        tail_index=tail_index,
        compact=tail_index > BOUNDED_TAIL_INDEX,
    )


def _clipped(function: Cdf) -> Cdf:
    """The function clipped to [0, 1]. It raises InputError where it is undefined."""

    def cdf(x: FloatArray) -> FloatArray:
        F = np.clip(function(x), 0, 1)
        is_undefined = np.isnan(F)
        if is_undefined.any():
            raise InputError(
                f"model.initial: the CDF is undefined at x = {x[is_undefined][0]:g}. "
                "Define it on the whole line, with min, max or a conditional if need be."
            )
        return F

    return cdf


def _first_quantiles(cdf: Cdf) -> FloatArray:
    """Two quantiles in the left tail, the median, two in the right tail, and then some between."""
    from scipy.special import ndtr

    between = ndtr(np.linspace(-7, 7, 57))
    levels = np.r_[TAIL, _INNER_TAIL, 0.5, 1 - _INNER_TAIL, 1 - TAIL, between]
    low = _far_point(cdf, sign=-1, limit=0)
    high = _far_point(cdf, sign=1, limit=1)
    halvings = _HALVINGS + round(math.log2(high - low))
    return bisect(cdf, levels, np.full_like(levels, low), np.full_like(levels, high), halvings)


def _far_point(cdf: Cdf, sign: int, limit: int) -> float:
    """A point of this sign that has less than the mass TAIL beyond it."""
    for doublings in range(_MOST_DOUBLINGS):
        x = sign * 2.0**doublings
        [F] = cdf(np.array([x]))
        if abs(F - limit) < TAIL:
            return x

    fault = f"model.initial: the CDF does not tend to {limit} as x tends to {sign * math.inf}"
    far, farther = cdf(sign * np.array([1e50, 1e99]))
    if abs(farther - limit) < abs(far - limit):
        raise InputError(f"{fault}, or so slowly that the law has no first moment.")
    raise InputError(f"{fault}. {_MUST_RISE}")


def _tail_index(outer: float, inner: float) -> float:
    """α for a tail like |x|^−α, from the quantiles that leave TAIL and `_INNER_TAIL` outside."""
    if not abs(outer) > abs(inner) > 0:
        return math.inf
    return math.log(_INNER_TAIL / TAIL) / math.log(outer / inner)


def _falling(place: float) -> InputError:
    return InputError(
        f"model.initial falls near x = {round(place, 9):.4g}, and a CDF never falls. {_MUST_RISE}"
    )


@lru_cache(maxsize=4)  # Tabulating is slow, and a sweep asks once for each sigma.
def _from_formula(text: str) -> tuple[InitialData, str | None]:
    """The law, and a warning if clipping the formula to [0, 1] has lost a feature."""
    written = Expression.parse(text, "x")
    telling = telling_points(written)
    formula = held_at_limits(written, telling)
    try:
        data = _from_either(written, formula)
    except InputError:
        # A fall is the more helpful cause to name, unless the formula is undefined around 0.
        place = _marked_fall(formula, centre=0.0, width=1.0)
        around_zero = formula(np.linspace(-1, 1, 20))
        if place is None or np.isnan(around_zero).any():
            raise
        raise _falling(place) from None

    low, high = data.profile.x[[0, -1]] + data.origin
    return data, _lost_by_clipping(formula, low, high) or _lost_spike(formula, telling)


def _from_either(written: Expression, held: Expression) -> InitialData:
    """The law of the formula as written, whose bits stores depend on, unless that overflows."""
    try:
        return from_cdf(written, 0.0)
    except InputError:
        if held is written:
            raise
        return from_cdf(held, 0.0)


def _marked_fall(formula: Expression, centre: float, width: float) -> float | None:
    """A point near the centre at which the formula falls markedly, if it falls anywhere."""
    # The points are dense within 16 widths of the centre, and thin out up to 10⁶ widths.
    offsets = np.r_[np.linspace(0, 16, 2**14), np.geomspace(1e-6, 1e6, 2**14)]
    x = np.unique(centre + width * np.r_[-offsets, offsets])
    values = formula(x)
    is_defined = ~np.isnan(values)
    x = x[is_defined]
    heights = np.arctan(values[is_defined])  # Huge values would dominate otherwise.
    if not _has_fallen(heights).any():
        return None

    steepness = -np.diff(heights) / (np.diff(x) + _LEAST_RUN * width)
    marked = x[1:][steepness > _MARKED_SHARE * steepness.max()]
    nearest = np.abs(marked - centre).argmin()
    return float(marked[nearest])


def _has_fallen(heights: FloatArray) -> Array:
    """Which heights lie below an earlier one, by more than rounding."""
    return np.maximum.accumulate(heights) - heights > _LEAST_FALL


def _lost_by_clipping(formula: Expression, low: float, high: float) -> str | None:
    """A warning if keeping only the rise between low and high loses more than a ramp's ends."""
    centre = (low + high) / 2
    width = (high - low) or 1.0
    kept = f"Only its rise from 0 to 1, between x = {low:.4g} and {high:.4g}, is used."

    place = _marked_fall(formula, centre, width)
    if place is not None:
        return (
            f"model.initial: the formula falls near x = {place:.4g}, and clipping it erases that "
            f"feature. {kept} {_MUST_RISE}"
        )
    far, farther = formula(centre + width * np.array([1e3, 1e6]))
    if _LEVEL < far < np.inf and farther < _LEVEL * far:
        return f"model.initial: the formula levels off at {far:.4g}, and is clipped at 1. {kept}"
    return None


def _lost_spike(formula: Expression, x: FloatArray) -> str | None:
    """A warning if the formula falls among the points x, which show even its narrow features."""
    values = formula(x)
    is_finite = np.isfinite(values)
    heights = np.arctan(values[is_finite])
    places = x[is_finite][_has_fallen(heights)]
    if not len(places) or abs(places[0]) > _FARTHEST_SPIKE:
        return None
    return (
        f"model.initial: the formula has a narrow feature near x = {places[0]:.4g}, where it "
        f"falls. That feature is left out. {_MUST_RISE}"
    )
