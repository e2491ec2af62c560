import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import small
from sweep._model.flux.flux import make_flux
from sweep._spec.formulas.expression import Expression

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
        "1/2u",
        "u + " * 260 + "u",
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


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        *((f"1 {dash} u", "1 - u") for dash in "‐‑‒–—−－"),
        ("𝑢⁴ ÷ 2 ⋅ √(u)\u200b", "u ** 4 / 2 * sqrt(u)"),
        ("u²³ + u⁻¹", "u ** 23 + u ** (-1)"),
        ("np.sin(math.pi*u) + numpy.maximum(u, 0)", "sin(pi * u) + max(u, 0)"),
        ("np.power(np.clip(u, 0, 1), 2)", "min(max(u, 0), 1) ** 2"),
        ("np.where((u > 0) & (u ≤ 1), u, 0)", "u if u > 0 and u <= 1 else 0"),
        ("2πu²(1-u)(2-u)/2", "2 * pi * u ** 2 * (1 - u) * (2 - u) / 2"),
        ("1e-3u + 2e^u", "0.001 * u + 2 * e ** u"),
    ],
)
def test_ordinary_notation_has_one_canonical_text(text, canonical):
    assert str(Expression.parse(text, "u")) == canonical == str(Expression.parse(canonical, "u"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/2u", "how far the /"),
        ("e^-2u", r"how far the \^"),
        ("1 000*u", "between `1` and `000`"),
        ("sin u", "needs brackets"),
        ("sin²(u)", "function's power"),
        ("gamma(u)", "unknown function gamma"),
        ("|u|", r"abs\(a\)"),
        ("u if u < 1", "a if condition else b"),
        ("0,5*u", "comma"),
        ("1½u", "symbol '½'"),
        ("(u", "brackets do not match"),
    ],
)
def test_a_refusal_names_the_real_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Expression.parse(text, "u")


@pytest.mark.parametrize(
    "text", ["u<0.5", "0.25<u<=0.75", "u if u<0.5 else 1-u", "not u>0.25 or u==1", "u*(u!=0.5)"]
)
def test_conditions_mean_what_they_do_in_python(text):
    points = [0, 0.25, 0.5, 0.75, 1]
    assert Expression.parse(text, "u")(points).tolist() == [eval(text, {"u": u}) for u in points]


def flux_of(given):
    return make_flux(sweep.Spec(**small(model={"flux": given})).model.flux)


@pytest.mark.parametrize(
    ("flux", "at"),
    [
        ("abs(u-0.3)/(u-0.3)", 0.3),
        ("u*(1-u)*(1.5-0.5*abs(u-0.3)/(u-0.3))/2", 0.3),
        ("abs(u-0.5)/(u-0.5)", 0.5),
        ("sin(9*u) + 1e-7*(u > 0.7123)", 0.7123),
        ("u if u < 0.5 else 1.000001 - u", 0.5),
        ("u + (u > 0)", 0),
        ("u + (u > 1e-6)", 1e-6),
        ("u*(u < 1)", 1),
        ("u + (u == 0.3)", 0.3),
        ("(exp(u)-1)/u + 0.01*(u > 0.004)", 0.004),
        (lambda u: u * u + 1e-6 * (u > 0.3), 0.3),
        (lambda u: np.sign(u - 0.5), 0.5),
        (lambda u: u if u < 0.9 else 1 - u, 0.9),
        (lambda u: u + (u > 0), 0),
        (lambda u: u * (u < 1), 1),
    ],
)
def test_a_jump_is_refused_with_its_place(flux, at):
    with pytest.raises(sweep.InputError, match=rf"jumps by .* near u = {at:g}\. "):
        flux_of(flux)


@pytest.mark.parametrize(
    "flux",
    [
        "u if u < 0.5 else 1 - u",
        "tanh(1000*(u - 0.3))",
        "1e9 + u^2",
        "1e8*log(1 + 1e-8*u)",
        "u^2*sin(1/u)",
        "u^1.01",
        lambda u: abs(u - 0.3),
        lambda u: u**1.1,
        lambda u: np.tanh(300 * (u - 0.3)),
        lambda u: np.float32(u * (1 - u)),
        lambda u: np.interp(u, np.linspace(0, 1, 200), np.cos(np.arange(200))),
    ],
)
def test_corners_steep_fronts_and_rounding_are_not_jumps(flux):
    assert np.isfinite(flux_of(flux).max_speed)


@pytest.mark.parametrize("flux", ["(1-u)*log(1-u) + 50*u", "sqrt(abs(u-0.3)) + 50*u"])
def test_a_slowly_growing_slope_is_unbounded(flux):
    with pytest.raises(sweep.InputError, match="unbounded"):
        flux_of(flux)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("(exp(u)-1)/u", lambda u: mpmath.expm1(u) / u),
        ("(exp(u)-1)/u + u^1.5", lambda u: mpmath.expm1(u) / u + u**1.5),
        ("(1-cos(u))/u^2", lambda u: (1 - mpmath.cos(u)) / u**2),
        ("1/u - 1/(exp(u)-1)", lambda u: 1 / u - 1 / mpmath.expm1(u)),
        ("(1-u)^2*log(1-u)", lambda u: (1 - u) ** 2 * mpmath.log(abs(1 - u))),
        ("u*(1-u)/sin(pi*u)", lambda u: u * (1 - u) / mpmath.sinpi(u)),
        ("(exp(u-0.3)-1)/(u-0.3)", lambda u: mpmath.expm1(u - 0.3) / (u - 0.3)),
        ("(u-0.5)^2*log(abs(u-0.5))", lambda u: (u - 0.5) ** 2 * mpmath.log(abs(u - 0.5))),
        ("where(u == 0.5, 0.25, u^2)", lambda u: u**2),
    ],
)
def test_a_removable_singularity_takes_its_limit(text, exact):
    flux = flux_of(text)
    u = np.add.outer([0, 0.3, 0.5, 1], [0, 1e-13, -1e-8, 1e-8, 1e-5, -1e-3]).ravel().clip(0, 1)
    with mpmath.workdps(120):
        beside = [mpmath.mpf(point) + mpmath.mpf("1e-30") for point in u]
        values = [float(exact(point)) for point in beside]
        slopes = [float(mpmath.diff(exact, point)) for point in beside]
    np.testing.assert_allclose(flux.raw(u), values, atol=1e-9, rtol=0)
    np.testing.assert_allclose(flux.derivative(u) + flux.speed, slopes, atol=1e-6, rtol=0)


def test_a_callable_flux_with_a_removable_singularity_equals_its_formula():
    given = lambda u: (np.exp(u) - 1) / u, "(exp(u) - 1)/u"
    a, b = (sweep.simulate({"model": {"flux": flux}}, 20, 0.5, 1) for flux in given)
    np.testing.assert_allclose(a, b, atol=1e-5)
