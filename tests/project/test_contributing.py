"""The worked examples of CONTRIBUTING.md, applied to a copy of the package."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import stats

import control as control_benchmark
import sweep
from support import ROOT, cli
from sweep._kernel import stream


def blocks_under(heading):
    section = (ROOT / "CONTRIBUTING.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```(?:py|text)\n(.*?)```", section, re.DOTALL)


def insert_before(path, marker, text):
    source = path.read_text("utf-8")
    assert source.count(marker) == 1
    path.write_text(source.replace(marker, text + marker), "utf-8")


def results_of(script, folder):
    """What a script leaves in the file `results`, when run on the package's copy in this folder."""
    env = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-c", script], cwd=folder, env=env, check=True, timeout=300)
    return pickle.loads((folder / "results").read_bytes())


CELL = {"N": 40, "h": 0.25, "sigma": 0.5}
RUNS = 4
MODELS = {
    "monotone": {},
    "signed": {"flux": "u^2/2", "initial": {"u": "3*exp(-4*x^2)"}},
    "periodic": {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]},
}
SWEEPS = {
    kind: {"model": model, "grid": CELL, "runs": RUNS, "batch_size": 2, "measure": {"K": 50}}
    for kind, model in MODELS.items()
}
SWEEPS["monotone"]["grid"] = CELL | {"N": [5, 40]}  # `rates` needs more than one cell.

USE_THE_ERROR = f"""
import pathlib, pickle, sweep

sweeps = {SWEEPS!r}
sweeps["older"] = sweeps["signed"]
errors = {{}}
for name, spec in sweeps.items():
    ds = sweep.run(spec, name + ".zarr", engine="numpy", progress=False)
    errors[name] = sweep.errors(ds).load()
pathlib.Path("results").write_bytes(pickle.dumps(errors))
"""


@pytest.fixture(scope="module")
def with_kolmogorov(tmp_path_factory):
    """A folder with a copy of the package that has the new error, and a store from before it."""
    folder = tmp_path_factory.mktemp("kolmogorov")
    copy = shutil.copytree(ROOT / "sweep", folder / "sweep")  # `python -m` finds this one first.
    formulas, pair, row = blocks_under("Adding a reported error")
    estimators = copy / "_kernel/estimators.py"
    insert_before(estimators, "ESTIMATORS = {", formulas)
    insert_before(estimators, '    "l2_squared": Estimator(', pair)
    insert_before(copy / "_spec/reported.py", "]\n\nERRORS = ", row)

    older = SWEEPS["signed"] | {"runs": 2}
    sweep.run(older, folder / "older.zarr", engine="numpy", progress=False)
    return folder


@pytest.fixture(scope="module")
def kolmogorov_errors(with_kolmogorov):
    return results_of(USE_THE_ERROR, with_kolmogorov)


@pytest.mark.slow
def test_the_new_error_of_monotone_data_is_scipys_statistic(kolmogorov_errors):
    exact = sweep.reference({}, CELL["sigma"])
    runs = sweep.simulate({}, **CELL, runs=range(RUNS), engine="numpy")
    distances = [stats.kstest(x, partial(exact.cdf, 1)).statistic for x in runs]
    reported = kolmogorov_errors["monotone"].kolmogorov_error.sel(N=40).item()
    assert reported == pytest.approx(np.mean(distances), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "end"), [("signed", 8), ("periodic", 1)])
def test_the_new_error_of_signed_data_is_the_largest_gap_on_a_fine_grid(
    kolmogorov_errors, kind, end
):
    spec = {"model": MODELS[kind]}
    exact = sweep.reference(spec, CELL["sigma"])
    runs = sweep.simulate(spec, **CELL, runs=range(RUNS), engine="numpy", staircase=True)
    distances = []
    for x, levels in zip(*runs, strict=True):
        points = np.r_[np.linspace(-end, end, 4001), x - 1e-9, x + 1e-9]
        distances.append(np.abs(levels[x.searchsorted(points)] - exact.solution(1, points)).max())
    reported = kolmogorov_errors[kind].kolmogorov_error.item()
    assert reported == pytest.approx(np.mean(distances), abs=1e-5)


