"""The language of formulas."""

import math

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import small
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
