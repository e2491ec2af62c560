"""A sweep states its equation, and warns if a flux's name suggests another."""

import json
import tomllib
import warnings

import numpy as np
import pytest
from scipy import special

import sweep
from support import cli, small, write_toml

pytestmark = pytest.mark.usefixtures("rough_references")

HUMP = {"u": "exp(-4*x^2)"}


def tiny(**model):
    return small(N=8, h=1, runs=2, model=model)


def flux_warnings(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(w.message) for w in caught if "another equation" in str(w.message)]


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        ({"initial": HUMP}, "u^2/2"),
        ({"flux": ["traffic", "burgers"], "initial": {"u": "x > 0"}}, "u^2/2"),
        ({"initial": ["dirac", HUMP, {"u": "x > 0"}]}, "u^2/2"),
        ({"flux": "burgers", "initial": {"u_table": "u0.csv"}}, "u^2/2"),
        ({"flux": "cubic", "states": [2, -1]}, "u^3"),
    ],
)
def test_a_flux_that_is_named_for_a_law_warns_when_it_meets_u(
    run, tmp_path, monkeypatch, model, remedy
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "u0.csv").write_text("x,u\n-1,0\n0,1\n1,0\n")
    [warning] = flux_warnings(lambda: run(tiny(**model), engine="numpy"))
    assert f'write flux = "{remedy}"' in warning


def test_the_warned_flux_still_solves_the_equation_that_the_warning_states():
    named, written = tiny(initial=HUMP), tiny(flux="-(1 - u)^2/2", initial=HUMP)
    [warning] = flux_warnings(lambda: sweep.simulate(named, engine="numpy"))
    assert 'flux = "-(1 - u)^2/2" gives no warning' in warning
    assert not flux_warnings(lambda: sweep.simulate(written, engine="numpy"))
    assert not flux_warnings(lambda: sweep.simulate(tiny(flux="burgers"), engine="numpy"))
    with pytest.warns(sweep.SweepWarning):
        positions = sweep.simulate(named, engine="numpy")
    np.testing.assert_array_equal(positions, sweep.simulate(written, engine="numpy"))


def test_every_way_to_solve_the_misleading_pair_warns(run, tmp_path):
    spec = tiny(initial=HUMP)
    assert flux_warnings(lambda: run(spec, engine="numpy"))
    assert flux_warnings(lambda: sweep.resume(tmp_path / "store", progress=False))
    assert flux_warnings(lambda: sweep.reference(spec))
    assert flux_warnings(lambda: sweep.simulate(tmp_path / "store", engine="numpy"))
    assert "another equation" in " ".join(cli("errors", tmp_path / "store").stdout.split())


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_plan_states_the_equation_and_warns(tmp_path):
    write_toml(tmp_path / "s.toml", tiny(initial=HUMP))
    equation = "u_t + f(u)_x = (sigma2/2) u_xx, with f(u) = -(1 - u)^2/2, sigma2 = 0.2"
    command = "plan", "s.toml", "--workers", 1, "--engine", "numpy"

    result = cli(*command, cwd=tmp_path)
    assert result.stdout.startswith(f"Equation: {equation}\n")
    assert "another equation" in " ".join(result.stderr.split())
    assert json.loads(cli(*command, "--json", cwd=tmp_path).stdout)["equation"] == equation


def test_run_states_a_studys_equation_once_if_it_shows_progress(tmp_path, capsys):
    spec = tiny(flux="c*u", parameters={"c": [1, 2]})
    sweep.run(spec, tmp_path / "store", engine="numpy")
    lines = [line for line in capsys.readouterr().err.splitlines() if "Equation" in line]
    assert lines == [
        "Equation: u_t + f(u)_x = (sigma2/2) u_xx, with f(u) = c*u, c = 1 or 2, sigma2 = 0.2"
    ]

    sweep.run(spec, tmp_path / "store", engine="numpy", progress=False)
    assert not capsys.readouterr().err


def test_the_command_states_the_equation_beside_clean_json(tmp_path):
    write_toml(tmp_path / "s.toml", tiny(diffusion="2"))
    result = cli("run", "s.toml", "--format", "json", "--engine", "numpy", cwd=tmp_path)
    assert "/2) (d(u) u_x)_x, with f(u) = -(1 - u)^2/2, d(u) = 2, sigma2 = 0.2\n" in result.stderr
    assert len(json.loads(result.stdout)) == 1


@pytest.mark.parametrize(
    ("key", "factor"), [("nu", "nu"), ("sigma2", "(sigma2/2)"), ("sigma", "(sigma^2/2)")]
)
def test_the_equation_gives_the_noise_under_the_users_name(key, factor):
    spec = sweep.Spec(runs=1, grid={"N": 2, "h": 1, key: 0.3}, model={"flux": "linear"})
    assert f"= {factor} u_xx, with f(u) = u, {key} = 0.3<" in spec._repr_html_()


def test_the_template_is_burgers_equation_as_people_write_it(tmp_path):
    cli("init", cwd=tmp_path)
    table = tomllib.loads((tmp_path / "sweep.toml").read_text())
    assert table["model"]["flux"] == "u^2/2"

    # Cole and Hopf's solution at t = 1, from a step down from 1 to 0.
    nu, x = table["grid"]["nu"], np.linspace(-1, 2, 7)
    width = np.sqrt(4 * nu)
    tails = special.erfc(-x / width) / special.erfc((x - 1) / width)
    exact = 1 / (1 + tails * np.exp((x - 0.5) / (2 * nu)))
    found = sweep.reference(tmp_path / "sweep.toml").solution(1, x)
    np.testing.assert_allclose(found, exact, atol=1e-5)
