"""What a reader of a table of errors should be told, judged from the table alone."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep._analysis.alike import are_alike
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS
from sweep._spec.values import show_step
from sweep._time_axis import timed


def _where(failing: xr.DataArray) -> str:
    """Name the first cell that fails a check, and say how many others do."""
    first = failing[np.unravel_index(failing.values.argmax(), failing.shape)]
    others = int(failing.sum()) - 1
    viscosity = "nu" if "nu" in first.coords else "sigma2"
    cell = f"N = {first.N.item()}, h = {show_step(first.h.item())}"
    if viscosity in first.coords:
        cell += f", {viscosity} = {first[viscosity].item():g}"
    return cell + (f" and {others} more" if others else "")


def psi_share(table: xr.Dataset) -> xr.DataArray:
    """The share of the exact W1 by which the paper's Ψ exceeds it, negative if Ψ is lower."""
    return table.strong_error / table.w1_error.where(table.w1_error > 0) - 1


def is_vague(table: xr.Dataset, name: str) -> xr.DataArray:
    """Whether what the bins cannot see is large beside both a weak error and its noise."""
    return table[f"{name}_unseen"] > np.fmax(table[f"{name}_binned"], table[f"{name}_noise"]) / 2


def _on_reference(table: xr.Dataset) -> Iterator[Remark]:
    names = "w1_error", "weak_error", "reference_error"
    w1, weak, theirs = (table.get(timed(name), table[name]) for name in names)
    # An error of exactly 0 is not in doubt if the reference's own is only rounding.
    if (coarse := (theirs > np.minimum(w1, weak) / 10) & ((w1 > 0) | (theirs > 1e-12))).any():
        yield Remark(
            Kind.COARSE_REFERENCE,
            f"The reference solution's own error, up to {theirs.where(coarse).max():.1e}, is over "
            f"a tenth of a reported error at {_where(coarse)}. Compare each error with "
            "`reference_error`.",
        )


def _on_psi(table: xr.Dataset) -> Iterator[Remark]:
    share, remedy = psi_share(table), "Use w1_error, and `w1` for rates and plots."
    if (above := share > 0.1).any():
        yield Remark(
            Kind.PSI_IS_OFF,
            f"The paper's strong estimator is over 10% above the exact W1, by up to "
            f"{share.max():.0%}, at {_where(above)}. Its trapezoid rule is crude wherever the "
            f"solution bends or crosses the staircase between two particles. {remedy}",
        )
    if (below := share < -0.1).any():
        yield Remark(
            Kind.PSI_IS_OFF,
            f"The paper's strong estimator is over 10% below W1, by up to {-share.min():.0%}, at "
            f"{_where(below)}. It leaves out the tails beyond the outer particles, which matter at "
            f"small N and for heavy tails. {remedy}",
        )


def _on_weak(table: xr.Dataset) -> Iterator[Remark]:
    for name in "weak", "weak_N":
        if f"{name}_unseen" in table and (vague := is_vague(table, name)).any():
            yield Remark(
                Kind.WIDE_BINS,
                f"At {_where(vague)}, the bins are wide beside the noise, so bias can cancel "
                f"inside them and {name}_binned may be far too low. The interval from {name}_low "
                f"to {name}_high allows for that.",
            )
    # With the control, weak_noise is far below the noise in the paper's estimate.
    margin = table.weak_binned / 4 + 2 * table.weak_noise
    low, high = table.weak_binned - margin, table.weak_binned + margin
    off = (table.weak_error < low) | (table.weak_error > high)
    if "weak_unseen" in table:
        off &= ~is_vague(table, "weak") | (table.weak_error > 1.25 * table.weak_high)
    if "weak_N_error" not in table and off.any():
        yield Remark(
            Kind.PHI_IS_OFF,
            f"The paper's weak estimator is over 25% from weak_binned at {_where(off)}. It samples "
            "the bias at K quantiles of the solution, which miss whatever lies where that has "
            "little mass. Use the interval from weak_low to weak_high.",
        )
    if "weak_widened" in table and (widened := table.weak_widened > 0).any():
        yield Remark(
            Kind.INCONSISTENT,
            f"At {_where(widened)}, the weak error's interval contradicted the mean W1 or the "
            "triangle inequality with its parts due to h and to N, so it was widened.",
        )


def _on_scatter(table: xr.Dataset) -> Iterator[Remark]:
    for error in ERRORS.values():
        if error.dims and error.low in table:
            alike = (table.runs > 1) & table[error.low].isnull()
            if alike.any():
                yield Remark(
                    Kind.NO_SCATTER,
                    f"At {_where(alike)}, all the runs gave the same {error.variable}. That says "
                    "nothing of its variance, so it has no interval.",
                )


def _on_alike(table: xr.Dataset) -> Iterator[Remark]:
    if "sigma" in table.coords and (alike := are_alike(table) & (table.runs > 1)).any():
        yield Remark(
            Kind.RUNS_ALIKE,
            f"At {_where(alike)}, there is no noise and all the runs are alike, so one would do. "
            "The weak error equals W1, and the intervals hold only the reference's error.",
        )


def error_remarks(table: xr.Dataset) -> list[Remark]:
    """The remarks on a table of errors, or on any selection that has the variables concerned."""
    checks = {
        _on_reference: {"w1_error", "weak_error", "reference_error"},
        _on_psi: {"w1_error", "strong_error"},
        _on_weak: {"weak_error", "weak_binned", "weak_noise"},
        _on_scatter: {"runs"},
        _on_alike: {"runs", "weak_precision", "weak_noise", "weak_high"},
    }
    if not {"N", "h"} <= set(table.coords):
        return []
    return [
        found for check, needs in checks.items() if needs <= set(table) for found in check(table)
    ]
