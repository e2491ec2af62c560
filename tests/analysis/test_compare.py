"""Differences between a study's variants, and how often their intervals hold."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from support import cli, small
from sweep._analysis.compare import _paired
from sweep._spec.reported import ERRORS

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.slow,
    pytest.mark.usefixtures("rough_references"),
]
PAIR = {"splitting": ["euler", "strang"]}


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("compared") / "s.zarr"
    measure = {
        "K": 50,
        "times": [0.5],
        "test_functions": {"square": "x^2", "far": "max(x - 50, 0)"},
    }
    spec = small(N=[100, 2000], h=0.5, runs=12, scheme=PAIR, measure=measure)
    sweep.run(spec, path, client, progress=False)
    return path


@pytest.mark.parametrize(("t", "source"), [(None, "w1"), (0.5, "w1_t")])
def test_the_interval_is_students_for_the_runs_that_both_have_with_room_for_skewness(
    study, t, source
):
    ds = sweep.open(study).compute()
    lost = {"splitting": "strang", "N": 100}
    ds.done.loc[lost | {"batch": 0}] = False
    ds[source].loc[lost | {"run": [0, 1]}] = np.nan
    found = sweep.compare(ds, "splitting", t=t).sel(N=100).squeeze()
    euler, strang = (ds[source].sel(t=t) if t else ds[source]).sel(N=100).squeeze().values[:, 2:]
    low, high = stats.ttest_rel(strang, euler).confidence_interval()
    room = 1.5 / np.sqrt(10) * stats.sem(strang - euler)
    assert found.runs.values.tolist() == [12, 10]
    assert found.difference.values == pytest.approx([0, (low + high) / 2])
    assert found.difference_low.values == pytest.approx([0, low - room])
    assert found.difference_high.values == pytest.approx([0, high + room])
    assert found.ratio.values == pytest.approx([1, strang.mean() / euler.mean()])


@pytest.mark.parametrize("scheme", [PAIR, {"noise": ["iid", "lattice"]}], ids=lambda s: "".join(s))
def test_the_interval_covers_a_known_difference(run, scheme):
    ds = run(small(N=64, h=0.125, runs=6000, batch_size=3000, scheme=scheme))
    for kind in ERRORS["w1"], ERRORS["l2"]:
        base, own = ds[kind.source].values.reshape(2, -1)
        truth = np.mean(own - base)  # its own error is under a tenth of any interval below
        for runs in 3, 5, 20:
            samples = (
                xr.DataArray(v.reshape(-1, runs), dims=("trial", "run")) for v in (own, base)
            )
            nothing = xr.Dataset(dict.fromkeys(["difference", "low", "high"], np.nan))
            found = _paired(*samples, kind, nothing, 0)
            covered = ((found.low <= truth) & (truth <= found.high)).mean()
            assert 0.9 <= covered < 1


def test_two_copies_of_one_step_show_no_difference(run):
    def one(x, drift, h, sigma, normals):
        return x + h * drift + sigma * np.sqrt(h) * normals()

    def other(x, drift, h, sigma, normals):
        return x + (h * drift + sigma * np.sqrt(h) * normals())

    ds = run(small(scheme={"step": [one, other]}))
    for error in "w1", "strong", "l2", "weak", "cdf":
        found = sweep.compare(ds, "step", error).isel(step=1)
        assert abs(found.difference).max() < 1e-12
        assert (found.verdict == "cannot tell").all()


def test_errors_that_are_not_per_run_combine_their_two_intervals(study):
    euler, strang = (sweep.errors(study).sel(splitting=name) for name in PAIR["splitting"])
    found = sweep.compare(study, "splitting", "weak", baseline="Strang")
    assert not found.paired
    assert (found.difference_low[0] == euler.weak_low - strang.weak_high).all()
    assert (found.difference_high[0] == euler.weak_high - strang.weak_low).all()
    assert found.verdict.sel(N=2000).values.ravel().tolist() == ["worse", "baseline"]


def test_a_smaller_bias_is_better_and_an_event_that_no_run_met_has_no_interval(study):
    found = sweep.compare(study, "splitting", "test").sel(splitting="strang", N=2000).squeeze()
    bias = sweep.errors(study).test_bias.sel(N=2000, function="square").values.ravel()
    assert found.difference.sel(function="square") == pytest.approx(bias[1] - bias[0])
    assert abs(bias[1]) < abs(bias[0])
    assert found.verdict.sel(function="square") == "better"
    assert found.difference_low.sel(function="far").isnull()


def test_variants_with_different_problems_add_their_references_errors(run):
    ds = run(small(N=5, h=0.5, model={"flux": ["u^2", "u^3"]})).compute()
    low = [
        sweep.compare(ds.assign(reference_error=0 * ds.reference_error + e), "flux").difference_low
        for e in (0, 1e-3)
    ]
    assert (low[0] - low[1]).values.ravel() == pytest.approx([0, 2e-3])


def test_runs_that_are_alike_differ_by_their_one_value(run):
    model = {"flux": "u^2/2", "states": [1, 0], "initial": {"law": "norm", "scale": 0.2}}
    ds = run(small(N=20, h=0.5, sigma2=0, model=model, scheme={"start": "optimal", **PAIR}))
    found = sweep.compare(ds, "splitting").sel(splitting="strang").squeeze()
    errors = sweep.errors(ds).squeeze()
    assert found.difference == pytest.approx(np.diff(errors.w1_error).item(), abs=1e-12)
    assert found.difference_high - found.difference_low < 4 * errors.reference_error.max() + 1e-8


def test_the_command_says_which_is_better_from_an_export_too(study, tmp_path):
    cli("export", study, tmp_path / "s.nc")
    printed = cli("compare", study, "splitting").stdout
    assert printed == cli("compare", tmp_path / "s.nc", "splitting").stdout
    assert "better\n" in printed
    assert max(map(len, printed.splitlines())) <= 80
    assert "unpaired" in cli("compare", study, "splitting", "--error", "cdf").stdout
    rows = json.loads(cli("compare", study, "splitting", "--format", "json").stdout)
    assert [row["difference"] for row in rows if row["splitting"] == "euler"] == [0, 0]


def test_refusals_name_the_choices(study):
    with pytest.raises(sweep.InputError, match="Compare splitting"):
        sweep.compare(study, "N")
    with pytest.raises(sweep.InputError, match="not among euler, strang"):
        sweep.compare(study, "splitting", baseline="heun")
    with pytest.raises(sweep.InputError, match="nothing to compare"):
        sweep.compare(sweep.open(study).sel(splitting="euler"), "splitting")
