"""Which remarks concern which error, and the few words that stand for each in a legend."""

from collections.abc import Iterable

import xarray as xr

from sweep._analysis.checks import error_remarks
from sweep._cautions import store_remarks
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS

# A kind that is not here is left out of legends.
IN_BRIEF = {
    Kind.MISLEADING_FLUX: "the flux is not the one that its name suggests",
    Kind.HYPOTHESIS: "the paper's theorems do not cover this problem",
    Kind.LIMITATION: "a measurement is less reliable on this problem",
    Kind.OLD_FAULT: "the store holds a fault of an earlier release",
    Kind.COARSE_REFERENCE: "the reference's own error is not negligible",
    Kind.PSI_IS_OFF: "Ψ is off the exact W1, so use w1",
    Kind.WIDE_BINS: "intervals include bias that the bins cannot see",
    Kind.INCONSISTENT: "an interval failed a check and was widened",
    Kind.NO_SCATTER: "all runs of a cell gave one value",
    Kind.RUNS_ALIKE: "without viscosity all runs are alike",
}

_WEAK_ERRORS = {name for name, error in ERRORS.items() if error.has_interval}

# Each kind concerns these errors, and one that is not here concerns all of them.
# Plots and fits never use the paper's φ.
_CONCERNS = {
    Kind.COARSE_REFERENCE: {name for name, error in ERRORS.items() if error.is_w1},
    Kind.PSI_IS_OFF: {"strong"},
    Kind.PHI_IS_OFF: set(),
    Kind.WIDE_BINS: _WEAK_ERRORS,
    Kind.INCONSISTENT: _WEAK_ERRORS,
    Kind.NO_SCATTER: {name for name, error in ERRORS.items() if error.dims},
}


def all_remarks(table: xr.Dataset) -> list[Remark]:
    """The remarks on a table of errors and on the store that it came from, each once."""
    remarks = [*store_remarks(table), *error_remarks(table)]
    return list(dict.fromkeys(remarks))


def remarks_on(table: xr.Dataset, errors: Iterable[str]) -> list[Remark]:
    """The remarks that concern the plots and the orders of any of these errors."""
    names = set(errors)
    remarks = []
    for remark in all_remarks(table):
        concerned = _CONCERNS.get(remark.kind, names)
        if names & concerned:
            remarks.append(remark)
    return remarks
