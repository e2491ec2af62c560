"""The language of formulas."""

import math
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import small
from sweep._model.flux.diffusion import diffusion_of
from sweep._model.flux.flux import make_flux
from sweep._model.numerics import CURRENT
from sweep._spec.formulas.expression import Expression

PAIRS = [
    ("u^2 / (u^2 + (1-u)^2)", lambda u: u**2 / (u**2 + (1 - u) ** 2)),
    ("-u^2^1.5 + 2^u", lambda u: -(u**2**1.5) + 2**u),
    ("U² − ln(u)·sqrt(u)", lambda u: u**2 - mpmath.log(u) * mpmath.sqrt(u)),
    ("sin(pi*u) * cos(u) + tan(u)", lambda u: mpmath.sinpi(u) * mpmath.cos(u) + mpmath.tan(u)),
    ("sinh(u)/cosh(2*u)+tanh(u)", lambda u: mpmath.sinh(u) / mpmath.cosh(2 * u) + mpmath.tanh(u)),
    ("erf(u) * atan(exp(-u))", lambda u: mpmath.erf(u) * mpmath.atan(mpmath.exp(-u))),
    ("abs(u-2) * max(u, 3*u) + min(u, 7)", lambda u: (2 - u) * 3 * u + u),
    ("erfc(u) + log10(u) * log2(u)", lambda u: mpmath.erfc(u) + mpmath.log10(u) * mpmath.log(u, 2)),
    ("(u + 7) % (3 + u/4) + floor(u - 2) * u", lambda u: u + 7 - 2 * (3 + u / 4) - 2 * u),
    ("u * heaviside(u) + heaviside(-u, 1) + ceil(u)", lambda u: u + 1),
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
        ("torch.sin(jnp.pi*u) + torch.special.erfc(u)", "sin(pi * u) + erfc(u)"),
        ("u.^2./(1 + u).*exp(-u .^ 2)", "u ** 2.0 / (1 + u) * exp(-u ** 2)"),
        ("2.^u + 1./u + 2.*u.*.5 + 1e-3.*u", "2.0 ** u + 1.0 / u + 2.0 * u * 0.5 + 0.001 * u"),
        ("np.mod(u + 1, 2) * Heaviside(u)", "(u + 1) % 2 * heaviside(u)"),
        ("np.logical_or(u < 0, logical_and(u > 1, u < 2))", "u < 0 or (u > 1 and u < 2)"),
        ("np.logical_not(u < 0) * sech(u)^2", "(not u < 0) * (1 / cosh(u)) ** 2"),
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
        ("u % 2pi", "how far the %"),
        ("2.^u.^2", "MATLAB reads from the left"),
        ("u.^2.^3", "MATLAB reads from the left"),
        ("heaviside(u, 0, 1)", "takes 1 or 2"),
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


RECIPROCALS = ["sec", "csc", "cot", "sech", "csch", "coth"]
INVERSES = [f"a{name}" for name in (*RECIPROCALS, "sin", "cos", "sinh", "cosh", "tanh")]


@pytest.mark.parametrize("name", RECIPROCALS + INVERSES)
def test_reciprocal_and_inverse_functions_agree_with_mpmath(name):
    u = 1.7 if name in ("acosh", "asec", "acsc", "acoth") else 0.3
    exact = getattr(mpmath, name)
    for spelt in name, re.sub("^a", "arc", name):
        formula = Expression.parse(f"{spelt}(u)", "u")
        assert formula(u) == pytest.approx(float(exact(u)), rel=1e-14)
        assert formula.derivative(u) == pytest.approx(float(mpmath.diff(exact, u)), rel=1e-13)


def test_steps_jump_exactly_where_numpy_has_them_jump():
    x = np.array([-1.5, -1, 0, 1 - 2e-16, 1, 1 + 3e-16, 2.5])
    for text in "floor(x)", "ceil(x)", "mod(x, 1)", "mod(x, -2)", "heaviside(x, 0.25)":
        assert (Expression.parse(text, "x")(x) == eval(f"np.{text}")).all()
    assert Expression.parse("heaviside(x)", "x")([-1, 0, 1]).tolist() == [0, 0.5, 1]
    assert Expression.parse("floor(N^(1/3))", "n")(1000) == 10


@pytest.mark.parametrize("flux", ["u + heaviside(u - 0.3)", "u % 0.3", "floor(u / 0.3)"])
def test_a_flux_with_a_step_is_refused(flux):
    with pytest.raises(sweep.InputError, match=r"jumps by about .* near u = 0\.[369]\."):
        make_flux(flux)


@pytest.mark.parametrize(
    ("flux", "plain"),
    [
        ("(u - 0.5) * heaviside(u - 0.5)", "max(u - 0.5, 0)"),
        ("abs((u + 0.25) % 1 - 0.5)", "min(abs(u - 0.25), 1.25 - u)"),
    ],
)
def test_a_flux_whose_steps_cancel_has_only_corners(flux, plain):
    u = np.linspace(0, 1, 30)
    assert make_flux(flux).has_corner
    assert make_flux(flux).derivative(u) == pytest.approx(make_flux(plain).derivative(u))


@pytest.mark.parametrize("flux", ["u % 1", "u + ceil(u)", "u + heaviside(u)"])
def test_a_flux_with_a_step_at_an_end_is_refused(flux):
    with pytest.raises(sweep.InputError, match="jumps"):
        make_flux(flux)


def test_a_diffusion_with_steps_has_the_right_integral():
    model = sweep.Spec(
        **small(model={"diffusion": "1 + floor(u / 0.3) + heaviside(u - 0.7)"})
    ).model
    exact = 1 + (0.7 + 0.4 + 0.1) + 0.3
    assert diffusion_of(model, CURRENT).integral(np.ones(1)) == pytest.approx(exact, rel=1e-9)


def test_a_parameter_hides_a_newer_function_of_its_name():
    model = {
        "flux": "sec(1 - u) * erfc + mod*u.^2",
        "parameters": {"sec": 1, "erfc": 2, "mod": 3},
    }
    assert sweep.Spec(**small(model=model)).model.flux == "sec * (1 - u) * erfc + mod * u ** 2"
    with pytest.raises(ValueError, match="Rename the parameter"):
        Expression.parse("asinh * arcsinh(u)", "u", ["asinh"])
