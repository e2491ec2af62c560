"""Initial laws that are given by a formula or by a name in SciPy."""

import warnings

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep._model.initial import scipy_laws
from sweep._model.initial.law import make_initial


def start(initial):
    return sweep.simulate({"model": {"flux": "0", "initial": initial}}, 4, 1, 1e-6)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cdf", "said"),
    [
        ("1/(1+exp(-5*x)) + exp(-20*(x-2)^2)", r"falls near x = 2\.1"),
        ("1/(1+exp(-5*x)) - exp(-20*(x+2)^2)", r"falls near x = -2\.1"),
        ("min(x, 1) - exp(-(x-40)^2)", "falls near x = 3[89]"),
        ("2*sin(x)", "falls near"),
        ("1 + tanh(x)", "levels off at 2"),
    ],
)
def test_a_feature_lost_by_clipping_draws_a_warning(cdf, said):
    with pytest.warns(sweep.SweepWarning, match=said):
        start({"cdf": cdf})


@pytest.mark.parametrize(
    ("cdf", "law"),
    [
        ("x", stats.uniform()),
        ("1 - exp(-x)", stats.expon()),
        ("exp(x)/(1 + exp(x))", stats.logistic()),
        ("0 if x < 1 else 1 - x^-3", stats.pareto(3)),
    ],
)
def test_a_ramp_is_clipped_in_silence(cdf, law):
    with warnings.catch_warnings(action="error"):
        x = start({"cdf": cdf})
    np.testing.assert_allclose(x, law.ppf(np.arange(1, 8, 2) / 8), atol=1e-5)


@pytest.mark.parametrize(
    "cdf", ["0.5*(1-tanh(x))", "-sin(pi*x)", "x^2", "exp(-x^2)", "1-x", "x<0", "-x^2", "1/2"]
)
def test_data_that_do_not_rise_are_told_so(cdf):
    with pytest.raises(sweep.InputError, match="must rise from 0 to 1") as refusal:
        start({"cdf": cdf})
    assert "moment" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("norminvgauss", {"a": 1.25, "b": 0.5}),
        ("geninvgauss", {"p": 2.3, "b": 1.5}),
        ("truncnorm", {"a": 0, "b": "inf"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Still tabulating")
def test_awkward_scipy_laws_have_their_mean(name, shapes):
    law = make_initial({"law": name, "loc": 0.0, "scale": 1.0, **shapes})
    exact = getattr(stats, name)(*map(float, shapes.values())).mean()
    assert law.origin + law.profile.mean == pytest.approx(exact, abs=1e-6)


def test_a_slow_law_gives_one_sign_of_life(monkeypatch):
    monkeypatch.setattr(scipy_laws, "PATIENCE", 0)
    with pytest.warns(sweep.SweepWarning, match="Still tabulating the law logistic") as caught:
        start({"law": "logistic", "scale": 1.234})
    assert len(caught) == 1


def test_an_infinite_shape_parameter_is_stored_and_read_back(run):
    model = {"initial": {"law": "truncnorm", "a": 0, "b": float("inf")}}
    spec = {"runs": 1, "grid": {"N": 3, "h": 1, "sigma": 1}, "model": model}
    assert run(spec).done.all()
    median = sweep.reference(spec, 1).quantile(0, 0.5)
    assert median == pytest.approx(0.6744897502, abs=1e-7)
