"""Ranges, formulas in N, and problems stated with two states and a viscosity."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import erfc

import sweep
from support import ROOT, cli, small, write_toml
from sweep._present.formats import terminal_width
from sweep._present.status import render_plan
from sweep._spec.variant import cells

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def span(first, last, factor):
    return {"from": first, "to": last, "factor": factor}


def test_a_range_equals_the_list_that_it_stands_for():
    grid = {"N": span(100, 7000, 4), "h": span("1/2", "1/8", 2), "nu": span(0.1, 0.001, 0.1)}
    listed = {"N": [100, 400, 1600, 6400], "h": [0.5, 0.25, 0.125], "sigma2": [0.2, 0.02, 0.002]}
    assert sweep.Spec(runs=1, grid=grid) == sweep.Spec(runs=1, grid=listed)
    assert sweep.Spec(**small(N=span(10, 20, "sqrt(2)"))).grid.N == (10, 14, 20)


def test_a_formula_gives_the_largest_step_up_to_it_that_divides_the_horizon():
    spec = sweep.Spec(**small(N=[1, 9, 10, 49], h="3 / sqrt(N)", model={"T": 2}))
    assert [2 / cell.h for cell in cells(spec)] == pytest.approx([1, 2, 3, 5])
    assert sweep.Spec(**spec.model_dump(mode="json")) == spec


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"N": span(1, 100, 1)}, "grid.N never ends"),
        ({"N": span(1, 100, 0.5)}, "grid.N never ends"),
        ({"h": span(1, 0, 2)}, "grid.h never ends"),
        ({"N": span(1, 10**8, 1 + 1e-9)}, "the limit is 1,000"),
        ({"N": {"from": 1, "to": 9}}, "a range like"),
        ({"h": "1/(N - 5)"}, "gives inf at N = 5"),
        ({"h": "log(5/N)"}, "gives 0 at N = 5"),
        ({"h": "N^-9"}, "limit of 10,000,000 steps"),
        ({"h": "1/M"}, "unknown name m"),
        ({"runs": "N^9"}, "at N = 40, and the limit is"),
        ({"grid": {"N": 1, "h": 1, "nu": 1, "sigma": 1}}, "are both given"),
        ({"model": {"flux": "u^2", "states": [1, 1]}}, "two different states"),
        ({"model": {"flux": "u^2", "states": 2}}, "must be two numbers"),
        ({"model": {"states": [2, -1]}}, r'write flux = "u\^2/2"'),
    ],
)
def test_a_bad_grid_or_pair_of_states_is_refused_by_its_cause(change, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.Spec(**small(**change))


@pytest.mark.slow
def test_the_strong_order_along_a_tied_grid_is_one_half(run, tmp_path):
    table = sweep.errors(run(ROOT / "workflows/tied-grid.toml"))
    assert table.runs.max("h").squeeze().values.tolist() == [2500, 1250, 625, 315, 160]
    [strong, _] = json.loads(cli("rates", tmp_path / "store", "--format", "json").stdout)
    assert (strong["along"], strong["points"], strong["proved"]) == ("path", 5, 0.5)
    assert 0.45 < strong["order_low"] < 0.5 < strong["order_high"] < 0.55
    assert "Use --along path" in cli("rates", tmp_path / "store", "--along", "N", code=2).stderr
    with pytest.warns(sweep.SweepWarning, match="No line of the grid has two points"):
        sweep.rates(table, along="N")
    line = sweep.plot.errors(table, along="path").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), table.strong_error.max("h").squeeze())


def test_a_path_needs_one_step_for_each_N(run):
    with pytest.raises(sweep.InputError, match="N = 5 has several"):
        sweep.rates(run(small()), along="path")


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_plan_lists_the_cells_of_a_tied_study_and_counts_its_files(run, tmp_path):
    spec = small(N=[4, 16], h="1/sqrt(N)", runs="20/N", scheme={"ties": ["max", "ordinal"]})
    write_toml(tmp_path / "s.toml", spec)
    plan = json.loads(cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path).stdout)
    found = [(c["ties"], c["N"], c["h"], c["runs"]) for c in plan["cells"]]
    assert found == [(t, *c) for t in ("max", "ordinal") for c in ((4, 0.5, 6), (16, 0.25, 2))]
    assert max(map(len, render_plan(plan).splitlines())) <= terminal_width()
    run(spec)
    assert plan["store_files"] == pytest.approx(len(list(tmp_path.glob("store/**/*"))), abs=12)


X = np.linspace(-3, 4, 1401)


def test_the_viscous_shock_keeps_its_tanh_profile():
    found = sweep.reference(ROOT / "workflows/viscous-shock.toml", 0.1**0.5).solution(1, X)
    np.testing.assert_allclose(found, 0.5 - 1.5 * np.tanh(3 * (X - 0.5) / 0.2), atol=1e-8)


def test_the_rarefaction_is_cole_and_hopfs():
    left, right = (
        np.exp(u * (u / 2 - X) / 0.1) * erfc(side * (X - u) / 0.2**0.5)
        for u, side in ((-1, 1), (2, -1))
    )
    found = sweep.reference(ROOT / "workflows/rarefaction.toml", 0.1**0.5).solution(1, X)
    np.testing.assert_allclose(found, (2 * right - left) / (left + right), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("flux", ["u^2/2", lambda u: u * u / 2], ids=["formula", "function"])
def test_distances_are_those_of_u_and_equal_a_problem_rescaled_by_hand(run, flux):
    measure = {"K": 50, "control": True, "test_functions": {"size": "abs(x)"}}
    spec = small(grid={"N": 40, "h": 0.25, "nu": 0.05}, measure=measure)
    ds = run(spec | {"model": {"flux": flux, "states": [2, -1]}})
    by_hand = sweep.errors(run(spec | {"model": {"flux": "-(2 - 3*u)^2 / 6"}}, "by hand"))
    found = sweep.errors(ds).sel(nu=[0.05])
    powers = {"l2_error": 2, "test_bias": 0, "cdf_error": 1, "strong_error": 1, "weak_error": 1}
    for name, power in (
        powers | dict.fromkeys(["weak_high", "weak_N_error", "weak_h_error"], 1)
    ).items():
        xr.testing.assert_allclose(found[name], 3**power * by_hand[name], rtol=1e-3)
    ax = sweep.plot.cdf(ds)
    assert (ax.get_ylabel(), *ax.lines[0].get_ydata()[[0, -1]].round(1)) == ("u(T, x)", 2, -1)
    assert sweep.plot.errors(ds).get_ylabel().endswith("for u")
