"""The sweep files at the end of a report compute its store again."""

import html
import json
import re
import tomllib

import pytest
import xarray as xr

import sweep
from support import AWKWARD_NAMES, cli, small
from sweep._present.report.sweep_files import as_toml, recipe
from sweep._spec.text import read_toml
from sweep._store.reading import open_contents

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def tiny(**changes):
    return small(**{"N": 4, "h": 0.5, "runs": 2} | changes)


def recipe_of(store):
    history = json.loads(sweep.provenance(store).attrs["history"])
    return recipe(open_contents(store), history)


def assert_repeats(files, folder, run):
    for text in files:
        (folder / "again.toml").write_text(text, "utf-8")
        again = run(folder / "again.toml", "again")
    xr.testing.assert_identical(again.compute(), sweep.open(folder / "store").compute())


LAWS = {
    "flux": "a*u^2",
    "initial": ["dirac", {"law": "uniform", "scale": "a"}],
    "parameters": {"a": [0.5, 1]},
}
WAVE = {"flux": "linear", "initial": {"u": "sin(2*pi*x/L) + nu"}, "period": [0, "L"]}
CORE = {"flux": "0", "initial": {"u": "x"}, "interval": [0, 1]}
TARGET = {"precision": 0.15, "max_runs": 60}

# Each case has the sweeps that made the store, and the number of files that repeat it.
CASES = {
    "initial data and parameters": ([tiny(model=LAWS)], 1),
    "signed, with a period": ([tiny(model=WAVE | {"parameters": {"L": 3}})], 1),
    "walls, with and without states": ([tiny(model=CORE | {"states": [[], [1, 0]]})], 1),
    "states, in nu": (
        [
            tiny(model={"flux": "linear", "states": [[0, 1], [2, -1]]})
            | {"grid": {"N": 4, "h": 1, "nu": 0.3}}
        ],
        1,
    ),
    "h follows N": ([tiny(N=[3, 7], h="T/N", model={"T": 0.7})], 1),
    "runs as a formula": ([tiny(N=[3, 6], runs="12/N")], 1),
    "grown to a full grid": ([tiny(), tiny(N=8), tiny(N=[4, 8], runs=4)], 1),
    "grown unevenly": ([tiny(runs=4), tiny(N=8, h=0.25), tiny(scheme={"drift": "pointwise"})], 3),
    "a target": ([tiny(N=[4, 8], runs=10, batch_size=10, target=TARGET)], 1),
}


@pytest.mark.slow
def test_the_file_on_the_page_repeats_a_plain_store(run, tmp_path):
    measure = {"K": 50, "times": 0.5, "test_functions": dict.fromkeys(AWKWARD_NAMES, "abs(x)")}
    run(tiny(seed=2**100, measure=measure))
    page = sweep.report(tmp_path / "store", tmp_path / "report.html").read_text("utf-8")
    [escaped] = re.findall("<pre>(.*?)</pre>", page, re.DOTALL)
    assert_repeats([html.unescape(escaped)], tmp_path, run)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_files_repeat_the_store(case, run, tmp_path):
    sweeps, file_count = CASES[case]
    for spec in sweeps:
        run(spec)
    repeat = recipe_of(tmp_path / "store")
    assert len(repeat.files) == file_count
    assert not repeat.needs
    assert_repeats(repeat.files, tmp_path, run)


@pytest.mark.slow
def test_an_export_of_a_target_is_repeated_by_its_runs(run, tmp_path):
    ds = run(tiny(runs=10, batch_size=10, target=TARGET))
    assert ds.sizes["run"] > 10
    cli("export", tmp_path / "store", tmp_path / "store.nc")
    assert_repeats(recipe_of(tmp_path / "store.nc").files, tmp_path, run)


@pytest.mark.slow
def test_a_data_file_is_named(run, tmp_path):
    (tmp_path / "positions.csv").write_text("0\n0.5\n2\n")
    run(tiny(model={"initial": {"sample": tmp_path / "positions.csv"}}))
    repeat = recipe_of(tmp_path / "store")
    assert "the data file positions.csv" in repeat.needs[0]
    assert_repeats(repeat.files, tmp_path, run)


@pytest.mark.slow
def test_python_functions_are_named(run, tmp_path):
    def still(x, drift, h, sigma, normals):
        return x

    run(tiny(model={"flux": lambda u: u}, scheme={"step": {"ours": None, "lazy": still}}))
    repeat = recipe_of(tmp_path / "store")
    assert "a Python function for model.flux" in repeat.needs[0]
    assert "the Python function still" in repeat.needs[1]
    table = tomllib.loads(repeat.files[0])
    assert table["scheme"]["step"] == {"ours": "built-in", "lazy": "still"}
    with pytest.raises(sweep.InputError, match="flux"):
        sweep.Spec(**table | {"scheme": {}})


def test_any_name_is_read_back_as_it_was(tmp_path):
    names = [*AWKWARD_NAMES, 'a"\n[grid]', "a.b", "\N{MINUS SIGN}\xa0\x7f", "波 🌊", "\\", ""]
    functions = {name: name for name in names}
    table = {"seed": 0, "runs": 1, "batch_size": 1, "measure": {"test_functions": functions}}
    (tmp_path / "s.toml").write_text(as_toml(table), "utf-8")
    assert read_toml(tmp_path / "s.toml") == table
