"""The analysis warns only of what should change the user's conclusion."""

import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from support import small
from sweep._analysis.checks import error_remarks
from sweep._remarks import Kind

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

N = 100 * 4 ** np.arange(6)


def errors_along_N(error):
    variables = {"strong_error": error, "strong_precision": 0.02 * error, "runs": [1000] * len(N)}
    coords = {"N": N, "h": 0.001, "sigma": 1.0}
    return xr.Dataset({name: ("N", values) for name, values in variables.items()}, coords)


def test_floor_that_was_allowed_for_is_noted_without_a_warning():
    fit = sweep.rates(errors_along_N(np.hypot(N**-0.5, 0.003)))
    assert fit.settled.item()
    assert "Allowed for a floor" in fit.note.item()


@pytest.mark.parametrize(
    ("error", "words"),
    [(N**-0.3, "Below the proved order"), (N**0.0, "No order"), (N[:2] ** -0.5, "Not settled")],
)
def test_doubtful_order_warns_at_the_users_line(error, words):
    padded = np.r_[error, [np.nan] * (len(N) - len(error))]
    with pytest.warns(sweep.SweepWarning, match=words) as caught:
        sweep.rates(errors_along_N(padded))
    assert [warning.filename for warning in caught] == [__file__]


def test_fault_of_the_papers_estimator_is_no_warning_for_another_error(run):
    ds = run(small(N=[3, 6], h=0.25, runs=20, batch_size=10, scheme={"start": ["optimal", "iid"]}))
    with pytest.warns(sweep.SweepWarning, match="strong estimator") as caught:
        sweep.compare(ds, "start", "strong")
    assert {warning.filename for warning in caught} == {__file__}
    assert sweep.compare(ds, "start", "w1").difference.notnull().all()
    assert sweep.local_orders(ds, "w1", "h").error.notnull().all()
    assert sweep.plot.errors(ds, "w1", ax=Figure().subplots()).lines
    assert sweep.plot.cost(ds, "w1", ax=Figure().subplots()).lines


def test_runs_that_are_alike_are_remarked_on_without_a_warning(run):
    model = {"flux": "u^2/2", "initial": {"law": "uniform"}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = sweep.errors(run(small(N=40, h=0.25, sigma2=0, model=model)))
    assert not any("alike" in str(warning.message) for warning in caught)
    assert Kind.RUNS_ALIKE in {remark.kind for remark in error_remarks(table)}
