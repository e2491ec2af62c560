"""The order along one line of the grid: which points to fit, and what to say of the fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._analysis.power_law import Fit, PowerLaw
from sweep._analysis.summary import Z95
from sweep._arrays import Array
from sweep._spec.reported import ReportedError
from sweep._spec.values import show_step


class _Points(NamedTuple):
    """One line of the grid. The first six are those of `measured`."""

    value: Array
    low: Array
    high: Array
    noisy: Array
    max_floor: Array
    known_floor: Array
    tails: Array  # the share of W1 that Ψ leaves out
    covered: Array  # whether the paper's theorems apply


@dataclass(frozen=True)
class Line:
    """One error along one axis."""

    error: ReportedError
    along: str
    axis: Array  # N, or h
    steps: Array  # along a path, the h of each N
    T: float
    proved: float
    advice: str  # for points that are lost in noise

    @property
    def x(self) -> Array:
        return self.axis if self.along == "h" else 1 / self.axis

    def _names(self, which: Array) -> str:
        shown = map(show_step if self.along == "h" else str, self.axis[which].tolist())
        return f"{self.along.replace('path', 'N')} = {', '.join(shown)}"

    def rate(self, *columns: Array) -> tuple[float, float, float, int, float, str]:
        """The order, its interval, the number of points used, the floor, and a note."""
        points = _Points(*columns)
        if (count := int(np.isfinite(points.value).sum())) < 2:
            note = f"No order: there is only one {self.along.replace('path', 'N')}."
            if len(self.axis) > 1:
                note = f"No order: this line of the grid has {('no', 'one')[count]} point."
            return np.nan, np.nan, np.nan, count, np.nan, note
        usable, notes = self._usable(points)
        if len(usable) < 2:
            notes.append("No order: it takes two points that stand clear of the noise.")
            return np.nan, np.nan, np.nan, len(usable), np.nan, " ".join(notes)
        fit, used = self._fit(points, usable)
        if len(used) < len(usable):
            notes.append(f"Left out {self._names(usable[: -len(used)])}: not yet asymptotic.")
        order = np.nan if _says_nothing(fit) else fit.order
        notes += self._cautions(points, fit, used)
        return order, fit.low, fit.high, len(used), fit.floor, " ".join(notes)

    def _usable(self, points: _Points) -> tuple[Array, list[str]]:
        """The points that can be fitted, coarsest first, and why the others cannot."""
        known, notes = np.isfinite(points.high), []
        if (zero := points.value == 0).any():
            notes.append(f"Left out {self._names(zero)}: the error is exactly 0.")
        if (lost := known & points.noisy & ~zero).any():
            notes.append(f"Left out {self._names(lost)}: on the noise floor.")
            notes += [self.advice] if self.advice else []
        if (lone := np.isfinite(points.value) & ~known).any():
            notes.append(f"Left out {self._names(lone)}: too few batches for an error bar.")
        usable = np.flatnonzero(known & ~points.noisy)
        return usable[np.argsort(-self.x[usable])], notes

    def _fit(self, points: _Points, use: Array) -> tuple[Fit, Array]:
        """Drop the coarsest points until the model holds, and return the fit with its points."""
        floor = np.nanmin(np.r_[points.max_floor[use], np.inf])
        floor = {"N": floor, "h": np.inf if floor else 0, "path": 0}[self.along]
        spread, q = (points.high - points.low) / 2 / Z95, 1 if self.error.floor == "linear" else 2
        while True:
            # The next term's share at the coarsest point: N^-1/2 or a few h/T, and at most half.
            of_N = np.sqrt(self.x[use[0]]) * (self.along != "h")
            bend = min(0.5, of_N + 3 * self.steps[use[0]] / self.T * (self.along != "N"))
            fit = PowerLaw(self.x[use], points.value[use], spread[use], floor, bend, q).fit()
            if fit.adequate or len(use) <= 3:
                return fit, use
            use = use[1:]

    def _cautions(self, points: _Points, fit: Fit, used: Array) -> Iterator[str]:
        if not fit.adequate:
            yield "The errors do not follow a power law, so the interval was widened."
        other, noticeable = "h" if self.along == "N" else "N", points.value[used].min() / 4
        if _says_nothing(fit):
            yield f"No order: the errors are on the floor that {other} sets, or too noisy."
        elif self.along == "N" and points.known_floor[used[-1]] > noticeable:
            yield f"Allowed for the floor of {points.known_floor[used[-1]]:.2g} that h sets."
        elif fit.floor > noticeable:
            yield (
                f"Allowed for a floor, as {other} may set one. The fit puts it near "
                f"{fit.floor:.2g}, which is no measurement and can be several times off."
            )
        elif fit.high == np.inf:
            yield "Too few points to rule out a floor, so there is no upper limit."
        if (share := np.nanmax(np.r_[points.tails[used], 0])) > 0.03:
            yield f"Ψ leaves out the tails, which hold up to {share:.0%} of W1 here. Fit w1."
        elif points.covered.all() and fit.high < self.proved:
            yield (
                f"Below the proved order, {self.proved:g}: the grid may not be asymptotic yet, "
                "or a hypothesis may fail."
            )


def _says_nothing(fit: Fit) -> bool:
    return fit.low < 0.1 and fit.high > 1
