"""What a reader of a table of errors should be told, judged from the table alone."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from sweep._cautions import failed_hypotheses_of, for_each_variant
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS
from sweep._spec.values import show_step
from sweep._store.description import Description
from sweep._time_axis import timed

# The sentences below quote these three limits.
_FINER_REFERENCE = 10  # An error should be this many times the reference's own.
_PSI_TOLERANCE = 0.1  # Ψ may differ from the exact W1 by this share.
_PHI_TOLERANCE = 0.25  # φ may differ from the estimate from the bins by this share.

_ROUNDING = 1e-12  # A reference whose error is below this is exact but for rounding.

_WEAK_ERRORS = {name for name, error in ERRORS.items() if error.has_interval}
_CHAOS = {"chaos", "chaos_squared"}  # Only their intervals leave out the reference's error.

# Each kind concerns these errors, and one that is not here concerns all of them.
# Plots and fits never use the paper's φ.
_CONCERNS = {
    Kind.SLOW_START: {"weak", "weak_N", "test"},
    Kind.COARSE_REFERENCE: {name for name, error in ERRORS.items() if error.is_w1} | _CHAOS,
    Kind.PSI_IS_OFF: {"strong"},
    Kind.PHI_IS_OFF: set(),
    Kind.WIDE_BINS: _WEAK_ERRORS,
    Kind.INCONSISTENT: _WEAK_ERRORS,
    Kind.NO_SCATTER: {name for name, error in ERRORS.items() if error.dims},
}


def error_remarks(table: xr.Dataset) -> list[Remark]:
    """The remarks on a table of errors, or on any selection that has the variables concerned."""
    if not {"N", "h"} <= set(table.coords):
        return []
    variables_by_check = {
        _on_reference: {"w1_error", "weak_error", "reference_error"},
        _on_psi: {"w1_error", "strong_error"},
        _on_weak: {"weak_error", "weak_binned", "weak_noise"},
        _on_scatter: {"runs"},
        _on_alike: {"runs", "weak_precision", "weak_noise", "weak_high"},
    }
    # The variables share their coordinates. Aligning them by index would take most of the time.
    table = table.drop_indexes(list(table.xindexes))
    remarks: list[Remark] = []
    for check, needed in variables_by_check.items():
        if needed <= set(table):
            remarks.extend(check(table))
    return remarks


def concerning(remarks: Iterable[Remark], errors: Iterable[str]) -> list[Remark]:
    """Those of the remarks that concern the plots and the orders of any of these errors."""
    names = set(errors)
    return [remark for remark in remarks if names & _CONCERNS.get(remark.kind, names)]


def meets_hypotheses(table: xr.Dataset, error: str) -> xr.DataArray:
    """For each variant, whether its flux and its data allow the paper's orders for this error."""
    return for_each_variant(
        table, lambda variant: not concerning(failed_hypotheses_of(variant), [error]), default=True
    )


def psi_share(table: xr.Dataset) -> xr.DataArray:
    """The share of the exact W1 by which the paper's Ψ exceeds it, negative if Ψ is lower."""
    w1 = table.w1_error.where(table.w1_error > 0)
    return table.strong_error / w1 - 1


def strong_or_w1(table: xr.Dataset) -> str:
    """The strong error to show first: the paper's Ψ, or "w1" if Ψ is over 10% off in any cell.

    This judges the errors at T. For another time, give it the result of `at_time`.
    """
    if "w1_error" not in table:
        return "strong"
    if "strong_error" not in table:
        return "w1"
    is_off = abs(psi_share(table)) > _PSI_TOLERANCE
    return "w1" if is_off.any() else "strong"


def is_vague(table: xr.Dataset, name: str) -> xr.DataArray:
    """Whether what the bins cannot see is large beside both a weak error and its noise."""
    seen = np.fmax(table[f"{name}_binned"], table[f"{name}_noise"])
    return table[f"{name}_unseen"] > seen / 2


def are_alike(table: xr.Dataset) -> xr.DataArray:
    """Which cells of a table of errors have no viscosity, and runs that are all alike."""
    has_no_scatter = (table.weak_precision == 0) & (table.weak_noise == 0)
    is_certain = has_no_scatter & table.weak_high.notnull()
    return is_certain & (table.sigma == 0)


def _where(failing: xr.DataArray) -> str:
    """Name the first cell that fails a check, and say how many others do."""
    first = failing[np.unravel_index(failing.values.argmax(), failing.shape)]
    text = f"N = {first.N.item()}, h = {show_step(first.h.item())}"
    viscosity = Description.of(first).viscosity
    if viscosity in first.coords:
        text += f", {viscosity} = {first[viscosity].item():g}"
    others = int(failing.sum()) - 1
    if others:
        text += f" and {others} more"
    return text


def _at_all_times(table: xr.Dataset, name: str) -> xr.DataArray:
    return table.get(timed(name), table[name])