@pytest.mark.slow
def test_an_older_store_still_grows_and_has_no_value_of_the_new_error(kolmogorov_errors):
    grown = kolmogorov_errors["older"]
    assert grown.runs.item() == RUNS
    assert grown.w1_error.item() == kolmogorov_errors["signed"].w1_error.item()
    assert np.isnan(grown.kolmogorov_error.item())


@pytest.mark.slow
@pytest.mark.usefixtures("kolmogorov_errors")
def test_the_commands_know_the_new_error(with_kolmogorov):
    edited = partial(cli, cwd=with_kolmogorov, own_process=True)
    assert "Kolmogorov distance" in edited("errors", "periodic.zarr", "--all").stdout
    assert "kolmogorov" in edited("rates", "monotone.zarr", "--error", "kolmogorov").stdout


USE_THE_SPLITTING = """
import pathlib, pickle, sweep

spec = {"scheme": {"splitting": "quarter"}, "measure": {"K": 50, "control": True}}
sizes = {"runs": 2000, "batch_size": 100, "grid": {"N": 50, "h": 0.25, "sigma": 0.5}}
ds = sweep.run(spec | sizes, "store", engine="numpy", progress=False).load()
results = {
    "positions": sweep.simulate(spec, 50, 0.25, 0.5, engine="numpy", times=[0.5, 1])[:, 0],
    "limit": sweep.mean_field_error(spec, 0.25, 0.5),
    "ds": ds,
    "errors": sweep.errors(ds),
}
pathlib.Path("results").write_bytes(pickle.dumps(results))
"""


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    """The results of a copy of the package that has the new splitting's row, and no other edit."""
    folder = tmp_path_factory.mktemp("quarter")
    table = shutil.copytree(ROOT / "sweep", folder / "sweep") / "_splittings.py"
    [row] = blocks_under("Adding a splitting")
    table.write_text(table.read_text().replace("\n}", f"\n{row}}}"))
    return results_of(USE_THE_SPLITTING, folder)


@pytest.mark.slow
def test_one_row_adds_a_splitting_that_equals_a_plain_loop(quarter):
    keys, b = stream.run_keys(0, 50, 0.25, 0.5, [0]), 1 - (np.arange(50) + 0.5) / 50
    for found, steps in zip(quarter["positions"], (2, 4), strict=True):
        x, moves = np.zeros(50), [(0, 0.25), *[(b, 1)] * (steps - 1), (b, 0.75)]
        for n, (drift, variance) in enumerate(moves):
            x = np.sort(x + 0.25 * drift + 0.25 * variance**0.5 * stream.normals(keys, 50, n, 1)[0])
        np.testing.assert_allclose(found, x, atol=1e-6)


@pytest.mark.slow
def test_the_new_splittings_mean_field_error_is_what_many_particles_give(quarter):
    """These steps keep the two shares of the noise apart, and draw them with NumPy."""
    N, normals = 10**6, np.random.default_rng(0).standard_normal
    x, levels = np.zeros(N), (np.arange(N) + 0.5) / N
    for _ in range(4):
        x = np.sort(x + 0.25 * 0.25**0.5 * normals(N)) + 0.25 * (1 - levels)
        x += 0.25 * 0.75**0.5 * normals(N)
    at = np.linspace(-3, 4, 2001)
    F = sweep.reference({}, 0.5).cdf(1, at)
    w1 = np.trapezoid(abs(np.sort(x).searchsorted(at) / N - F), at)
    noise = np.trapezoid(np.sqrt(F * (1 - F) / N), at)  # the deviation of Fᴺ, integrated over x
    assert quarter["limit"] == pytest.approx(w1, abs=3 * noise)
    for other in "euler", "strang":
        assert (
            abs(sweep.mean_field_error({"scheme": {"splitting": other}}, 0.25, 0.5) - w1)
            > 3 * noise
        )


@pytest.mark.slow
def test_the_control_follows_the_new_splitting(quarter):
    assert quarter["errors"].weak_h_error.item() == pytest.approx(quarter["limit"], abs=1e-5)
    assert control_benchmark.largest_z(quarter["ds"]) < stats.t.isf(0.0005 / 16, 19)
    assert control_benchmark.variance_ratio(quarter["ds"]) > 50
