"""One cell's mean solution, its band, and how the cell is chosen."""

import io

import numpy as np
import pytest
from scipy import stats

import sweep
from support import cli, small
from sweep._analysis.profiles import one_cell

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.slow,
    pytest.mark.usefixtures("rough_references"),
]
SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
SHOCK = {"flux": "u^2/2", "states": [1, 0], "initial": {"law": "norm", "scale": 0.2}}


@pytest.mark.parametrize(
    "model", [{"flux": "u^2/2", "states": [3, -1]}, SINE], ids=["falling", "signed"]
)
def test_the_mean_is_that_of_the_runs_staircases_at_each_time(run, tmp_path, model):
    spec = small(N=20, h=0.25, model=model, measure={"K": 50, "times": [0.5]})
    ds = run(spec)
    for t in 0.5, 1:
        found = sweep.profile(ds, nu=0.1, t=t)
        [x], [u] = sweep.simulate(spec, 20, 0.25, 0.2**0.5, range(6), times=[t], staircase=True)
        each = [steps[at.searchsorted(found.x, "right")] for at, steps in zip(x, u, strict=True)]
        assert found["mean"].values == pytest.approx(np.mean(each, axis=0))
        exact = sweep.reference(spec, 0.2**0.5).solution(t, found.x.values)
        assert found.exact.values == pytest.approx(exact, abs=1e-4)
        assert ((found.low <= found["mean"]) & (found["mean"] <= found.high)).all()
        assert (found.low < found.high).all()
    cli("export", tmp_path / "store", tmp_path / "s.nc")
    printed = cli("profile", tmp_path / "s.nc", "--N", 20, "--h", "1/4", "--t", 1).stdout
    assert printed.startswith("x,mean,low,high,exact\n")
    table = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    assert (table == found.to_dataframe().reset_index().values).all()


@pytest.mark.parametrize(
    ("N", "sigma2", "model"),
    [(10, 0.2, {"flux": "linear"}), (40, 0, SHOCK)],
    ids=["tails", "shock"],
)
def test_the_band_holds_at_every_point(run, N, sigma2, model):
    spec = small(N=N, h=0.25, sigma2=sigma2, runs=400, model=model, measure={"K": 200})
    ds = run(spec | {"scheme": {"start": "iid"}}).compute()
    whole = sweep.profile(ds)
    truth = whole["mean"] if model is SHOCK else whole.exact  # a linear flux has no bias
    bands = [sweep.profile(ds.isel(batch=slice(n, n + 5))) for n in range(0, 200, 5)]
    covered = np.array([(band.low <= truth) & (truth <= band.high) for band in bands])
    assert covered.mean() >= 0.95
    assert covered.sum(axis=0).min() >= stats.binom.ppf(1e-4, 40, 0.95)


def test_runs_that_are_alike_have_no_band_and_a_jump_has_no_exact_value(run):
    found = sweep.profile(
        run(small(N=20, h=0.5, sigma2=0, model=SHOCK, scheme={"start": "optimal"}))
    )
    assert (found.low == found.high).all()
    assert (np.diff(found.x) > 0).all()
    with pytest.warns(sweep.SweepWarning, match="single jump"):
        start = sweep.profile(run(small(N=5, h=0.5, measure={"K": 9, "times": [0]}), "t"), t=0)
    assert start.exact.isnull().values.tolist() == [True]


def test_a_cell_is_chosen_kindly_and_refused_in_the_users_variable(run):
    grid = {"N": [4, 16], "h": "1/sqrt(N)", "nu": [0.05, 0.1]}
    ds = run(small(model={"flux": ["u^2 / 2", "u^3"], "states": [0, 1]}) | {"grid": grid})
    for viscosity in {"nu": "1/20"}, {"sigma2": 0.1}, {"sigma": 0.316228}:
        selected, cell = one_cell(ds, N=16, flux="U**2/2", **viscosity)
        assert (cell.h, selected.nu.item(), selected.flux.item()) == (0.25, 0.05, "u^2 / 2")
    with pytest.raises(sweep.InputError, match=r"give nu, from 0\.05, 0\.1\.$"):
        sweep.profile(ds, 4, flux="u^3")
    with pytest.raises(sweep.InputError, match="h = 1/8 is not among 1/4, 1/2"):
        sweep.profile(ds, h="1/8")
    with pytest.raises(sweep.InputError, match=r"no finished batch with .*N = 4; h = 1/4"):
        sweep.profile(ds, 4, 0.25)
    with pytest.raises(sweep.InputError, match=r"t = 0\.5 is not among 1\."):
        sweep.profile(ds, 4, nu=0.1, flux="u^3", t=0.5)
    for orders in sweep.rates, sweep.local_orders:
        assert (orders(ds).along, orders(ds, along="N").along) == ("path", "N")


def test_one_batch_gives_no_band_and_no_order_of_the_weak_error(run):
    ds = run(small(h=0.5, runs=2))
    assert sweep.profile(ds, N=5).low.isnull().all()
    assert sweep.local_orders(ds, "weak").order.isnull().all()
