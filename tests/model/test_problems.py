"""Sweeps of other fluxes and laws."""

import math
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from support import ROOT, assert_same, small, write_toml
from sweep._store.sharing.merge import merge

UNIFORM = {"law": "uniform", "loc": 0, "scale": 2}
IID = {"start": "iid"}
pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


@pytest.mark.parametrize(("flux", "speed"), [("buckley-leverett", 1), ("sin(5*u)", np.sin(5))])
def test_the_mean_particle_moves_at_the_fluxs_mean_speed(flux, speed):
    spec, N = {"model": {"flux": flux, "initial": UNIFORM, "T": 2}}, 16
    moved = sweep.simulate(spec, N, 0.25, 0.5, range(10000)).mean(axis=1) - 1
    z = (moved - 2 * speed) / np.sqrt(0.25 * 2 / N)
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)


@pytest.mark.parametrize(
    "initial",
    ["dirac", {"law": "t", "df": 3}, {"atoms": [0, 50], "weights": [0.3, 0.7]}],
)
@pytest.mark.slow
def test_linear_flux_has_no_weak_error(run, initial):
    spec = small(N=10, h=0.5, runs=20000, batch_size=1000, measure={"times": 0}, scheme=IID)
    found = sweep.errors(run(spec | {"model": {"flux": "3*u", "initial": initial}}))
    assert (found.weak_low_t == 0).all()
    assert found.weak_binned < 3 * found.weak_noise < 0.05 * found.w1_error


@pytest.mark.parametrize(
    ("here", "far"),
    [
        ({"atoms": [0, 1]}, {"atoms": [1e9, 1e9 + 1]}),
        ({"law": "norm"}, {"law": "norm", "loc": -1e12}),
        ({"cdf": "1/(1 + exp(-x))"}, {"cdf": "1/(1 + exp(1e4 - x))"}),
    ],
)
@pytest.mark.slow
def test_shifting_the_initial_law_changes_no_error(run, here, far):
    a, b = (sweep.errors(run(small(model={"initial": m}), str(m))) for m in (here, far))
    names = ["strong_error", "w1_error", "weak_error", "weak_high", "l2_error", "cdf_error"]
    assert (a[names].to_array() > 0).all()
    xr.testing.assert_allclose(a[names], b[names], rtol=1e-5)


def test_tiny_noise_on_a_wide_law_is_not_rounded_away():
    spec = {"model": {"flux": "0*u", "initial": {"atoms": [0, 1000]}}}
    z = sweep.simulate(spec, 2, 0.01, 1e-6, range(4000))[:, 1] - 1000
    assert stats.kstest(z / 1e-6, "norm").pvalue > 1e-3


def test_a_long_horizon_keeps_the_error_of_a_linear_flux(run):
    """W1 is then the distance of an iid normal sample, whose mean is known."""
    T, N = 1e6, 100
    spec = small(N=N, h=T / 50, runs=2000, batch_size=200, model={"flux": "1000*u", "T": T})
    found, z = sweep.errors(run(spec)), np.linspace(-7, 7, 2001)
    k, p = np.arange(N + 1)[:, None], stats.norm.cdf(z)
    mean_gap = (stats.binom.pmf(k, N, p) * abs(k / N - p)).sum(axis=0)
    scale = np.sqrt(0.2 * T)
    assert abs(found.w1_error - scale * np.trapezoid(mean_gap, z)) < 2 * found.w1_precision
    assert abs(found.l2_error - scale / np.sqrt(np.pi) / N) < 2 * found.l2_precision
    assert abs(found.cdf_error - mean_gap.max()) < 2 * found.cdf_precision


