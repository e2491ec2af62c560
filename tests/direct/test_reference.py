import mpmath
import numpy as np
import pytest

import sweep

LEVELS = [1e-12, 1e-4, 0.01, 0.3, 0.5, 0.9, 1 - 1e-4]


def papers_formula(sigma2, t, x):
    """As printed, with enough digits that it neither overflows nor cancels."""
    with mpmath.workdps(60):
        x, s = mpmath.mpf(x), mpmath.sqrt(mpmath.mpf(sigma2) * t)
        left = mpmath.ncdf((t - x) / s)
        right = mpmath.exp((2 * x - t) / (2 * mpmath.mpf(sigma2))) * mpmath.ncdf(x / s)
        return float(right / (left + right))


@pytest.mark.parametrize(
    ("sigma2", "x", "F"),
    [(0.2, 0, 0.03991029066285), (0.2, 0.25, 0.17626103182016), (0.002, 0.49, 0.0066928509242849)],
)
def test_burgers_has_its_known_values(sigma2, x, F):
    assert sweep.reference({}, np.sqrt(sigma2)).cdf(1, x) == pytest.approx(F, rel=1e-12, abs=0)


@pytest.mark.parametrize("sigma2", [1e-6, 1e-4, 0.002, 0.2, 20, 1e3])
@pytest.mark.parametrize("t", [0.01, 1])
def test_cdf_and_quantiles_are_accurate_for_every_sigma(sigma2, t):
    ref = sweep.reference({}, np.sqrt(sigma2))
    x = ref.quantile(t, LEVELS)
    exact = [papers_formula(sigma2, t, point) for point in x]
    np.testing.assert_allclose(ref.cdf(t, x), exact, rtol=1e-9)
    np.testing.assert_allclose(exact, LEVELS, rtol=1e-8)
    assert ref.error(t) < 1e-7 * (x[-1] - x[1])


def test_time_zero_is_the_step_and_arguments_broadcast():
    ref = sweep.reference({}, 0.5)
    assert ref.cdf(0, [-1e-9, 0, np.inf]).tolist() == [0, 1, 1]
    assert ref.quantile(0, 0.3) == 0
    assert ref.quantile(1, [0, 1]).tolist() == [-np.inf, np.inf]
    np.testing.assert_allclose(ref.cdf([[1], [2]], [[0.5], [1.0]]), [[0.5], [0.5]])


def test_negative_times_and_levels_outside_the_interval_are_refused():
    ref = sweep.reference({}, 0.5)
    with pytest.raises(sweep.InputError, match="time"):
        ref.cdf(-1, 0)
    with pytest.raises(sweep.InputError, match="between 0 and 1"):
        ref.quantile(1, 1.5)


def test_periodic_data_repeats_along_the_line_and_has_no_limit():
    model = {"flux": "linear", "initial": {"u": "2 + sin(pi*x)"}, "period": [3, 5]}
    ref, t, x = (
        sweep.reference({"model": model}, 0.5),
        np.c_[[0, 0.3]],
        np.r_[-7.3, 3, 4.6, 5, 99.1],
    )
    exact = 2 + np.exp(-0.125 * np.pi**2 * t) * np.sin(np.pi * (x - t))
    np.testing.assert_allclose(ref.solution(t, x), exact, atol=1e-5)
    assert np.isnan(ref.solution(t, [-np.inf, np.inf, np.nan])).all()


def test_signed_data_has_its_limits_and_no_law():
    model = {"flux": "u^2/2", "initial": {"u": "1 if x < 0 else 3 if x < 1 else 2"}}
    ref = sweep.reference({"model": model}, 0.5)
    far = ref.solution([[0], [1]], [-np.inf, -1e6, 1e6, np.inf])
    np.testing.assert_allclose(far, [[1, 1, 2, 2]] * 2)
    for name in "cdf", "quantile":
        with pytest.raises(sweep.InputError, match=f"{name} needs.*solution"):
            getattr(ref, name)(1, 0.5)


def test_a_fan_without_viscosity_has_a_right_end():
    fan = sweep.reference({"model": {"flux": "u^2/2"}}, sigma=0)
    assert fan.quantile(2, [0.25, 1]) == pytest.approx([0.5, 2], abs=1e-6)
    assert fan.cdf(2, [-1, 0.5, 3]) == pytest.approx([0, 0.25, 1], abs=1e-6)
