"""The remarks that a table or a plot shows, and the few words that stand for each under a plot."""

from collections.abc import Iterable
from dataclasses import replace

import xarray as xr

from sweep._analysis.checks import concerning, error_remarks
from sweep._cautions import store_remarks
from sweep._present.tables import Listing
from sweep._remarks import Kind, Remark

W1_IN_PLACE_OF_PSI = (
    "The exact W1 is shown in place of the paper's strong estimator, which is over 10% off in "
    "some cells."
)

# A kind that is not here is left out of plots.
IN_BRIEF = {
    Kind.MISLEADING_FLUX: "the flux is not the one that its name suggests",
    Kind.HYPOTHESIS: "the paper's theorems do not cover this problem",
    Kind.SLOW_START: "the optimal start adds a weak error of its own",
    Kind.LIMITATION: "a measurement is less reliable on this problem",
    Kind.OLD_FAULT: "the store holds a fault of a release before 0.2.0",
    Kind.COARSE_REFERENCE: "the reference's own error is not negligible",
    Kind.PSI_IS_OFF: "Ψ is off the exact W1, so use w1",
    Kind.WIDE_BINS: "intervals include bias that the bins cannot see",
    Kind.INCONSISTENT: "an interval failed a check and was widened",
    Kind.NO_SCATTER: "all runs of a cell gave one value",
    Kind.RUNS_ALIKE: "without viscosity all runs are alike",
}


def all_remarks(table: xr.Dataset) -> list[Remark]:
    """The remarks on a table of errors and on the store that it came from, each once."""
    remarks = [*store_remarks(table), *error_remarks(table)]
    return list(dict.fromkeys(remarks))


def remarks_on(table: xr.Dataset, errors: Iterable[str]) -> list[Remark]:
    """The remarks that concern the plots and the orders of any of these errors."""
    return concerning(all_remarks(table), errors)


def remarks_on_columns(table: xr.Dataset, errors: list[str]) -> list[Remark]:
    """The remarks that concern a table of these errors, which gives the weak error by φ."""
    remarks = remarks_on(table, errors)
    if "weak" in errors:
        remarks += [remark for remark in error_remarks(table) if remark.kind is Kind.PHI_IS_OFF]
    return remarks


def without_caution_on_psi(listing: Listing) -> Listing:
    """A listing whose tables do not show Ψ, with the caution on Ψ kept only for its records."""
    on_psi = [remark for remark in listing.remarks if remark.kind is Kind.PSI_IS_OFF]
    others = [remark for remark in listing.remarks if remark not in on_psi]
    return replace(listing, remarks=others, remarks_on_records=on_psi)
