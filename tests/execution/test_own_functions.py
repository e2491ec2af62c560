"""A user's own step and observables."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from support import HARMS, assert_same, cli, contents, interrupted, repair, small

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]
VARIANCE = {"K": 50, "observables": {"variance": lambda x: x.var(axis=1)}}


def euler(x, drift, h, sigma, normals):
    return x + h * drift + sigma * h**0.5 * normals()


def scaled(factor):
    return lambda x, drift, h, sigma, normals: euler(x, factor * drift, h, sigma, normals)


@pytest.mark.slow
def test_euler_as_a_users_step_gives_the_built_in_errors(run):
    model = {"flux": "u^3", "initial": {"law": "uniform", "loc": 5}}
    ds = run(small(model=model, scheme={"step": {"mine": euler, "paper": None}}))
    errors = sweep.errors(ds)[["strong_error", "w1_error", "weak_binned", "l2_error"]]
    mine, paper = (errors.sel(step=name, drop=True) for name in ("mine", "paper"))
    xr.testing.assert_allclose(mine, paper, atol=1e-6, rtol=0)
    xr.testing.assert_equal(ds.sel(step="paper", drop=True), run(small(model=model), "plain"))
    np.testing.assert_array_equal(sweep.rates(ds).proved.isel(h=0).squeeze(), [np.nan, 0.5])


def test_a_step_sees_the_problems_own_positions_and_fresh_normals():
    def spread(x, drift, h, sigma, normals):
        return np.abs(x - 7) + drift.mean() + (normals() + normals()) / 2**0.5

    spec = {"model": {"flux": "3*u", "initial": {"atoms": [5]}}, "scheme": {"step": spread}}
    x = sweep.simulate(spec, 100, 1, 1, range(100))
    assert stats.kstest(x.ravel(), stats.norm(2 + 3).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_observables_are_measured_on_the_runs_positions_at_each_time(run, tmp_path):
    observables = VARIANCE["observables"] | {"<b>": lambda x: x[:, -1]}
    ds = run(small(N=40, h=0.25, measure={"K": 50, "times": 0, "observables": observables}))
    x, errors = sweep.simulate({}, 40, 0.25, 0.2**0.5, range(6)), sweep.errors(ds).squeeze()
    np.testing.assert_allclose(ds.observed.squeeze(), np.c_[x[:, -1], x.var(axis=1)])
    found = errors.sel(observable="variance")
    assert found.observed_mean == pytest.approx(x.var(axis=1).mean())
    assert found.observed_precision == pytest.approx(1.96 * stats.sem(x.var(axis=1)))
    assert (errors.observed_mean_t.sel(t=0) == 0).all()
    assert "Observables at T" in cli("errors", tmp_path / "store").stdout


def test_a_store_holds_no_code_and_grows_only_with_functions_that_behave_alike(
    run, client, tmp_path
):
    def spec(factor, **changes):
        return small(**{"scheme": {"step": scaled(factor)}, "measure": VARIANCE} | changes)

    interrupted(spec(1, runs=4), tmp_path / "store", client)
    with pytest.raises(sweep.InputError, match=r"Call sweep\.run again"):
        sweep.resume(tmp_path / "store", client)
    with pytest.raises(sweep.InputError, match=r"scheme\.step .* behaves differently"):
        run(spec(1 + 1e-7))
    with pytest.raises(sweep.InputError, match=r"observables\['variance'\] behaves differently"):
        run(spec(1, measure={"K": 50, "observables": {"variance": lambda x: x.var(1, ddof=1)}}))
    whole = run(spec(1), "whole").compute()
    assert_same(run(spec(1, scheme={"step": euler})), whole)
    assert not any(b"cloudpickle" in data for data in contents(tmp_path / "store").values())
    HARMS["flipped"](tmp_path / "store/psi/c.0.0.0.0")
    with pytest.raises(sweep.InputError, match=r"Call sweep\.run again"):
        repair(tmp_path / "store", client)
    assert_same(run(spec(1)), whole)


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": lambda x, *_: 1 / 0}, "scheme.step '<lambda>' raised ZeroDivisionError"),
        ({"step": {"cut": lambda x, *_: x[:, 1:]}}, r"'cut' returned the shape \(1, 4\)"),
        ({"step": lambda x, *_: x * np.inf}, "not finite"),
        ({"step": lambda x, *_: None}, "not an array of real numbers"),
        ({"step": lambda x, *_: x + np.random.random()}, "two results for one input"),
        ({"step": lambda x, *_: x - x.mean()}, "mixes the runs"),
        ({"step": lambda x, *_: np.hstack(np.hsplit(x, 2))}, "N = 5, h = 1/4.*raised ValueError"),
        ({"step": lambda x, *_: x * (not LOCK.locked())}, "cannot be sent to the workers"),
        ({"step": "os.system"}, "must be a Python function"),
        ({"step": euler, "splitting": "strang"}, "splitting = 'strang' cannot go with scheme.step"),
        ({"step": euler, "control": True}, "measure.control cannot go with scheme.step"),
        ({"noise": "lattice", "chaos": True}, "measure.chaos cannot go with scheme.noise"),
        ({"observables": {"all": lambda x: x}}, r"observables\['all'\] .* where \(1,\) is needed"),
        ({"observables": {"far": lambda x: x[:, 30]}}, r"N = 5, .*observables\['far'\] raised"),
    ],
)
def test_a_faulty_function_is_refused_by_name_before_anything_starts(tmp_path, change, message):
    measure = {k: change.pop(k) for k in ("control", "chaos", "observables") if k in change}
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(small(scheme=change, measure=measure), tmp_path / "store")
    assert not list(tmp_path.iterdir())


def test_a_fault_that_shows_only_later_names_the_function_and_the_cell(run):
    def late(x, *_):
        return np.where(x > 1000, np.nan, x + 600)

    message = (
        r"\(N = 5, h = 1/4, .*scheme.step 'late' returned a value that is not finite, in step 3"
    )
    with pytest.raises(sweep.RunError, match=message):
        run(small(N=5, h=0.25, scheme={"step": late}))


@pytest.mark.slow
def test_functions_reach_workers_that_cannot_import_the_users_script_or_module(client, tmp_path):
    (tmp_path / "my_steps.py").write_text("def shift(x, h):\n    return x + 2 * h\n")
    (tmp_path / "script.py").write_text(
        "import distributed, sweep, my_steps\n"
        "step = lambda x, drift, h, sigma, normals: my_steps.shift(x, h)\n"
        "own = {'scheme': {'step': step}, 'measure': {'observables': {'o': lambda x: x[:, 0]}}}\n"
        f"with distributed.Client({client.scheduler.address!r}):\n"
        f"    print(sweep.run({small()} | own, 'store').observed.values.mean())\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"2.0\n"
