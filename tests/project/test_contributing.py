"""The worked example of CONTRIBUTING.md, applied to a copy of the package."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy import stats

import sweep
from support import ROOT, cli, small, write_toml


@pytest.mark.slow
def test_one_row_and_one_formula_add_a_reported_error_and_older_stores_still_grow(run, tmp_path):
    copy = shutil.copytree(ROOT / "sweep", tmp_path / "sweep")  # which `python -m` finds first
    page = (ROOT / "CONTRIBUTING.md").read_text()
    formula, row = re.findall(r"```(?:py|text)\n(.*?)```", page, re.DOTALL)
    table, estimators = copy / "_spec/reported.py", copy / "_kernel/estimators.py"
    table.write_text(table.read_text().replace("\n]}", f"\n{row}]}}"))
    estimators.write_text(estimators.read_text() + formula)
    write_toml(tmp_path / "s.toml", small(h=0.25))
    arguments = "run", "s.toml", "--engine", "numpy", "--workers", 1, "--format", "json"
    found = json.loads(cli(*arguments, cwd=tmp_path).stdout)[1]

    exact, sigma = sweep.reference({}, 0.2**0.5), 0.2**0.5
    runs = sweep.simulate({}, 40, 0.25, sigma, range(6))
    distances = [stats.kstest(x, lambda x: exact.cdf(1, x)).statistic for x in runs]
    assert found["kolmogorov_error"] == pytest.approx(np.mean(distances), abs=1e-7)
    assert "Kolmogorov distance" in cli("errors", "s.zarr", "--all", cwd=tmp_path).stdout
    assert "kolmogorov" in cli("rates", "s.zarr", "--error", "kolmogorov", cwd=tmp_path).stdout

    run(small(h=0.25, runs=2), "older")
    grown = json.loads(cli(*arguments, "--store", "older", cwd=tmp_path).stdout)[1]
    assert (grown["runs"], grown["kolmogorov_error"]) == (6, None)
