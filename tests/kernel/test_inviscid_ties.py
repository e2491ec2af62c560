"""Signed particles without noise, which meet each other and the solution's shocks exactly."""

import numpy as np
import pytest

import sweep
from experiments import experiment_of
from sweep._kernel.engine import Engine
from sweep._model.profile import midpoints

PERIOD = {"period": [-1, 1]}
# All positions are short binary fractions, so rises land on falls and on the ends of the period.
MODELS = {
    "top hat": {"flux": "u^2/2", "initial": {"u": "abs(x) < 0.25"}, "T": 2},
    "square wave": {"flux": "u^2/2", "initial": {"u": "sign(x)"}, "T": 4} | PERIOD,
    "contacts": {"flux": "u", "initial": {"u": "x > 0"}} | PERIOD,
    "dying wave": {"flux": "abs(u)", "initial": {"u": "sign(x)"}, "T": 2} | PERIOD,
    "many laps": {"flux": "u^2/2", "initial": {"u": "32 + sign(x)"}} | PERIOD,
}


def spec_of(name):
    grid = {"N": 16, "h": 0.25, "nu": 0}
    return {"runs": 2, "model": MODELS[name], "grid": grid, "measure": {"K": 20}}


def results(experiment, engine):
    return experiment.run(range(2), engine, lambda work: None)


@pytest.mark.parametrize("name", MODELS)
def test_each_engine_breaks_ties_as_the_plain_kernel_does(engine, name):
    experiment = experiment_of(spec_of(name))
    np.testing.assert_equal(results(experiment, engine), results(experiment, Engine()))


@pytest.mark.parametrize("name", MODELS)
def test_distances_to_a_solution_with_jumps_are_those_of_a_fine_quadrature(name):
    spec = spec_of(name)
    model = MODELS[name]
    left, right = model.get("period", [-2, 2])
    x = midpoints(np.linspace(left, right, 2**18 + 1))
    [positions], [levels] = sweep.simulate(spec, staircase=True)
    staircase = levels[positions.searchsorted(x)]
    gap = staircase - sweep.reference(spec).solution(model.get("T", 1), x)

    measured = results(experiment_of(spec), Engine())
    length = right - left
    np.testing.assert_allclose(measured["w1"], length * np.abs(gap).mean(), atol=2e-5)
    np.testing.assert_allclose(measured["l2_squared"], length * np.square(gap).mean(), atol=2e-5)