def test_the_optimal_start_has_its_exact_initial_error(run):
    spec = small(N=[3, 100000], h=1, runs=4, model={"initial": UNIFORM}, measure={"times": [0]})
    found = sweep.errors(run(spec)).sel(t=0).squeeze()
    for name in "w1_error_t", "weak_error_t", "weak_low_t":
        np.testing.assert_allclose(found[name], 2 / (4 * found.N), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_callable_flux_equals_its_formula_and_resumes_without_its_code(run, client, tmp_path):
    ds = run(small(model={"flux": lambda u: math.sin(u) * u}))
    formula = run(small(model={"flux": "sin(u) * u"}), "formula")
    np.testing.assert_allclose(ds.w1, formula.w1, atol=1e-6, equal_nan=False)
    before = ds.compute()
    shutil.rmtree(tmp_path / "store/psi")
    assert_same(sweep.resume(tmp_path / "store", client, progress=False), before)
    with pytest.raises(sweep.InputError, match=r"model\.flux"):
        run(small(model={"flux": lambda u: u**3}))


def test_the_store_keeps_a_data_file_and_the_reference(run, client, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/x.csv").write_text("x\n1\n0\n1\n1\n")
    file = write_toml(tmp_path / "study/s.toml", small(model={"initial": {"sample": "x.csv"}}))
    ds = run(file).compute()
    atoms = run(small(model={"initial": {"atoms": [0, 1], "weights": ["1/4", 0.75]}}), "atoms")
    xr.testing.assert_equal(ds, atoms)
    shutil.rmtree(tmp_path / "study")
    merge([tmp_path / "store"], tmp_path / "copy")
    [table] = (tmp_path / "copy/_sweep/tables").glob("sigma*")
    written = table.stat().st_mtime_ns
    shutil.rmtree(tmp_path / "copy/w1")
    assert_same(sweep.resume(tmp_path / "copy", client, progress=False), ds)
    assert table.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("initial", "law"),
    [
        ({"law": "gamma", "a": 0.5, "scale": 2, "loc": 1}, stats.gamma(0.5, 1, 2)),
        ({"law": "t", "df": 1.5}, stats.t(1.5)),
        ({"cdf": "1 - exp(-x)"}, stats.expon()),
    ],
)
def test_both_starts_follow_the_law(initial, law):
    model = {"flux": "0", "initial": initial}
    [x] = sweep.simulate({"model": model}, 50, 1, 1e-6)
    np.testing.assert_allclose(x, law.ppf((np.arange(50) + 0.5) / 50), atol=1e-5)
    x = sweep.simulate({"model": model, "scheme": IID}, 100, 1, 1e-6, range(100))
    assert stats.kstest(x.ravel(), law.cdf).pvalue > 1e-3


def test_a_table_is_joined_linearly():
    spec = {"model": {"initial": {"table": ROOT / "workflows/two-platoons.csv"}}}
    np.testing.assert_allclose(sweep.reference(spec, 1).cdf(0, [-0.75, 0, 0.75]), [0.2, 0.4, 0.925])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"initial": {"law": "cauchy"}}}, "no first moment"),
        ({"model": {"initial": {"law": "pareto", "b": 0.5}}}, "no first moment"),
        ({"model": {"initial": {"cdf": "1/2 + atan(x)/pi"}}}, "no first moment"),
        ({"model": {"initial": {"cdf": "x + sin(20*x)/10"}}}, "never falls"),
        ({"model": {"initial": {"cdf": "1/2"}}}, "does not tend to 0"),
        ({"model": {"initial": {"law": "gama", "a": 1}}}, "Did you mean gamma"),
        ({"model": {"initial": {"law": "poisson", "mu": 1}}}, "not a continuous law"),
        ({"model": {"initial": {"law": "t"}}}, "takes df, loc, scale"),
        ({"model": {"initial": {"law": "norm", "scale": -1}}}, "outside the range"),
        ({"model": {"initial": {"atoms": [0, 1], "weights": [1, 1]}}}, "add up to 1"),
        ({"model": {"flux": "burger"}}, "Did you mean burgers"),
        ({"measure": {"times": [0.25]}}, "not a multiple of the step h = 1/2"),
        ({"measure": {"times": [2]}}, "after T"),
        ({"measure": {"chaos": True}}, 'needs start = "iid"'),
        ({"measure": {"test_functions": {"root": "sqrt(x)"}}}, "'root' is not finite"),
    ],
)
def test_impossible_problems_are_refused_and_the_path_stays_usable(run, change, message):
    with pytest.raises(sweep.InputError, match=message):
        run(small(**change))
    assert run(small(N=1, h=1, runs=2)).done.all()
