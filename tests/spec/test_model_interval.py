"""Data between two walls: how it is read, which values the walls take, and how a store keeps it."""

import math
import pickle
import warnings

import numpy as np
import pytest

import sweep
from support import write_toml
from sweep._model.equation import failed_hypotheses
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.load import load
from sweep._spec.schema import variants
from sweep._spec.summary import problem_facts
from sweep._spec.variant import Settings, identity

SMALL = {"runs": 2, "grid": {"N": 10, "h": 0.5, "nu": 0.5}, "measure": {"K": 10}}


def walled(u="0", **model):
    return SMALL | {"model": {"flux": "u^2/2", "initial": {"u": u}, "interval": [0, 1]} | model}


def problem_of(u="0", **model):
    return Problem.of(sweep.Spec(**walled(u, **model)).model, CURRENT)


def data_at(problem, x):
    return problem.to_u(problem.data.profile.cdf(np.array(x) - problem.data.origin))


def wall_values(problem):
    return problem.to_u(np.array(problem.domain.wall_levels))


@pytest.mark.parametrize(
    ("u", "states", "range_of_u", "variation"),
    [
        ("0", [1, 0], (1, 0), 1),
        ("0", [0, 1], (0, 1), 1),
        ("1", [0, 0], (0, 1), 2),
        ("x", [-1, 3], (-1, 3), 4),
        ("x", [2, -1], (-1, 2), 5),
        (lambda x: 0.5, [1, 0], (1, 0), 1),
        (lambda x: math.sin(math.pi * x), [0, 0], (0, 1), 2),
        ("exp(-(1e5*(x - 0.3137))^2)", [0, 0], (0, 1), 2),
    ],
)
def test_the_walls_values_are_part_of_the_data(u, states, range_of_u, variation):
    problem = problem_of(u, states=states)
    profile = problem.data.profile
    assert problem.states == range_of_u
    assert problem.is_signed == (variation > abs(states[1] - states[0]))
    assert profile.x[[0, -1]].tolist() == [-0.5, 0.5]
    assert wall_values(problem) == pytest.approx(states, abs=1e-12)
    assert problem.amplitude * profile.total_variation == pytest.approx(variation)


@pytest.mark.parametrize(
    ("u", "limits"),
    [
        ("x^(1/7)", [0, 1]),
        ("(1 - x)^(1/7)", [1, 0]),
        ("x + (x > 0) + (x >= 1)", [1, 2]),
        ("sin(x)/x", [1, math.sin(1)]),
        (lambda x: x * math.log(x), [0, 0]),
    ],
)
def test_a_wall_takes_the_datas_limit_by_default(u, limits):
    assert wall_values(problem_of(u)) == pytest.approx(limits, abs=1e-10)


@pytest.mark.parametrize(
    ("u", "interval", "limits"),
    [
        ("x * (x < pi)", [0, "pi"], [0, math.pi]),
        ("x + sign(sin(x))", ["-pi", 0], [-math.pi - 1, -1]),
    ],
)
def test_a_jump_on_a_rounded_wall_is_not_part_of_the_data(u, interval, limits):
    problem = problem_of(u, interval=interval)
    assert wall_values(problem) == pytest.approx(limits)
    assert not problem.is_signed