def _on_reference(table: xr.Dataset) -> Iterator[Remark]:
    w1 = _at_all_times(table, "w1_error")
    weak = _at_all_times(table, "weak_error")
    reference = _at_all_times(table, "reference_error")
    is_large = reference > np.minimum(w1, weak) / _FINER_REFERENCE
    # An error of exactly 0 is not in doubt if the reference's own is only rounding.
    is_coarse = is_large & ((w1 > 0) | (reference > _ROUNDING))
    if is_coarse.any():
        largest = reference.where(is_coarse).max()
        yield Remark(
            Kind.COARSE_REFERENCE,
            f"The reference solution's own error, up to {largest:.1e}, is over a tenth of a "
            f"reported error at {_where(is_coarse)}.",
            advice="Compare each error with `reference_error`.",
        )


def _on_psi(table: xr.Dataset) -> Iterator[Remark]:
    share = psi_share(table)
    remedy = "Use w1_error, and `w1` for rates and plots."
    is_above = share > _PSI_TOLERANCE
    if is_above.any():
        yield Remark(
            Kind.PSI_IS_OFF,
            f"The paper's strong estimator is over 10% above the exact W1, by up to "
            f"{share.max():.0%}, at {_where(is_above)}. Its trapezoid rule is crude wherever the "
            "solution bends or crosses the staircase between two particles.",
            advice=remedy,
        )
    is_below = share < -_PSI_TOLERANCE
    if is_below.any():
        yield Remark(
            Kind.PSI_IS_OFF,
            f"The paper's strong estimator is over 10% below W1, by up to {-share.min():.0%}, at "
            f"{_where(is_below)}. It leaves out the tails beyond the outer particles, which matter "
            "at small N and for heavy tails.",
            advice=remedy,
        )


def _on_weak(table: xr.Dataset) -> Iterator[Remark]:
    yield from _on_wide_bins(table, "weak")
    yield from _on_wide_bins(table, "weak_N")
    # With the control, weak_noise is far below the noise in the paper's estimate.
    if "weak_N_error" not in table:
        yield from _on_phi(table)
    if "weak_widened" in table:
        yield from _on_widened(table)


def _on_wide_bins(table: xr.Dataset, name: str) -> Iterator[Remark]:
    if f"{name}_unseen" not in table:
        return
    vague = is_vague(table, name)
    if vague.any():
        yield Remark(
            Kind.WIDE_BINS,
            f"At {_where(vague)}, the bins are wide beside the noise, so bias can cancel "
            f"inside them and {name}_binned may be far too low. The interval from {name}_low "
            f"to {name}_high allows for that.",
        )


def _on_phi(table: xr.Dataset) -> Iterator[Remark]:
    margin = _PHI_TOLERANCE * table.weak_binned + 2 * table.weak_noise
    is_below = table.weak_error < table.weak_binned - margin
    is_above = table.weak_error > table.weak_binned + margin
    is_off = is_below | is_above
    if "weak_unseen" in table:
        # Where the bins are too wide to judge by, φ is blamed only if it is beyond the interval.
        is_beyond = table.weak_error > (1 + _PHI_TOLERANCE) * table.weak_high
        is_off &= ~is_vague(table, "weak") | is_beyond
    if is_off.any():
        yield Remark(
            Kind.PHI_IS_OFF,
            f"The paper's weak estimator is over 25% from weak_binned at {_where(is_off)}. It "
            "samples the bias at K quantiles of the solution, which miss whatever lies where that "
            "has little mass.",
            advice="Use the interval from weak_low to weak_high.",
        )


def _on_widened(table: xr.Dataset) -> Iterator[Remark]:
    is_widened = table.weak_widened > 0
    if is_widened.any():
        yield Remark(
            Kind.INCONSISTENT,
            f"At {_where(is_widened)}, the weak error's interval contradicted the mean W1 or the "
            "triangle inequality with its parts due to h and to N, so it was widened.",
        )


def _on_scatter(table: xr.Dataset) -> Iterator[Remark]:
    for error in ERRORS.values():
        if not error.dims or error.low not in table:
            continue
        has_no_interval = (table.runs > 1) & table[error.low].isnull()
        if has_no_interval.any():
            yield Remark(
                Kind.NO_SCATTER,
                f"At {_where(has_no_interval)}, all the runs gave the same {error.variable}. That "
                "says nothing of its variance, so it has no interval.",
            )


def _on_alike(table: xr.Dataset) -> Iterator[Remark]:
    if "sigma" not in table.coords:
        return
    has_spare_runs = are_alike(table) & (table.runs > 1)
    if has_spare_runs.any():
        yield Remark(
            Kind.RUNS_ALIKE,
            f"At {_where(has_spare_runs)}, there is no noise and all the runs are alike, so one "
            "would do. The weak error equals W1, and the intervals hold only the reference's "
            "error.",
        )
