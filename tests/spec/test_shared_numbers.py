"""The grid's noise in the model's formulas, and parameters in the period and the states."""

import numpy as np
import pytest

import sweep
from support import small, write_toml
from sweep._spec.load import load

SHOCK = {"flux": "u^2/2", "initial": {"u": "1 - tanh(x/(2*nu))"}}
SINE = {"flux": "u^2/2", "initial": {"u": "sin(2*pi*x/L)"}}


def sweep_of(model, **noise):
    grid = {"N": 8, "h": 0.5, **noise}
    return {"runs": 2, "grid": grid, "model": model, "measure": {"K": 20}}


@pytest.mark.parametrize("noise", [{"nu": 0.125}, {"sigma2": "1/4"}, {"Sigma": [0.5]}])
def test_a_shock_of_width_nu_travels_unchanged(noise):
    x = np.linspace(0, 2, 9)
    exact = 1 - np.tanh((x - 1) / 0.25)
    assert sweep.reference(sweep_of(SHOCK, **noise)).solution(1, x) == pytest.approx(
        exact, abs=1e-5
    )


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ({"flux": "sigma * u^2"}, {"flux": "0.5 * u^2"}),
        ({"diffusion": "1 + u/sigma2"}, {"diffusion": "1 + u/0.25"}),
        ({"initial": {"law": "norm", "scale": "2nu"}}, {"initial": {"law": "norm", "scale": 0.25}}),
        ({"flux": "u^2", "states": ["8*nu", -1]}, {"flux": "u^2", "states": [1, -1]}),
        (
            {"flux": "a*u^2", "states": ["a", "-b^2"], "parameters": {"a": [2], "b": -1}},
            {"flux": "2*u^2", "states": [2, -1]},
        ),
        (
            SINE | {"period": ["-L/2", "l/2"], "parameters": {"L": "1 + 3"}},
            {"flux": "u^2/2", "initial": {"u": "sin(2*pi*x/4)"}, "period": [-2, 2]},
        ),
    ],
)
def test_a_name_gives_the_same_particles_as_its_number(named, plain):
    spec = sweep.Spec(**sweep_of(named, nu=0.125))
    expected = sweep.simulate(sweep_of(plain, nu=0.125))
    np.testing.assert_array_equal(sweep.simulate(spec), expected)
    assert sweep.Spec(**spec.model_dump()).model_dump() == spec.model_dump()


def test_a_parameter_may_stand_in_a_list_of_states():
    model = {"flux": "u^2", "states": [[0, "a"], ["a", 0]], "parameters": {"a": 3}}
    assert sweep.Spec(**small(model=model)).model.states == ((0, 3), (3, 0))


@pytest.mark.parametrize(
    ("model", "nu", "cause"),
    [
        (SHOCK, [0.1, 0.2], r"model\.initial uses nu, but grid\.nu has 2 values"),
        (SHOCK, -1, r"grid\.nu = -1 is negative"),
        (SHOCK | {"parameters": {"nu": 0.3}}, 0.1, r"grid\.nu does not agree with nu = 0\.3"),
        (SHOCK | {"parameters": {"nu": [0.1]}}, 0.1, "named like a key"),
        (SINE | {"period": [0, "L"], "parameters": {"L": [1, 2]}}, 0.1, "L, which has 2 values"),
        (SINE | {"period": [0, "L*M"], "parameters": {"L": 1}}, 0.1, "unknown name m"),
        (SINE | {"period": [0, "L"], "parameters": {"L": "long"}}, 0.1, r"\.L is not a number"),
    ],
)
def test_a_name_without_one_value_is_refused_with_the_cause(model, nu, cause):
    with pytest.raises(sweep.InputError, match=cause):
        sweep.Spec(**sweep_of(model, nu=nu))


def test_a_store_grows_only_at_the_nu_that_its_data_was_given(tmp_path):
    file, store = tmp_path / "atoms.toml", tmp_path / "atoms.zarr"
    model = {"initial": {"atoms": [0, "nu"]}}
    write_toml(file, sweep_of(model, nu=0.125))
    sweep.run(file, store)
    sweep.run(sweep_of(model, sigma=0.5) | {"runs": 4}, store)
    np.testing.assert_array_equal(sweep.simulate(store), sweep.simulate(file))

    with pytest.raises(sweep.InputError, match=r"nu = 0\.25 differs from the store's 0\.125"):
        sweep.run(load(file, ["nu=0.25"]), store)
    for source in file, store:
        with pytest.raises(sweep.InputError, match=r"grid\.nu does not agree with nu = 0\.125"):
            sweep.simulate(source, nu=0.25)


@pytest.mark.parametrize("key", ["sigma", "sigma2", "nu"])
def test_a_refusal_names_the_noise_as_the_user_did(key):
    walls = {"flux": "u^2/2", "initial": {"u": "x"}, "interval": [0, 1]}
    with pytest.raises(sweep.InputError, match=rf"interval cannot go with grid\.{key} = 0"):
        sweep.Spec(**sweep_of(walls, **{key: [0, 0.1]}))
    with pytest.raises(sweep.InputError, match=rf"cannot go with {key} = 0"):
        sweep.mean_field_error({}, h=0.5, **{key: 0})


def test_a_failing_function_names_its_cell_in_nu():
    def step(x, drift, h, sigma, normals):
        if sigma == 0.5:
            raise ValueError("no step")
        return x

    with pytest.raises(sweep.InputError, match=r"N = 8, h = 1/2, nu = 0\.125: "):
        sweep.simulate(sweep_of({}, nu=0.125) | {"scheme": {"step": step}})
