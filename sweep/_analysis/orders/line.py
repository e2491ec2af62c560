"""The order along one line of the grid: which points to fit, and what to say of the fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep._analysis.orders.drift import find_drift
from sweep._analysis.orders.power_law import Fit, PowerLaw
from sweep._analysis.summary import Z95
from sweep._arrays import Array
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ReportedError
from sweep._spec.values import show_step

_FLAT = 0.1  # errors whose slope is below this do not fall at all
_WIDE = 1.0  # an interval wider than this does not show the order
PSI_OFF = 0.03  # the share of W1 by which Ψ may be off without a remark
_FEWEST = 3  # points that can show whether an order drifts
_NOTICEABLE = 0.25  # a floor below this share of the least error does not explain a line's shape
_BEYOND_CHANCE = 1.05  # an interval that starts this factor above a known order is no near miss


class _Points(NamedTuple):
    """One line of the grid. The first seven fields are the variables of `measured`."""

    value: Array
    low: Array
    high: Array
    noisy: Array
    vague: Array
    max_floor: Array
    known_floor: Array
    psi_share: Array  # by which Ψ exceeds W1
    covered: Array  # whether the paper's theorems apply
    noiseless: Array
    staircase: Array  # this and the next are the fields of `Causes`
    max_order: Array

    def spread(self, use: Array) -> Array:
        """The standard error of the logarithm of each of these points."""
        value, low, high = self.value[use], self.low[use], self.high[use]
        return np.log(high / np.where(low > 0, low, value * value / high)) / 2 / Z95


@dataclass(frozen=True)
class Remarks:
    """The remarks on one line, as a single element of an array."""

    items: tuple[Remark, ...]


class Rate(NamedTuple):
    order: float = np.nan
    order_low: float = np.nan
    order_high: float = np.nan
    settled: bool = False
    points: int = 0
    floor: float = np.nan
    note: str = ""
    remarks: Remarks = Remarks(())

    def saying(self, *remarks: Remark) -> "Rate":
        note = " ".join(remark.sentence for remark in remarks)
        return self._replace(note=note, remarks=Remarks(remarks))


def _no_order(why: str) -> Remark:
    return Remark(Kind.NO_ORDER, f"No order: {why}.")


def _spanning(fit: Fit, *orders: float) -> Fit:
    return replace(fit, low=min(fit.low, *orders), high=max(fit.high, *orders))


@dataclass(frozen=True)
class Line:
    """One error along one axis."""

    error: ReportedError
    along: str
    axis: Array  # N, or h
    steps: Array  # along a path, the h of each N
    T: float
    proved: float
    advises_control: bool

    @property
    def x(self) -> Array:
        return self.axis if self.along == "h" else 1 / self.axis

    @property
    def _power(self) -> int:
        """The power in which the error and its floor add."""
        return 1 if self.error.floor == "linear" else 2

    @property
    def _other(self) -> str:
        return "h" if self.along == "N" else "N"

    def _with_linear_floor(self) -> "Line":
        return replace(self, error=replace(self.error, floor="linear"))

    def _spread(self, points: _Points, use: Array) -> Array:
        """The points' own spread, and along a path the effect of rounding h to a divisor of T."""
        h = self.steps[use] / self.T
        if self.along != "path" or np.ptp(np.diff(np.log(h)) / np.diff(np.log(self.x[use]))) < 1e-6:
            return points.spread(use)
        return np.hypot(points.spread(use), h / 2)

    def _names(self, which: Array) -> str:
        shown = map(show_step if self.along == "h" else str, self.axis[which].tolist())
        return f"{self.along.replace('path', 'N')} = {', '.join(shown)}"

    def rate(self, *columns: Array) -> Rate:
        points = _Points(*columns)
        if points.noiseless.any() and self._power == 2:  # only noise adds in quadrature
            return self._with_linear_floor().rate(*columns)
        if (count := int(np.isfinite(points.value).sum())) < 2:
            why = f"there is only one {self.along.replace('path', 'N')}"
            if len(self.axis) > 1:
                why = f"this line of the grid has {('no', 'one')[count]} point"
            return Rate(points=count).saying(_no_order(why))
        remarks = list(self._left_out(points))
        usable = np.flatnonzero(np.isfinite(points.high) & ~points.noisy)
        usable = usable[np.argsort(-self.x[usable])]
        if len(usable) < 2:
            why = "it takes two points that stand clear of the noise"
            return Rate(points=len(usable)).saying(*remarks, _no_order(why))
        beyond_staircase = usable[~points.staircase[usable]]
        if self.along != "h" and _FEWEST <= len(beyond_staircase) < len(usable):
            names = self._names(usable[points.staircase[usable]])
            sentence = f"Left out {names}: the staircase's own error hides the noise's."
            remarks.append(Remark(Kind.LEFT_OUT, sentence))
            usable = beyond_staircase
        if flat := self._on_its_floor(points, usable):
            return Rate(points=len(usable)).saying(*remarks, _no_order(flat))
        fit, used = self._fit(points, usable)
        if len(used) < len(usable):
            sentence = f"Left out {self._names(usable[: -len(used)])}: not yet asymptotic."
            remarks.append(Remark(Kind.LEFT_OUT, sentence))
        if fit.low < _FLAT and fit.high > 1:
            why = f"the errors are on the floor that {self._other} sets, or too noisy"
            if not self._may_have_floor(points, used):
                why = "the errors are too noisy, or do not follow a power law"
            found = Rate(np.nan, fit.low, fit.high, False, len(used), fit.floor)
            return found.saying(*remarks, _no_order(why))
        on_floor = list(self._on_floor(points, fit, used))
        fit, doubts = self._widened(points, fit, usable, used)
        if too_few := self._too_few_particles(points, fit, used):
            # This explains the line's shape, so neither a floor nor a drift is blamed for it.
            found = Rate(fit.order, fit.low, fit.high, False, len(used), fit.floor)
            of_psi = [doubt for doubt in doubts if doubt.kind is Kind.PSI_IS_OFF]
            return found.saying(*remarks, *of_psi, Remark(Kind.STAIRCASE, too_few))
        remarks += on_floor
        settled = not any(doubt.kind is Kind.NOT_SETTLED for doubt in doubts)
        blameless = not any(doubt.kind is Kind.PSI_IS_OFF for doubt in doubts)
        if blameless and points.covered.all() and fit.high < self.proved:
            sentence = (
                f"Below the proved order, {self.proved:g}: the grid may not be asymptotic yet, "
                "or a hypothesis may fail."
            )
            doubts.append(Remark(Kind.BELOW_PROVED, sentence))
        found = Rate(fit.order, fit.low, fit.high, settled, len(used), fit.floor)
        return found.saying(*remarks, *doubts)

    def _left_out(self, points: _Points) -> Iterator[Remark]:
        """The remarks that say why some points cannot be fitted."""
        known, zero = np.isfinite(points.high), points.value == 0
        if zero.any():
            yield Remark(Kind.LEFT_OUT, f"Left out {self._names(zero)}: the error is exactly 0.")
        if (vague := points.vague & ~zero).any():
            why = "the bins cannot resolve the bias"
            yield Remark(Kind.LEFT_OUT, f"Left out {self._names(vague)}: {why}.")
        if (lost := known & points.noisy & ~zero & ~vague).any():
            yield Remark(Kind.LOST_IN_NOISE, f"Left out {self._names(lost)}: on the noise floor.")
            if self.error.name == "weak" and self.advises_control:
                yield Remark(Kind.TRY_CONTROL, "Turn on measure.control.")
        if (lone := np.isfinite(points.value) & ~known).any():
            why = "too few batches for an error bar"
            yield Remark(Kind.LEFT_OUT, f"Left out {self._names(lone)}: {why}.")

    def _too_few_particles(self, points: _Points, fit: Fit, used: Array) -> str:
        """The note for a line that the noise does not govern yet, or "" for any other."""
        if self.along == "h":
            return ""
        if (staircase := points.staircase[used]).any():
            return (
                f"Not settled: at {self._names(used[staircase])}, the particles are further apart "
                "than the noise moves them, so the error is the staircase's own 1/N, as at the "
                "start. Add larger N, until the gaps between particles are below sqrt(2 nu t)."
            )
        max_order = points.max_order[used].min()
        if fit.low > _BEYOND_CHANCE * max_order:
            return (
                f"Not settled: the noise allows no order above {max_order:g}, so an error that "
                "falls faster still hides it, such as the staircase's own 1/N from the start. "
                "Add larger N."
            )
        return ""

    def _may_have_floor(self, points: _Points, use: Array) -> bool:
        """Whether the other parameter can cause enough error to flatten the line."""
        if self.along != "N":
            return True
        return not (points.max_floor[use] < _NOTICEABLE * points.value[use].min()).any()

    def _on_its_floor(self, points: _Points, use: Array) -> str:
        """The reason why the errors show only their floor, or "" if they show more."""
        floor, second = points.known_floor[use[-1]], points.value[use[1]]
        if self.along == "N" and floor**self._power > 0.75 * second**self._power:
            advice = ". Fit weak_N" if self.error.name == "weak" else ""
            return f"the errors are on the floor of {floor:.2g} that h sets{advice}"
        if abs(np.polyfit(np.log(self.x[use]), np.log(points.value[use]), 1)[0]) >= _FLAT:
            return ""
        if self.along == "path":
            return "the errors do not fall along the path"
        if not self._may_have_floor(points, use):
            return "the errors do not fall yet, and h is not the cause. Add larger N"
        return f"the errors do not fall, as on a floor that {self._other} sets"

    def _fit(self, points: _Points, use: Array) -> tuple[Fit, Array]:
        """Drop the coarsest points until the model holds, and return the fit with its points."""
        floor = np.nanmin(np.r_[points.max_floor[use], np.inf])
        floor = {"N": floor, "h": np.inf if floor else 0, "path": 0}[self.along]
        while True:
            # The next term's share at the coarsest point: N^-1/2 or a few h/T, and at most half.
            of_N = np.sqrt(self.x[use[0]]) * (self.along != "h")
            bend = min(0.5, of_N + 3 * self.steps[use[0]] / self.T * (self.along != "N"))
            value = points.value[use]
            law = PowerLaw(
                self.x[use], value, value * self._spread(points, use), floor, bend, self._power
            )
            if (fit := law.fit()).adequate or len(use) <= _FEWEST:
                return fit, use
            use = use[1:]

    def _on_floor(self, points: _Points, fit: Fit, used: Array) -> Iterator[Remark]:
        known = points.known_floor[used[-1]]
        noticeable = _NOTICEABLE * points.value[used].min()
        if self.along == "N" and known > noticeable:
            yield Remark(Kind.FLOOR, f"Allowed for the floor of {known:.2g} that h sets.")
        elif fit.floor > noticeable:
            yield Remark(
                Kind.FLOOR,
                f"Allowed for a floor, as {self._other} may set one. The fit puts it near "
                f"{fit.floor:.2g}, which is no measurement and can be several times off.",
            )

    def _widened(
        self, points: _Points, fit: Fit, usable: Array, used: Array
    ) -> tuple[Fit, list[Remark]]:
        """The fit with an interval that allows for what its model lacks, and remarks on that."""
        remarks, value, q = [], points.value[usable], self._power
        above = np.maximum(1 - (fit.floor / value) ** q, 0.01)  # the share above the floor
        spread = self._spread(points, usable) / above
        drift = find_drift(self.x[usable], value * above ** (1 / q), spread)
        if drift:
            before, fit = fit, _spanning(fit, drift.local, drift.local + drift.left)
            if drift.is_settled and fit.high - fit.low > before.high - before.low + 0.02:
                sentence = "The local orders still drift a little, so the interval was widened."
                remarks.append(Remark(Kind.WIDENED, sentence))
        if q == 2 and fit.floor > points.value[used].min() / 2:
            # A bias that lies where there is little noise, as at a shock, adds to it plainly.
            other, _ = self._with_linear_floor()._fit(points, used)
            fit = _spanning(fit, min(other.high, other.order + 0.05)) if other.adequate else fit
        if (off := np.abs(share := np.nan_to_num(points.psi_share[used])).max()) > PSI_OFF:
            tilt = np.polyfit(np.log(self.x[used]), np.log1p(share), 1)[0]
            fit = _spanning(fit, fit.low - tilt, fit.high - tilt)
            sentence = f"Ψ is up to {off:.0%} from the exact W1 here, which bends the line. Fit w1."
            remarks.append(Remark(Kind.PSI_IS_OFF, sentence))
        doubts = {
            "the local orders still drift": drift and not drift.is_settled,
            "the errors do not follow a power law": not fit.adequate,
            "two points cannot show whether the order drifts": len(used) < _FEWEST,
            "too few points rule out a floor, so there is no upper limit": fit.high == np.inf,
            "the interval is too wide to show the order": (
                fit.high - fit.low > _WIDE or fit.low < 0
            ),
        }
        if why := next((why for why, holds in doubts.items() if holds), None):
            remarks.append(Remark(Kind.NOT_SETTLED, f"Not settled: {why}."))
        return fit, remarks
