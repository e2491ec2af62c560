"""Settings that are lists: each combination is a plain sweep, with a plain store's guarantees."""

import itertools
import json
import os
import shutil
import signal
from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from support import (
    SWEEP,
    assert_same,
    cli,
    contents,
    interrupted,
    repair,
    running,
    small,
    wait_for,
    write_toml,
)
from sweep._spec.load import load
from sweep._store.sharing.merge import merge

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]
DRIFTS = ["average", "pointwise"]


def study(a=(1, 2), drift=DRIFTS, **changes):
    model = {"flux": "a * u^2", "parameters": {"a": a}}
    return small(**{"h": 0.5, "runs": 4, "model": model, "scheme": {"drift": drift}} | changes)


def markers(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("**/done/c.*")}


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "s.zarr"
    sweep.run(study(), path, client, progress=False)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store")


@pytest.mark.slow
def test_each_combination_is_the_plain_sweep_with_its_value_written_out(run, original):
    ds, errors = sweep.open(original), sweep.errors(original)
    assert ds.psi.dims == ("a", "drift", "N", "h", "sigma", "run")
    assert sweep.rates(errors).order.dims == ("a", "drift", "h", "sigma")
    for a, drift in (1, "pointwise"), (2, "average"):
        plain = run(study(drift=drift, model={"flux": f"{a} * u^2"}), drift)
        xr.testing.assert_equal(ds.sel(a=a, drift=drift, drop=True).compute(), plain.compute())
        xr.testing.assert_equal(errors.sel(a=a, drift=drift, drop=True), sweep.errors(plain))
    xr.testing.assert_equal(sweep.errors(ds.sel(a=2)), errors.sel(a=2))
    tree = xr.open_datatree(original, engine="zarr", consolidated=False)
    assert len(tree["variants"].children) == 4


@pytest.mark.slow
def test_a_plain_store_gains_dimensions_and_values_and_computes_only_what_is_new(
    run, original, tmp_path
):
    seen = {}
    for spec in (
        study(2, "pointwise", runs=2),
        study(2, DRIFTS[::-1], N=5),
        study([1], "average"),
        study(),
    ):
        run(spec)
        assert seen.items() < markers(tmp_path / "store").items()
        seen = markers(tmp_path / "store")
    assert_same(sweep.open(tmp_path / "store"), sweep.open(original))


@pytest.mark.slow
def test_a_combination_that_nobody_asked_for_is_unfinished_and_is_not_listed(run, store):
    runs = sweep.errors(run(study(3, "average", N=7))).runs.squeeze()
    assert runs.sel(a=3).values.tolist() == [[0, 4, 0], [0, 0, 0]]
    rows = json.loads(cli("errors", store, "--format", "json").stdout)
    assert [(r["a"], r["drift"], r["N"]) for r in rows[-2:]] == [
        (2, "pointwise", 40),
        (3, "average", 7),
    ]


def test_another_setting_or_a_second_way_in_is_refused_and_changes_nothing(run, store):
    before, variant = contents(store), next(store.glob("variants/*/done")).parent
    with pytest.raises(sweep.InputError, match="seed = 1 differs"):
        run(study([5], seed=1))
    with pytest.raises(sweep.InputError, match="is part of the study"):
        sweep.resume(variant)
    assert contents(store) == before


