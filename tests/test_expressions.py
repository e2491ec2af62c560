import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import small
from sweep._spec.expression import Expression

PAIRS = [
    ("u^2 / (u^2 + (1-u)^2)", lambda u: u**2 / (u**2 + (1 - u) ** 2)),
    ("-u^2^1.5 + 2^u", lambda u: -(u**2**1.5) + 2**u),
    ("U² − ln(u)·sqrt(u)", lambda u: u**2 - mpmath.log(u) * mpmath.sqrt(u)),
    ("sin(pi*u) * cos(u) + tan(u)", lambda u: mpmath.sinpi(u) * mpmath.cos(u) + mpmath.tan(u)),
    ("sinh(u)/cosh(2*u)+tanh(u)", lambda u: mpmath.sinh(u) / mpmath.cosh(2 * u) + mpmath.tanh(u)),
    ("erf(u) * atan(exp(-u))", lambda u: mpmath.erf(u) * mpmath.atan(mpmath.exp(-u))),
    ("abs(u-2) * max(u, 3*u) + min(u, 7)", lambda u: (2 - u) * 3 * u + u),
]


@given(st.sampled_from(PAIRS), st.floats(0.01, 0.99))
def test_values_and_derivatives_agree_with_mpmath(pair, u):
    formula = Expression.parse(pair[0], "u")
    assert formula(u) == pytest.approx(float(pair[1](mpmath.mpf(u))), abs=1e-13)
    assert formula.derivative(u) == pytest.approx(float(mpmath.diff(pair[1], u)), abs=1e-11)
    assert Expression.parse(str(formula), "u")(u) == formula(u)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').mkdir('made')",
        "open('made', 'w')",
        "u.real",
        "[u for u in (1,)]",
        "lambda: u",
        "u if u else 1",
        "'u'",
        "1j * u",
        "sin(u, u)",
        "x^2",
        "2u",
        "u + " * 200 + "u",
        "-" * 499 + "u; 1",
    ],
)
def test_what_is_not_mathematics_is_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.InputError, match=r"model\.flux"):
        sweep.Spec(**small(model={"flux": text}))
    assert not list(tmp_path.iterdir())


def test_a_tower_of_powers_overflows_at_once():
    assert Expression.parse("9^9^9^9^9")(0) == math.inf


@pytest.mark.parametrize("flux", ["sqrt(u)", "1/(u - 0.3)", "log(u - 0.5)", "u*log(u)"])
def test_a_flux_with_no_finite_slope_is_refused(flux):
    with pytest.raises(sweep.InputError, match=r"not finite|unbounded"):
        sweep.simulate({"model": {"flux": flux}}, 5, 1, 1)


@pytest.mark.parametrize("flux", ["u^1.5", "u^2*log(u)", "u*sqrt(u)", "abs(u-0.5)^1.5"])
@pytest.mark.parametrize("drift", ["average", "pointwise"])
def test_rough_fluxes_run_with_every_drift(flux, drift):
    spec = {"model": {"flux": flux}, "scheme": {"drift": drift, "rank_base": 0}}
    x = sweep.simulate(spec, 8, 0.5, 1)
    assert np.isfinite(x).sum() == 8
