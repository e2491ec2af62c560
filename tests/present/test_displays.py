"""What a notebook shows of a plan, a status, a `Spec` and a reference."""

import json
import re
from dataclasses import asdict
from html import unescape

import numpy as np
import psutil
import pytest

import sweep
from support import AWKWARD_NAMES, cli, small, write_toml

SCRIPT = AWKWARD_NAMES[0]
STEPS = {SCRIPT: None, "mine": lambda x, drift, h, sigma, normals: x + h * drift}


def rows_of(shown):
    """The text in the cells of each row of an object's HTML, which must hold no other markup."""
    page = shown._repr_html_()
    tags = set(re.findall(r"</?(\w+)", page))
    assert tags <= {"div", "table", "caption", "thead", "tbody", "tr", "th", "td", "p"}
    rows = []
    for row in re.findall(r"<tr>(.*?)</tr>", page):
        rows.append([unescape(cell) for cell in re.findall(r"<t[hd].*?>(.*?)</t[hd]>", row)])
    return rows


def test_a_spec_shows_its_equation_data_and_grid():
    model = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1], "T": 0.5}
    grid = {"N": [100, 400], "h": ["1/64", "1/8"], "nu": 0.02}
    spec = sweep.Spec(runs=30, model=model, grid=grid, scheme={"step": STEPS})
    assert dict(rows_of(spec)) == {
        "Equation": "u_t + f(u)_x = nu u_xx, with f(u) = u^2/2, nu = 0.02",
        "Initial data": "u(0, x) = -sin(pi*x)",
        "Domain": "periodic, with x from -1 to 1",
        "T": "0.5",
        "N": "100, 400",
        "h": "1/8, 1/64",
        "nu": "0.02",
        "Runs": "30 in each of 8 cells, with seed 0",
        "Scheme": f"step = {SCRIPT} or mine",
    }
    assert repr(spec).startswith("Spec(seed=0, runs=30, ")


def test_a_spec_shows_formulas_in_N_a_target_and_the_ends_of_a_long_axis():
    grid = {"N": list(range(1, 21)), "h": "1/N", "sigma2": 0.2}
    target = {"precision": 0.05, "max_runs": 900}
    facts = dict(rows_of(sweep.Spec(runs="400/N", grid=grid, target=target)))
    assert facts["N"].endswith("11, …, 20 (20 values)")
    assert facts["h"].endswith("1/20 (20 values), one for each N")
    assert facts["Runs"].startswith("400/N in each of 20 cells, with seed 0; then up to 900")


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ("dirac", "the point mass at 0"),
        ({"atoms": [0, 2], "weights": [0.3, 0.7]}, "at 0, 2, with weights 0.3, 0.7"),
        ({"law": "t", "df": 3}, "df = 3"),
        ({"cdf": "1 / (1 + exp(-x))"}, "F(0, x) = 1/(1 + exp(-x))"),
        ({"u": np.tanh}, "u(0, x) = a Python function"),
        ({"sample": [0.0, 1.0, 3.0]}, "a sample"),
        ({"sample": "<b>.csv"}, "<b>.csv"),
        ({"table": "table.csv"}, "a table of F"),
        ({"u_table": "table.csv"}, "a table of u"),
    ],
)
def test_each_form_of_initial_data_is_shown(initial, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "<b>.csv").write_text("0.5\n1\n3\n")
    (tmp_path / "table.csv").write_text("-1,0\n0.5,0.25\n2,1\n")
    spec = sweep.Spec(**small(model={"flux": "u^2/2", "initial": initial}))
    assert words in dict(rows_of(spec))["Initial data"]
    assert words in dict(rows_of(sweep.reference(spec)))["Initial data"]


def test_a_reference_shows_its_own_variant_and_noise():
    model = {"flux": "c*u^2", "parameters": {"c": [1, 3]}, "states": [2, -1]}
    facts = dict(rows_of(sweep.reference({"model": model}, sigma=0.5, c=3)))
    assert facts["Equation"].endswith("f(u) = c*u^2, c = 3, nu = 0.125")
    assert facts["States"] == "u goes from 2 to -1"
    assert "sigma2 = 0.25" in facts["Noise"]


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_a_plan_and_a_status_show_their_numbers_and_keep_labels_as_text(run, tmp_path):
    spec = small(N=5, h=0.5, scheme={"step": STEPS})
    run(spec)
    assert [SCRIPT, "5", "1/2", "0.2", "6/6"] in rows_of(sweep.status(tmp_path / "store"))

    rows = rows_of(sweep.plan(spec | {"runs": 10}, tmp_path / "store", workers=1))
    assert ["Batches", "4 to compute, of 2 runs each"] in rows
    assert [SCRIPT, "10"] in rows


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_the_function_plans_as_the_command_does(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "s.toml", small())
    run(small(N=5), "s.zarr")
    plan = sweep.plan("s.toml", workers=3)
    assert (plan.batches, plan.workers) == (6, 3)

    monkeypatch.setattr("sweep._plan.plan.plan_since", lambda *_: plan)
    assert cli("plan", "s.toml").stdout == f"{plan}\n"
    assert json.loads(cli("plan", "s.toml", "--json").stdout) == asdict(plan)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_a_dict_is_planned_for_a_new_store_however_old_the_process_is(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(small(), "sweep.zarr")
    day = 86400
    born = psutil.Process().create_time() - day
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: born)

    plan = sweep.plan(small(), workers=1)
    assert plan.batches == 12
    assert 0 < plan.seconds < day
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.zarr"]


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_a_plan_is_for_the_workers_of_the_current_client(client, tmp_path):
    with client.as_current():
        plan = sweep.plan(small(N=5, h=0.5), tmp_path / "store")
    assert plan.workers == sum(client.nthreads().values()) > 1


@pytest.mark.parametrize("workers", [0, 1.5, "many"])
def test_a_plan_refuses_a_bad_number_of_workers(workers):
    with pytest.raises(sweep.InputError, match=f"workers = {workers} "):
        sweep.plan(small(), workers=workers)
