from collections import defaultdict

import dask
import numpy as np
import pytest
import xarray as xr
from dask.core import get_dependencies
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import MEAN_FIELD, small
from sweep._analysis.summary import Moments

SIGMA = np.sqrt(0.2)


def test_estimators_follow_the_papers_formulas(run):
    ds = run(small(runs=12, batch_size=3))
    found = sweep.errors(ds).sel(N=40, h=0.25, sigma2=0.2)
    x, K = sweep.simulate({}, 40, 0.25, SIGMA, range(12)), 50
    u = (2 * np.arange(K) + 1) / (2 * K)

    def Q(u):
        return sweep.reference({}, SIGMA).quantile(1, u)

    ends = 2 * (Q(1 / K) - Q(0.5 / K)), 2 * (Q(1 - 0.5 / K) - Q(1 - 1 / K))
    w = np.r_[ends[0], np.diff(Q(np.arange(1, K) / K)), ends[1]]

    def phi(x):
        return np.sum(w * abs((x.reshape(-1, 1) <= Q(u)).mean(axis=0) - u))

    psi = ds.psi.sel(N=40, h=0.25, sigma=SIGMA).values
    batches = [phi(batch) for batch in np.split(x, 4)]
    assert found.runs == 12
    assert found.strong_error == pytest.approx(psi.mean())
    assert found.strong_precision == pytest.approx(1.96 * psi.std(ddof=1) / np.sqrt(12))
    assert found.weak_error == pytest.approx(phi(x))
    assert found.weak_precision == pytest.approx(1.96 * np.std(batches, ddof=1) / 2)


@pytest.mark.slow
def test_one_step_has_the_exact_weak_errors(run):
    found = sweep.errors(run(small(N=[1, 2, 10], h=1, runs=40000, batch_size=2000, measure={})))
    gap = abs(found.weak_error.squeeze() - [0.136088, 0.190434, 0.205548])
    assert (gap < 2 * found.weak_precision + 1e-3).all()  # φ's grid leaves out the far tails


@pytest.mark.slow
def test_many_particles_approach_the_mean_field_errors(run):
    # With more steps, the error is below this test's noise.
    known = {1 / n: error for n, error in MEAN_FIELD.items() if n <= 128}
    steps = list(known)
    found = sweep.errors(run(small(N=50000, h=steps, runs=20, batch_size=2, measure={})))
    found = found.squeeze().sel(h=steps)
    noise = np.sqrt(0.2 / 50000 / 20)  # of the mean position; it also sizes φ's upward bias
    assert (abs(found.weak_error - list(known.values())) < 4 * noise).all()


def test_selections_and_plain_xarray_give_the_same_errors(run, tmp_path):
    ds = run(small(sigma2=[0.2, 1]))
    whole = sweep.errors(ds)
    assert whole[["strong_precision", "weak_high"]].to_array().notnull().all()
    xr.testing.assert_equal(sweep.errors(tmp_path / "store"), whole)
    xr.testing.assert_equal(sweep.errors(ds.compute()), whole)
    xr.testing.assert_equal(sweep.errors(xr.open_zarr(tmp_path / "store")), whole)
    one = sweep.errors(ds.sel(N=40, h=0.5, sigma2=0.2))
    xr.testing.assert_equal(one, whole.isel(N=[1], h=[1], sigma=[0]))
    fewer = sweep.errors(run(small(sigma2=[0.2, 1], runs=4), "fewer"))
    xr.testing.assert_equal(sweep.errors(ds.isel(run=slice(5))), fewer)


@pytest.mark.slow
def test_reductions_run_on_the_current_client(run, client):
    from distributed import get_task_stream

    ds = run(small())
    expected = sweep.errors(ds)
    with client.as_current(), get_task_stream(client) as stream:
        xr.testing.assert_identical(sweep.errors(ds), expected)
    # Finding the finished batches reads one variable. Only the reductions read the results too.
    keys = [task["key"] for task in stream.data]
    assert len({key[0] for key in keys if key[0].startswith("read-")}) >= 5


def test_a_single_run_has_an_error_but_no_precision(run):
    found = sweep.errors(run(small(runs=1, batch_size=1)))
    assert found.strong_error.notnull().all()
    assert found.strong_precision.isnull().all()
    assert found.weak_precision.isnull().all()


@given(st.lists(st.floats(-1e3, 1e3), min_size=3, max_size=30), st.integers(1, 2))
def test_merged_moments_equal_the_moments_of_the_whole(values, cut):
    values = np.array(values)
    merged = Moments.of(values[:cut]) + Moments.of(values[cut:])
    assert merged.mean == pytest.approx(values.mean(), abs=1e-9)
    assert merged.sum_of_squares == pytest.approx(values.var() * len(values), abs=1e-6)


def test_selections_that_would_change_the_estimators_are_refused(run):
    ds = run(small())
    xr.testing.assert_equal(sweep.errors(ds.isel(N=[1, 0]).transpose()), sweep.errors(ds))
    for selection, message in [
        (ds.isel(k=slice(None, None, 2)), "all of `k`"),
        (ds.isel(bin=slice(100)), "all of `bin`"),
        (ds.where(ds.N > 5, drop=True), "sel or isel"),
        (ds.isel(sigma=0, drop=True), "lost its sigma"),
        (ds.isel(run=0), "run and batch"),
        (ds.isel(run=[0]), "no whole batch"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.errors(selection)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(
    ("dimension", "values"),
    [("states", [[0, 1], [0, 2]]), ("initial", ["dirac", {"u": "abs(x) < 1"}])],
)
def test_a_key_has_the_same_dependencies_in_every_graph_of_an_analysis(run, dimension, values):
    """A scheduler that gets one key both fused and unfused warns, and may deadlock."""
    ds = run(small(model={"flux": "u^2/2", dimension: values}))
    dependencies_by_key = defaultdict(set)

    def recording_scheduler(expression, keys, **options):
        graph = dict(expression.__dask_graph__())
        for key in graph:
            dependencies_by_key[key].add(frozenset(get_dependencies(graph, key)))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=recording_scheduler):
        sweep.errors(ds)
        sweep.compare(ds, dimension, "w1")
        cell = ds.isel({dimension: 0, "N": 0, "h": 0})
        sweep.profile(cell)
        for selection in ds, cell, ds.isel({dimension: [1]}):
            selection[["u_offset", "u_scale", "u_variation"]].compute()
            selection.u_scale.compute()
    assert set(map(len, dependencies_by_key.values())) == {1}