@pytest.mark.parametrize("lost", ["_sweep", "zarr.json", "variants/zarr.json", "variants/*/w1"])
def test_repair_rebuilds_what_a_purge_took(original, store, client, lost):
    for path in list(store.glob(lost)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    repair(store, client)
    assert_same(sweep.open(store), sweep.open(original))
    assert {p.relative_to(store) for p in contents(store)} == {
        p.relative_to(original) for p in contents(original)
    }


def test_a_lost_variant_is_named_and_its_file_restores_it(run, original, store):
    shutil.rmtree(next(store.glob("variants/*/done")).parent)
    with pytest.warns(sweep.SweepWarning, match=r"variant with a = \d, drift = "):
        sweep.errors(store)
    assert_same(run(study()), sweep.open(original))


@pytest.mark.slow
def test_merge_gathers_studies_and_plain_stores(run, original, tmp_path):
    run(study([1]), "a"), run(study([2], ["average"]), "b"), run(study(2, "pointwise"), "c")
    assert merge([tmp_path / name for name in "abc"], tmp_path / "all") == 16
    assert_same(sweep.open(tmp_path / "all"), sweep.open(original))


def test_each_variant_meets_a_target_after_an_interruption(run, client, tmp_path):
    spec = study([1], N=20, runs=20, batch_size=10, target={"precision": 0.1, "max_runs": 400})
    interrupted(spec, tmp_path / "cut", client)
    resumed = sweep.resume(tmp_path / "cut", client, progress=False)
    found = sweep.errors(resumed)
    assert ((found.runs > 20) & (found.strong_precision <= 0.1 * found.strong_error)).all()


@pytest.mark.slow
def test_the_commands_work_on_a_study_and_labels_stay_text(client, tmp_path):
    fluxes = ["u^2/2", "-u * (u<2)"]
    write_toml(tmp_path / "s.toml", study(model={"flux": fluxes}))
    command = partial(cli, cwd=tmp_path)
    env = {"DASK_SCHEDULER_ADDRESS": client.scheduler.address}
    options = "--set", "drift=pointwise,average", "--format", "csv"
    result = command("run", "s.toml", *options, env=env)
    assert result.stderr.count("16/16 batches") == 1
    assert result.stdout.splitlines()[1].startswith("'-u * (u<2),average,5,")
    status = json.loads(command("status", "s.zarr", "--json").stdout)
    assert (status["batches_done"], status["cells"][-1]["flux"]) == (16, "u^2/2")
    assert "All 16 finished batches are sound" in command("verify", "s.zarr").stdout
    command("export", "s.zarr", "s.nc")
    with xr.open_dataset(tmp_path / "s.nc") as exported:
        xr.testing.assert_equal(sweep.errors(exported), sweep.errors(tmp_path / "s.zarr"))
    assert not [path for path in (tmp_path / "s.zarr").rglob("*") if "^" in path.name]


@pytest.mark.slow
def test_twelve_combinations_survive_a_kill_and_grow_by_a_ratio(run, client, tmp_path):
    lists = {"drift": DRIFTS, "start": ["iid", "optimal"]}
    model = {"flux": "u^2 / (u^2 + M*(1 - u)^2)", "parameters": {"M": [0.5, 1, 2]}}
    spec, store = (
        small(N=[50, 40000], h=0.02, runs=4, model=model, scheme=lists),
        tmp_path / "store",
    )
    command = [*SWEEP, "run", write_toml(tmp_path / "s.toml", spec), "--store", store]
    with running([*command, "--scheduler", client.scheduler.address], tmp_path / "log") as process:
        wait_for(lambda: markers(store))
        os.kill(process.pid, signal.SIGKILL)
    before = markers(store)
    assert len(before) < 48
    assert sweep.resume(store, client, progress=False).done.all()
    model["parameters"]["M"].append(4)
    ds = run(spec)
    assert before.items() < markers(store).items()
    for M, drift, start in (0.5, "average", "iid"), (4, "pointwise", "optimal"):
        settings = {"drift": drift, "start": start}
        plain = run(spec | {"model": model | {"parameters": {"M": M}}, "scheme": settings}, drift)
        xr.testing.assert_equal(ds.sel(settings | {"M": M}, drop=True).compute(), plain.compute())
    ax = sweep.plot.errors(ds, "w1", ax=Figure().subplots())
    lines = [line for line in ax.lines if line.get_gid()]
    assert len({(n.get_color(), n.get_marker(), n.get_linestyle()) for n in lines}) == 16
    assert {"M = 4", "drift = average", "start = iid"} <= {
        text.get_text() for text in ax.get_legend().texts
    }


def test_lines_are_labelled_by_what_differs_and_successive_calls_look_different(original):
    table, ax = sweep.errors(original), Figure().subplots()
    for a in 1, 2:
        sweep.plot.errors(table.sel(a=a), ax=ax, label=f"_{a}$")
    lines = [line for line in ax.lines if line.get_gid()]
    expected = [f"\u200b_{a}\\$, drift = {d}" for a, d in itertools.product((1, 2), DRIFTS)]
    assert [line.get_label().partition(": order")[0] for line in lines] == expected
    assert len({line.get_color() for line in lines}) == len({n.get_marker() for n in lines}) == 4
    np.testing.assert_array_equal(lines[3].get_ydata(), table.strong_error[1, 1].squeeze())
    assert "drift = average" in sweep.plot.cdf(original, N=5, a=2, drift="average").get_title()


@pytest.mark.slow
def test_a_report_of_two_stores_overlays_them(run, tmp_path):
    run(study(1, "average"), "one/s.zarr"), run(study(1, "pointwise"), "two/s.zarr")
    cli("report", "one/s.zarr", "two/s.zarr", cwd=tmp_path)
    comparison = (tmp_path / "report.html").read_text().split("<h2")[-1]
    assert ">Comparison<" in comparison
    assert comparison.count("<img") == 3


def test_overrides_reach_parameters_and_a_spec_keeps_its_lists(tmp_path):
    file = write_toml(tmp_path / "s.toml", study())
    spec = load(file, ["A=3,1/2,3", "flux=[a*max(u,0.5),a*u]"])
    assert (spec.model.parameters, spec.scheme.drift) == ({"a": (3, 0.5)}, tuple(DRIFTS))
    assert spec.model.flux == ("a * max(u, 0.5)", "a * u")
    assert sweep.Spec(**spec.model_dump(mode="json")).model == spec.model


def test_a_parameter_may_shape_the_initial_law(run):
    laws = {"law": "uniform", "scale": "2*w"}, {"atoms": [0, "w"]}, {"cdf": "x/w"}
    for initial, median in zip(laws, (3, 0, 1.5), strict=True):
        model = {"initial": initial, "parameters": {"w": 3}}
        assert sweep.reference({"model": model}, 1).quantile(0, 0.5) == pytest.approx(median)
    ds = run(small(N=2, h=1, model={"initial": laws[1], "parameters": {"w": [-1, 3]}}))
    xr.testing.assert_equal(
        ds.w1.sel(w=3, drop=True),
        run(small(N=2, h=1, model={"initial": {"atoms": [0, 3]}}), "plain").w1,
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"flux": "b * u", "parameters": {"a": 1}}, "unknown name b.*parameters are a"),
        ({"flux": "b * u"}, "other names go in model.parameters"),
        ({"flux": "u", "parameters": {"a": [1, 2]}}, "parameters.a is in no formula"),
        ({"flux": "h * u", "parameters": {"h": 1}}, "named like a key of the sweep file"),
        ({"flux": "k * u", "parameters": {"k": [1, 2]}}, "already have a dimension k"),
        ({"flux": "u", "parameters": {"sin": 1}}, "named like a variable, constant or function"),
        ({"flux": "u", "parameters": {"../x": 1}}, "needs a name"),
        ({"flux": "a * u", "parameters": {"a": 1, "A": 2}}, "given twice"),
        ({"flux": "a * u", "parameters": {"a": []}}, "is empty"),
        ({"flux": "u^a", "parameters": {"a": [2, 0.5]}}, "unbounded derivative.* a is 0.5"),
        ({"flux": "a*b*u", "parameters": dict.fromkeys("ab", range(99))}, "9,801 combinations"),
    ],
)
def test_bad_parameters_are_refused_before_anything_is_written(run, tmp_path, model, message):
    with pytest.raises(sweep.InputError, match=message):
        run(small(model=model))
    assert not list(tmp_path.iterdir())


def test_functions_of_one_problem_refuse_only_the_lists_that_matter():
    assert sweep.reference(study(1), 1).cdf(1, 1) == pytest.approx(0.5)
    with pytest.raises(sweep.InputError, match=r"scheme\.drift must be a single value"):
        sweep.simulate(study(1), 5, 1, 1)