def test_a_far_origin_and_a_large_offset_leave_monotone_data_monotone():
    u = "1e6 + (1e6 + 1 - x)/3"
    problem = problem_of(u, interval=[1e6, 1e6 + 1], states=["1e6 + 1/3", 1e6])
    assert not problem.is_signed
    assert data_at(problem, [1e6 + 0.25]) - 1e6 == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    ("u", "model", "message"),
    [
        ("2", {}, "constant 2, and so is u at both walls"),
        ("2", {"states": [2, 2]}, "constant 2, and so is u at both walls"),
        ("log(x)", {}, "no finite value at the wall x = 0"),
        ("1/(1 - x)", {}, "no finite value at the wall x = 1"),
        ("log(cos(x))", {"interval": [0, "pi/2"]}, "no finite value at the wall x = 1.57"),
        ("tan(x)^4", {"interval": ["-pi/2", 0]}, "no finite value at the wall x = -1.57"),
        ("(exp(x) - 1)/x", {}, "no clear limit"),  # Rounding makes it 0 beside the wall.
        ("sqrt(x - 0.5)", {}, "undefined at x"),
        ("x", {"interval": [1, 0]}, r"model\.interval .* two walls"),
        ("x", {"interval": [[0, 1], [0, 2]]}, "cannot be a list of intervals"),
        ("x", {"states": [1, 2, 3]}, r"model\.states .* two numbers"),
        ("x", {"period": [0, 1]}, r"model\.interval cannot go with model\.period"),
        ("x", {"initial": "dirac", "flux": "burgers"}, r"interval cannot go with model\.initial"),
        ("x", {"flux": "burgers", "states": [0, 2]}, "burgers.* counting u at the walls"),
    ],
)
def test_unusable_settings_are_refused_by_name(u, model, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.Spec(**walled(u, **model))


def test_a_python_flux_is_sampled_up_to_the_walls_values():
    model = sweep.Spec(**walled("x", states=[3, -1], flux=lambda u: u**2)).model
    levels, scaled_flux = model.flux.values
    np.testing.assert_allclose(4 * scaled_flux, (4 * levels - 1) ** 2, atol=1e-12)


def test_parameters_may_place_the_walls_and_give_their_values():
    table = walled(interval=[0, "2*L"], states=["a", 0], parameters={"L": 3, "a": 2})
    model = sweep.Spec(**table).model
    assert (model.interval, model.states) == ((0, 6), (2, 0))


def test_walls_are_described_and_no_hypothesis_is_discussed():
    spec = sweep.Spec(**walled(states=[1, 0], flux="abs(u - 0.5)"))
    facts = problem_facts([spec.model], [1.0])
    assert facts["Domain"] == "between walls, with x from 0 to 1"
    assert facts["Walls"] == "u = 1 on the left and 0 on the right"
    assert not failed_hypotheses(Problem.of(spec.model, CURRENT), spec.scheme)


# Tables


def read(tmp_path, text, keys=None, **model):
    """The problem of a table of u, and the text of the warnings."""
    file = tmp_path / "u.csv"
    file.write_text(text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = problem_of(initial={"u_table": file, **(keys or {})}, **model)
    return problem, " ".join(str(warning.message) for warning in caught)


def test_values_without_x_reach_from_wall_to_wall(tmp_path):
    problem, warning = read(tmp_path, "u\n0.5\n2\n1\n")
    assert data_at(problem, [0, 0.25, 0.5, 1]) == pytest.approx([0.5, 1.25, 2, 1])
    assert "over the interval" in warning


def test_a_table_that_stops_short_is_constant_up_to_the_wall(tmp_path):
    text = "x,u\n0.05,1\n0.15,2\n0.25,4\n"
    problem, warning = read(tmp_path, text)
    assert data_at(problem, [0.01, 0.2, 0.9]) == pytest.approx([1, 3, 4])
    assert "continued to the walls" in warning
    assert not read(tmp_path, text, {"gaps": True})[1]
    assert not read(tmp_path, text, interval=[0, 0.3])[1]  # These are the centres of its cells.


def test_a_table_beyond_a_wall_is_refused_unless_it_is_rounded(tmp_path):
    text = "x,u\n0,0\n1.5,1\n3.1416,0.5\n"
    problem, _ = read(tmp_path, text, interval=[0, "pi"])
    assert wall_values(problem) == pytest.approx([0, 0.5])
    with pytest.raises(sweep.InputError, match=r"outside model\.interval = \[0, 3\]"):
        read(tmp_path, text, interval=[0, 3])


def test_the_states_replace_a_tables_jump_at_a_wall(tmp_path):
    text = "x,u\n0,5\n0,0\n1,0\n"
    assert read(tmp_path, text)[0].states == (5, 0)
    assert read(tmp_path, text, states=[1, 0])[0].states == (1, 0)


# Stores


@pytest.mark.parametrize("states", [{}, {"states": [0, 1]}, {"states": [0, 0]}])
@pytest.mark.parametrize("flux", ["u^2", ["u^2", "u^3"]])
def test_the_walls_values_survive_every_copy_of_a_spec(states, flux):
    spec = sweep.Spec(**walled("1 - x", flux=flux, **states))
    copies = [
        spec.model_copy(update={"runs": 4}),
        sweep.Spec(**spec.model_dump(mode="json")),
        pickle.loads(pickle.dumps(spec)),
    ]
    for copy in copies:
        stored = identity(variants(copy)[0])
        assert stored["model"].get("states") == states.get("states")
        assert identity(Settings.of_stored(stored)) == stored


def test_a_model_without_walls_is_stored_as_before():
    model = {"flux": "interval * u", "parameters": {"interval": 2}, "states": [0, 1]}
    [variant] = variants(sweep.Spec(**SMALL, model=model))
    assert list(identity(variant)["model"]) == ["parameters", "flux", "initial", "T"]


def test_other_data_from_the_command_line_keeps_the_walls_values(tmp_path):
    file = write_toml(tmp_path / "walls.toml", walled(states=[0, 1]))
    assert load(file, ["initial.u=1-x"]).model.states == (0, 1)
    assert load(file, ["initial.u=1-x", "states=[]"]).model.states == ()


@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_store_with_the_datas_end_values_grows_into_a_study_of_states(run, tmp_path):
    def flux(u):
        return u**2 / 2

    alone = run(walled("1 - x", flux=flux), engine="numpy").w1.compute()
    ds = run(walled("1 - x", flux=flux, states=[[], [0, 1], [2, 2]]), engine="numpy")
    assert ds.states.values.tolist() == ["[0, 1]", "[2, 2]", "[]"]
    np.testing.assert_array_equal(ds.w1.sel(states="[]"), alone)
    np.testing.assert_allclose(ds.u_variation.values.ravel(), [3, 4, 1])

    with pytest.raises(sweep.InputError, match="lists of both"):
        run(
            walled(flux=flux, initial=[{"u": "1 - x"}, {"u": "x"}], states=[[0, 1], [2, 2]]),
            engine="numpy",
        )


@pytest.mark.parametrize("key", ["interval", "period"])
@pytest.mark.parametrize(
    ("u", "ends", "middle"),
    [("sqrt(sin(x))", [0, "pi"], math.pi / 2), ("(-sin(x))^(1/3)", ["-pi", 0], -math.pi / 2)],
)
def test_data_may_be_undefined_just_beyond_an_end_that_is_rounded(key, u, ends, middle):
    model = {"flux": "u^2/2", "initial": {"u": u}, key: ends}
    exact = sweep.reference({"model": model}, 1)
    at_points = exact.solution(0, [0, middle, 2 * middle])
    np.testing.assert_allclose(at_points, [0, 1, 0], atol=1e-3)


@pytest.mark.parametrize("key", ["interval", "period"])
@pytest.mark.parametrize(
    ("u", "ends", "cause"),
    [
        ("sqrt(sin(x))", [0, 3.1416], "undefined"),
        ("1/sqrt(sin(x))", [1, "pi"], "undefined"),
        ("log(sin(x))", [1, "pi"], "undefined"),
        ("exp(1/x)", [0, 1], "unbounded.*Use min or max"),
    ],
)
def test_data_with_no_limit_at_an_end_is_refused_with_advice_that_fits(key, u, ends, cause):
    model = {"flux": "u^2/2", "initial": {"u": u}, key: ends}
    with pytest.raises(sweep.InputError, match=cause):
        sweep.reference({"model": model}, 1)
