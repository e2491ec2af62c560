"""Problems that the paper's theorems do not cover are named as such."""

import warnings

import pytest

import sweep
from experiments import experiment_of
from support import small
from sweep._cautions import problem_remarks
from sweep._model.numerics import CURRENT

IID = {"start": "iid"}
pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


@pytest.mark.parametrize(
    ("model", "scheme", "said"),
    [
        ({"flux": "u^1.5"}, {}, "not Lipschitz"),
        ({"flux": "abs(u - 0.4)"}, {}, "need a C1 flux"),
        ({"initial": {"law": "t", "df": 1.5}}, IID, "no second moment"),
        ({"initial": {"law": "norm"}}, {}, "unbounded"),
        ({"initial": {"law": "norm"}}, IID, None),
        ({"flux": "buckley-leverett", "initial": {"law": "beta", "a": 2, "b": 3}}, {}, None),
        ({"flux": lambda u: u**3}, {}, None),
    ],
)
def test_failed_hypotheses_are_named(model, scheme, said):
    notes = problem_remarks(sweep.Spec(**small(model=model, scheme=scheme)), CURRENT)
    assert len(notes) == (1 if said else 0)
    assert all(said in note.sentence for note in notes)


def test_a_run_warns_of_failed_hypotheses_and_errors_of_a_coarse_reference(run):
    with pytest.warns(sweep.SweepWarning, match="unbounded"):
        ds = run(small(model={"initial": {"law": "norm"}}))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The reference solution's own error")
        sweep.errors(ds)
    with pytest.warns(sweep.SweepWarning, match="over a tenth"):
        sweep.errors(ds.assign(reference_error=ds.reference_error + 0.05))


def test_the_papers_estimators_are_flagged_across_a_gap(run):
    model = {"flux": "linear", "initial": {"atoms": [0, 5000], "weights": [0.3, 0.7]}}
    ds = run(small(N=100, h=1, runs=40, model=model))
    with pytest.warns(sweep.SweepWarning) as caught:
        sweep.errors(ds)
    said = " ".join(str(warning.message) for warning in caught)
    assert "The paper's strong estimator is over 10% above" in said
    assert "The paper's weak estimator" in said


@pytest.mark.parametrize(
    ("function", "doubtful"),
    [("x^4", True), ("1/x", True), ("x^2", False), ("max(x - 3, 0)", False)],
)
@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_test_function_with_no_mean_is_flagged(function, doubtful):
    model, measure = {"initial": {"law": "t", "df": 3}}, {"test_functions": {"f": function}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        experiment_of(small(sigma2=0.25, model=model, measure=measure))
    assert any("may not exist" in str(warning.message) for warning in caught) == doubtful
