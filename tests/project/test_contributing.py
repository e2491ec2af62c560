"""The worked examples of CONTRIBUTING.md, applied to a copy of the package."""

import json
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
from support import ROOT, cli, small, write_toml
from sweep._kernel import stream


def blocks_under(heading):
    section = (ROOT / "CONTRIBUTING.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```(?:py|text)\n(.*?)```", section, re.DOTALL)


@pytest.mark.slow
def test_one_row_and_one_formula_add_a_reported_error_and_older_stores_still_grow(run, tmp_path):
    copy = shutil.copytree(ROOT / "sweep", tmp_path / "sweep")  # which `python -m` finds first
    formula, row = blocks_under("Adding a reported error")
    table, estimators = copy / "_spec/reported.py", copy / "_kernel/estimators.py"
    table.write_text(table.read_text().replace("\n]}", f"\n{row}]}}"))
    estimators.write_text(estimators.read_text() + formula)
    write_toml(tmp_path / "s.toml", small(h=0.25))
    edited = partial(cli, cwd=tmp_path, own_process=True)
    arguments = "run", "s.toml", "--engine", "numpy", "--format", "json"
    found = json.loads(edited(*arguments).stdout)[1]

    exact, sigma = sweep.reference({}, 0.2**0.5), 0.2**0.5
    runs = sweep.simulate({}, 40, 0.25, sigma, range(6))
    distances = [stats.kstest(x, lambda x: exact.cdf(1, x)).statistic for x in runs]
    assert found["kolmogorov_error"] == pytest.approx(np.mean(distances), abs=1e-7)
    assert "Kolmogorov distance" in edited("errors", "s.zarr", "--all").stdout
    assert "kolmogorov" in edited("rates", "s.zarr", "--error", "kolmogorov").stdout

    run(small(h=0.25, runs=2), "older")
    grown = json.loads(edited(*arguments, "--store", "older").stdout)[1]
    assert (grown["runs"], grown["kolmogorov_error"]) == (6, None)


USE_THE_SPLITTING = """
import pathlib, pickle, sweep

spec = {"scheme": {"splitting": "quarter"}, "measure": {"K": 50, "control": True}}
sizes = {"runs": 2000, "batch_size": 100, "grid": {"N": 50, "h": 0.25, "sigma": 0.5}}
ds = sweep.run(spec | sizes, "store", engine="numpy", progress=False).load()
found = {
    "positions": sweep.simulate(spec, 50, 0.25, 0.5, engine="numpy", times=[0.5, 1])[:, 0],
    "limit": sweep.mean_field_error(spec, 0.25, 0.5),
    "ds": ds,
    "errors": sweep.errors(ds),
}
pathlib.Path("found").write_bytes(pickle.dumps(found))
"""


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    """The results of a copy of the package that has the new splitting's row, and no other edit."""
    folder = tmp_path_factory.mktemp("quarter")
    table = shutil.copytree(ROOT / "sweep", folder / "sweep") / "_splittings.py"
    [row] = blocks_under("Adding a splitting")
    table.write_text(table.read_text().replace("\n}", f"\n{row}}}"))
    command, env = [sys.executable, "-c", USE_THE_SPLITTING], {"PYTHONPATH": str(folder)}
    subprocess.run(command, cwd=folder, env=os.environ | env, check=True, timeout=300)
    return pickle.loads((folder / "found").read_bytes())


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
