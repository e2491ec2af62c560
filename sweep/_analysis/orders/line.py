"""The order along one line of the grid: which points to fit, and what to say of the fit.

A line is the cells that differ only in N, only in h, or along a "path" on which h follows N. With
x = h or 1/N, the error should fall like xᵖ, and p is the order. Three things get in the way:

- The floor is the error that the other parameter causes, below which the line cannot fall.
- The next term of the error's expansion bends the line where x is large.
- N particles make a staircase, whose steps alone cause an error of order 1/N. While the particles
  are further apart than the noise moves them, that hides the noise's error, of order N^-1/2.

`Line.rate` leaves out the points that cannot be used, fits the rest with a floor and a next term,
and widens the interval for what that model lacks. Each of these steps may add a remark.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep._analysis.orders.power_law import Drift, Fit, PowerLaw, find_drift
from sweep._analysis.summary import Z95
from sweep._arrays import Array
from sweep._remarks import Kind, Remark
from sweep._spec.values import show_step

PSI_OFF = 0.03  # The paper's estimator Ψ may miss the exact W1 by this share without a remark.
_FLAT = 0.1  # Errors whose slope is below this do not fall at all.
_WIDE = 1.0  # An interval that is wider than this does not show the order.
_FEWEST = 3  # It takes this many points to show whether an order drifts.
_NOTICEABLE = 0.25  # A floor below this share of the least error does not explain a line's shape.
_MOSTLY_FLOOR = 0.75  # If the floor is this share of the second error, only one point is above it.
_BEYOND_CHANCE = 1.05  # An interval that starts this factor above a known order is no near miss.
_NEXT_TERM_IN_H = 3  # The next term's share of the error is taken to be at most this times h/T.
_MAX_NEXT_TERM = 0.5  # However coarse the grid is, that share is taken to be at most this.
_LEAST_ABOVE_FLOOR = 0.01  # This share of each error is kept when the floor is taken off.
_WORTH_A_REMARK = 0.02  # An interval that a drift widens by more than this gets a remark.
_LINEAR_FLOOR_MARGIN = 0.05  # The interval goes this far past the order found with a linear floor.
_ROUNDING = 1e-6  # Slopes that differ by less than this are equal.

Indices = Array  # some of a line's points, from the coarsest to the finest


@dataclass(frozen=True)
class Axis:
    """What all the lines of one error along one axis have in common."""

    error_name: str
    along: str  # "N", "h" or "path"
    labels: Array  # each point's h if the axis is h, and otherwise its N
    steps: Array  # each point's h, or 0 if the axis is N
    T: float
    power: int  # 1 if the error and its floor add, and 2 if their squares do
    proved_order: float
    advises_control: bool  # whether the control variate is off, and could be turned on

    @property
    def x(self) -> Array:
        return self.labels if self.along == "h" else 1 / self.labels

    @property
    def parameter(self) -> str:
        """The parameter that labels the points."""
        return "h" if self.along == "h" else "N"

    @property
    def other_parameter(self) -> str:
        """The parameter that sets the floor."""
        return "h" if self.along == "N" else "N"

    def describe(self, points: Array) -> str:
        """Some of the points in words, such as "N = 10, 20"."""
        show = show_step if self.along == "h" else str
        labels = map(show, self.labels[points].tolist())
        return f"{self.parameter} = {', '.join(labels)}"


class Points(NamedTuple):
    """What is known of each point of a line."""

    value: Array  # the error, which is NaN for a cell with no runs
    low: Array  # the ends of its 95% interval
    high: Array
    noisy: Array  # whether that interval is too wide for the value to mean much
    vague: Array  # whether that is because the bins are too wide to show the bias
    max_floor: Array  # a bound on the error that is left as N grows
    known_floor: Array  # that error itself, or NaN if it was not measured
    psi_share: Array  # the share by which Ψ, the strong error's estimator, exceeds W1; else 0
    covered: Array  # whether the paper's theorems apply
    noiseless: Array  # whether σ is 0 and the runs do not scatter
    staircase: Array  # whether the staircase's own error hides the noise's
    max_order: Array  # the highest order in N that the noise allows


@dataclass(frozen=True)
class Remarks:
    """The remarks on one line. NumPy would unpack a bare tuple, but keeps this as one element."""

    items: tuple[Remark, ...]


class Rate(NamedTuple):
    """The result for one line. Its fields become the variables of a dataset."""

    order: float = np.nan
    order_low: float = np.nan
    order_high: float = np.nan
    settled: bool = False
    points: int = 0  # how many were fitted
    floor: float = np.nan
    note: str = ""
    remarks: Remarks = Remarks(())

    @staticmethod
    def of(fit: Fit, fitted: Indices, settled: bool = False) -> "Rate":
        return Rate(fit.order, fit.low, fit.high, settled, len(fitted), fit.floor)

    def saying(self, *remarks: Remark) -> "Rate":
        note = " ".join(remark.sentence for remark in remarks)
        return self._replace(note=note, remarks=Remarks(remarks))


@dataclass(frozen=True)
class Line:
    """One line of the grid, with one error at each of its points."""

    axis: Axis
    points: Points

    def rate(self) -> Rate:
        """The line's order, or the reason why it has none."""
        # Only noise adds to the floor in quadrature.
        if self.points.noiseless.any() and self.axis.power == 2:
            return self._with_linear_floor().rate()

        count = int(np.isfinite(self.points.value).sum())
        if count < 2:
            return Rate(points=count).saying(_no_order(self._why_too_short(count)))

        remarks = list(self._remarks_on_unusable())
        usable = np.flatnonzero(np.isfinite(self.points.high) & ~self.points.noisy)
        usable = usable[np.argsort(-self.axis.x[usable])]
        if len(usable) < 2:
            reason = "it takes two points that stand clear of the noise"
            return Rate(points=len(usable)).saying(*remarks, _no_order(reason))

        on_staircase = self.points.staircase[usable]
        can_spare_them = (~on_staircase).sum() >= _FEWEST
        if self.axis.along != "h" and on_staircase.any() and can_spare_them:
            reason = "the staircase's own error hides the noise's"
            remarks.append(self._left_out(usable[on_staircase], reason))
            usable = usable[~on_staircase]

        why_flat = self._why_flat(usable)
        if why_flat:
            return Rate(points=len(usable)).saying(*remarks, why_flat)
        return self._fitted_rate(usable, remarks)

    def _fitted_rate(self, usable: Indices, remarks: list[Remark]) -> Rate:
        """The order of these points, with the remarks so far and those on the fit."""
        fit, fitted = self._fit(usable)
        too_coarse = usable[: -len(fitted)]
        if len(too_coarse):
            remarks = [*remarks, self._left_out(too_coarse, "not yet asymptotic")]

        # An interval that holds both a flat line and the first order says nothing.
        if fit.low < _FLAT and fit.high > 1:
            no_order = _no_order(self._why_undecided(fitted))
            return Rate.of(fit, fitted)._replace(order=np.nan).saying(*remarks, no_order)

        drift = self._drift(fit, usable)
        fit, on_drift = _widened_for_drift(fit, drift)
        fit = self._widened_for_linear_floor(fit, fitted)
        fit, on_psi = self._widened_for_psi(fit, fitted)

        on_staircase = list(self._remarks_on_too_few_particles(fit, fitted))
        if on_staircase:
            # This explains the line's shape, so neither a floor nor a drift is blamed for it.
            return Rate.of(fit, fitted).saying(*remarks, *on_psi, *on_staircase)

        remarks = [*remarks, *self._remarks_on_floor(fit, fitted), *on_drift, *on_psi]
        doubt = _why_not_settled(fit, drift, len(fitted))
        if not doubt:
            doubt = self._why_floor_is_untested(fit, fitted)
        if doubt:
            remarks.append(Remark(Kind.NOT_SETTLED, f"Not settled: {doubt}."))
        if not on_psi:
            remarks.extend(self._remarks_on_proved_order(fit))
        return Rate.of(fit, fitted, settled=not doubt).saying(*remarks)

    # The fit, and what widens its interval.

    def _fit(self, usable: Indices) -> tuple[Fit, Indices]:
        """Drop the coarsest points until the model holds, and return the fit with its points."""
        max_floor = self._max_floor(usable)
        fitted = usable
        while True:
            value = self.points.value[fitted]
            law = PowerLaw(
                x=self.axis.x[fitted],
                error=value,
                standard_error=value * self._spread(fitted),
                max_floor=max_floor,
                max_bend=self._max_next_term(coarsest=fitted[0]),
                q=self.axis.power,
            )
            fit = law.fit()
            if fit.adequate or len(fitted) <= _FEWEST:
                return fit, fitted
            fitted = fitted[1:]

    def _max_floor(self, usable: Indices) -> float:
        """The highest floor that the fit may assume."""
        if self.axis.along == "path":
            return 0  # Both parameters are refined, so neither sets a floor.
        bound = np.nanmin(np.r_[self.points.max_floor[usable], np.inf])
        if self.axis.along == "N":
            return bound
        # Along h it is N that sets the floor. The bound is on the error due to h, so it does not
        # limit that floor. But a bound of 0 marks weak_h or weak_N, each of which has only one
        # cause, and so has no floor along either axis.
        return np.inf if bound else 0

    def _max_next_term(self, coarsest: int) -> float:
        """The largest share of the error that the next term may have at the coarsest point.

        The fit assumes a share of at most 1/√N where N varies, and a multiple of h/T where h does.
        Both vary along a path, so there the two add.
        """
        share = 0.0
        if self.axis.along != "h":
            share += np.sqrt(self.axis.x[coarsest])
        if self.axis.along != "N":
            share += _NEXT_TERM_IN_H * self.axis.steps[coarsest] / self.axis.T
        return min(_MAX_NEXT_TERM, share)

    def _spread(self, which: Indices) -> Array:
        """The standard error of the logarithm of each of these errors."""
        value = self.points.value[which]
        low = self.points.low[which]
        high = self.points.high[which]
        # A lower limit with no logarithm is replaced by the upper limit's mirror image.
        low = np.where(low > 0, low, value * value / high)
        spread = np.log(high / low) / 2 / Z95
        if self.axis.along != "path":
            return spread

        # Along a path, h is rounded to a divisor of T, which may take it off its power law in N.
        h_over_T = self.axis.steps[which] / self.axis.T
        log_x = np.log(self.axis.x[which])
        slopes = np.diff(np.log(h_over_T)) / np.diff(log_x)
        if np.ptp(slopes) < _ROUNDING:
            return spread
        # The number of steps T/h was rounded by up to a half. That changes h, and so an error of
        # the first order, by a share of up to h/2T.
        return np.hypot(spread, h_over_T / 2)

    def _slope(self, which: Indices, values: Array) -> float:
        """The slope of a straight line through these values against log x."""
        return np.polyfit(np.log(self.axis.x[which]), values, 1)[0]

    def _with_linear_floor(self) -> "Line":
        return Line(replace(self.axis, power=1), self.points)

    def _drift(self, fit: Fit, usable: Indices) -> Drift | None:
        """How the local orders still drift once the fitted floor is taken off, if they do."""
        power = self.axis.power
        value = self.points.value[usable]
        share_above = np.maximum(1 - (fit.floor / value) ** power, _LEAST_ABOVE_FLOOR)
        above_floor = value * share_above ** (1 / power)
        spread = self._spread(usable) / share_above
        return find_drift(self.axis.x[usable], above_floor, spread)

    def _widened_for_linear_floor(self, fit: Fit, fitted: Indices) -> Fit:
        """The fit, allowing for a large floor that adds plainly and not in quadrature.

        A bias does so if it lies where there is little noise, as at a shock.
        """
        is_floor_large = fit.floor > self.points.value[fitted].min() / 2
        if self.axis.power == 2 and is_floor_large:
            linear, _ = self._with_linear_floor()._fit(fitted)
            if linear.adequate:
                return fit.spanning(min(linear.high, linear.order + _LINEAR_FLOOR_MARGIN))
        return fit

    def _widened_for_psi(self, fit: Fit, fitted: Indices) -> tuple[Fit, list[Remark]]:
        """The fit, allowing for the slope that Ψ's distance from the exact W1 adds to the line."""
        share = np.nan_to_num(self.points.psi_share[fitted])
        largest = np.abs(share).max()
        if largest <= PSI_OFF:
            return fit, []
        tilt = self._slope(fitted, np.log1p(share))
        fact = f"Ψ is up to {largest:.0%} from the exact W1 here, which bends the line."
        remark = Remark(Kind.PSI_IS_OFF, fact, advice="Fit w1.")
        return fit.spanning(fit.low - tilt, fit.high - tilt), [remark]

    # The reasons for which a line has no order.

    def _why_too_short(self, count: int) -> str:
        if len(self.axis.labels) <= 1:
            return f"there is only one {self.axis.parameter}"
        return f"this line of the grid has {'one' if count else 'no'} point"

    def _why_flat(self, usable: Indices) -> Remark | None:
        """The reason why the errors show only their floor, or None if they show more."""
        axis = self.axis
        floor = self.points.known_floor[usable[-1]]
        second_error = self.points.value[usable[1]]
        is_mostly_floor = floor**axis.power > _MOSTLY_FLOOR * second_error**axis.power
        if axis.along == "N" and is_mostly_floor:
            advice = "Fit weak_N." if axis.error_name == "weak" else ""
            return _no_order(f"the errors are on the floor of {floor:.2g} that h sets", advice)

        slope = self._slope(usable, np.log(self.points.value[usable]))
        if abs(slope) >= _FLAT:
            return None
        if axis.along == "path":
            return _no_order("the errors do not fall along the path")
        if not self._may_have_floor(usable):
            return _no_order("the errors do not fall yet, and h is not the cause", "Add larger N.")
        return _no_order(f"the errors do not fall, as on a floor that {axis.other_parameter} sets")

    def _why_undecided(self, fitted: Indices) -> str:
        if not self._may_have_floor(fitted):
            return "the errors are too noisy, or do not follow a power law"
        return f"the errors are on the floor that {self.axis.other_parameter} sets, or too noisy"

    def _why_floor_is_untested(self, fit: Fit, fitted: Indices) -> str | None:
        """The reason to doubt an order that rests on a floor which no spare point confirms.

        A floor can absorb any bend in three points, which leaves no drift to find. Without noise,
        errors also waver with where each shock falls among the steps, and no error bar shows that.
        """
        has_spare_point = len(fitted) > _FEWEST
        is_measured = np.isfinite(self.points.known_floor[fitted[-1]]) and self.axis.along == "N"
        if has_spare_point or is_measured or not self.points.noiseless[fitted].all():
            return None
        if fit.floor <= self._noticeable_floor(fitted):
            return None
        return "three points without noise cannot tell a floor from an order that wavers"

    def _may_have_floor(self, which: Indices) -> bool:
        """Whether the other parameter can cause enough error to flatten the line.

        Along N, all the points share the floor that h sets, so one small bound on it rules it out.
        """
        if self.axis.along != "N":
            return True
        is_negligible = self.points.max_floor[which] < self._noticeable_floor(which)
        return not is_negligible.any()

    def _noticeable_floor(self, which: Indices) -> float:
        return _NOTICEABLE * self.points.value[which].min()

    # The other remarks.

    def _left_out(self, which: Array, reason: str, kind: Kind = Kind.LEFT_OUT) -> Remark:
        return Remark(kind, f"Left out {self.axis.describe(which)}: {reason}.")

    def _remarks_on_unusable(self) -> Iterator[Remark]:
        has_interval = np.isfinite(self.points.high)
        is_zero = self.points.value == 0
        is_vague = self.points.vague & ~is_zero
        is_lost = has_interval & self.points.noisy & ~is_zero & ~is_vague
        lacks_interval = np.isfinite(self.points.value) & ~has_interval
        if is_zero.any():
            yield self._left_out(is_zero, "the error is exactly 0")
        if is_vague.any():
            yield self._left_out(is_vague, "the bins cannot resolve the bias")
        if is_lost.any():
            yield self._left_out(is_lost, "on the noise floor", Kind.LOST_IN_NOISE)
            if self.axis.error_name == "weak" and self.axis.advises_control:
                yield Remark(Kind.TRY_CONTROL, fact="", advice="Turn on measure.control.")
        if lacks_interval.any():
            yield self._left_out(lacks_interval, "too few batches for an error bar")

    def _remarks_on_too_few_particles(self, fit: Fit, fitted: Indices) -> Iterator[Remark]:
        if self.axis.along == "h":
            return
        on_staircase = fitted[self.points.staircase[fitted]]
        max_order = self.points.max_order[fitted].min()
        if len(on_staircase):
            yield Remark(
                Kind.STAIRCASE,
                f"Not settled: at {self.axis.describe(on_staircase)}, the particles are further "
                "apart than the noise moves them, so the error is the staircase's own 1/N, as at "
                "the start.",
                advice="Add larger N, until the gaps between particles are below sqrt(2 nu t).",
            )
        elif fit.low > _BEYOND_CHANCE * max_order:
            yield Remark(
                Kind.STAIRCASE,
                f"Not settled: the noise allows no order above {max_order:g}, so an error that "
                "falls faster still hides it, such as the staircase's own 1/N from the start.",
                advice="Add larger N.",
            )

    def _remarks_on_floor(self, fit: Fit, fitted: Indices) -> Iterator[Remark]:
        known_floor = self.points.known_floor[fitted[-1]]
        noticeable = self._noticeable_floor(fitted)
        if self.axis.along == "N" and known_floor > noticeable:
            yield Remark(Kind.FLOOR, f"Allowed for the floor of {known_floor:.2g} that h sets.")
        elif fit.floor > noticeable:
            yield Remark(
                Kind.FLOOR,
                f"Allowed for a floor, as {self.axis.other_parameter} may set one. The fit puts it "
                f"near {fit.floor:.2g}, which is no measurement and can be several times off.",
            )

    def _remarks_on_proved_order(self, fit: Fit) -> Iterator[Remark]:
        if self.points.covered.all() and fit.high < self.axis.proved_order:
            yield Remark(
                Kind.BELOW_PROVED,
                f"Below the proved order, {self.axis.proved_order:g}: the grid may not be "
                "asymptotic yet, or a hypothesis may fail.",
            )


def _no_order(reason: str, advice: str = "") -> Remark:
    return Remark(Kind.NO_ORDER, f"No order: {reason}.", advice)


def _widened_for_drift(fit: Fit, drift: Drift | None) -> tuple[Fit, list[Remark]]:
    """The fit, with an interval that holds the last local order and the one it is heading for."""
    if drift is None:
        return fit, []
    widened = fit.spanning(drift.local_order, drift.local_order + drift.remaining)
    if drift.is_settled and widened.width > fit.width + _WORTH_A_REMARK:
        sentence = "The local orders still drift a little, so the interval was widened."
        return widened, [Remark(Kind.WIDENED, sentence)]
    return widened, []


def _why_not_settled(fit: Fit, drift: Drift | None, count: int) -> str | None:
    """The reason why the asymptotic order may lie outside the interval of `count` points."""
    if drift is not None and not drift.is_settled:
        return "the local orders still drift"
    if not fit.adequate:
        return "the errors do not follow a power law"
    if count < _FEWEST:
        return "two points cannot show whether the order drifts"
    if fit.high == np.inf:
        return "too few points rule out a floor, so there is no upper limit"
    if fit.width > _WIDE or fit.low < 0:
        return "the interval is too wide to show the order"
    return None
