"""A user's flux: its jumps, its slope and its removable singularities."""

import mpmath
import numpy as np
import pytest

import sweep
from support import small
from sweep._model.flux.flux import make_flux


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
