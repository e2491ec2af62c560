"""Initial data that is given as u₀ itself."""

import math

import numpy as np
import pytest

import sweep
from support import small
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def problem_of(u, **model):
    return Problem.of(
        sweep.Spec(**small(model={"flux": "u^2/2", "initial": {"u": u}} | model)).model, CURRENT
    )


@pytest.mark.parametrize(
    ("u", "model", "states", "variation"),
    [
        ("exp(-4*x^2)", {}, (0, 1), 2),
        ("a * exp(-x^2)", {"parameters": {"a": -3}}, (-3, 0), 6),
        ("abs(x) < 0.5", {}, (0, 1), 2),
        ("1 / (1 + x^2)", {}, (0, 1), 2),
        ("exp(-x^2) + exp(-1e4 * (x - 1e5)^2)", {}, (0, 1), 4),
        ("1e6 + exp(-x^2)", {}, (1e6, 1e6 + 1), 2),
        ("1e-8 * exp(-1e12 * x^2)", {}, (0, 1e-8), 2e-8),
        ("2*(x < 0) + (x > 0)", {}, (2, 1), 1),  # its dip at the single point 0 is ignored
        ("exp(x) / (1 + exp(x))", {}, (0, 1), 1),
        (lambda x: 1 / math.cosh(x), {}, (0, 1), 2),
        (lambda x: 2 * np.exp(-x * x), {"flux": lambda u: u * u / 2}, (0, 2), 4),
        ("sin(x)", {"period": [0, "2*pi"]}, (-1, 1), 4),
        (np.cos, {"period": [0, 4 * np.pi]}, (-1, 1), 8),
        ("x", {"period": [1000, 1001]}, (1000, 1001), 2),
    ],
)
def test_the_states_and_the_variation_come_from_the_data(u, model, states, variation):
    problem = problem_of(u, **model)
    assert problem.states == states
    assert problem.amplitude * problem.data.profile.total_variation == pytest.approx(
        variation, 1e-6
    )


@pytest.mark.parametrize(
    ("u", "model", "cause"),
    [
        ("sin(x)", {}, "no limit.*model.period"),
        (np.sin, {}, "no limit.*model.period"),
        ("x", {}, "no limit.*model.period"),
        ("exp(-x)", {}, "unbounded.*model.period"),
        ("atan(x)", {}, "every L¹ error would be infinite"),
        ("(x > 1) / sqrt(abs(x))", {}, "at \\+∞.*every L¹ error would be infinite"),
        (3, {}, "the constant 3"),
        ("x < 1", {"period": [-1, 1]}, "the constant 1"),
        ("sqrt(1 - x^2)", {}, "undefined at x = -1"),
        ("exp(-x^2) * sin(1/x)", {}, "bounded variation"),
        ("tan(x)", {"period": [0, 3]}, "near x = 1.571.*bounded variation"),
        ("x", {"period": [1, 0]}, "period.*two ends"),
        ("exp(-x^2)", {"states": [0, 1]}, "states.*cannot go with initial.u"),
        ("exp(-x^2)", {"flux": "sqrt(u)"}, "unbounded derivative"),
        ("x * exp(-x^2)", {"flux": "u^1.5"}, "not finite"),
        ("2 * exp(-x^2)", {"flux": "burgers"}, 'write flux = "u\\^2/2"'),
        ("", {"initial": "dirac", "period": [0, 1]}, "needs periodic data"),
        ("", {"initial": {"cdf": "exp(-x^2)"}}, "initial = { u = "),
    ],
)
def test_data_that_cannot_be_used_is_refused_with_the_cause(u, model, cause):
    with pytest.raises(sweep.InputError, match=cause):
        problem_of(u, **model)


@pytest.mark.parametrize(
    ("u", "law", "states"),
    [
        ("2 - 3 * (x > 0)", "dirac", [2, -1]),
        ("(x > 1) + 3 * (x > 2)", {"atoms": [1, 2], "weights": [0.25, 0.75]}, [0, 4]),
        ("-tanh(x)", {"law": "logistic", "scale": 0.5}, [1, -1]),
        (lambda x: np.clip(x, 1, 3), {"law": "uniform", "loc": 1, "scale": 2}, [1, 3]),
    ],
)
def test_monotone_data_moves_the_particles_of_its_law_and_states(u, law, states):
    given, written = (
        sweep.simulate(
            {"model": {"flux": "u^2/2"} | model, "scheme": {"ties": "max"}}, 50, 0.25, 0.5
        )
        for model in ({"initial": {"u": u}}, {"initial": law, "states": states})
    )
    np.testing.assert_allclose(given, written, atol=1e-5)


def test_a_parameter_may_still_be_named_period():
    model = {"flux": "sin(u / period)", "parameters": {"period": 2}}
    assert sweep.Spec(**small(model=model)).model.parameters == {"period": 2}
