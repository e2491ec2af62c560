"""A store stands for its problem, and the noise goes by any of its three names."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sweep
from support import cli, small

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]

X = np.linspace(-1, 2, 7)


def forms(run, spec, folder):
    """The store of this spec, its zip, its dataset and its export."""
    ds, store = run(spec), folder / "store"
    cli("export", store, folder / "export.nc")
    return store, shutil.make_archive(folder / "packed", "zip", store), ds, folder / "export.nc"


def test_sigma_its_square_and_nu_are_one_argument():
    for noise in {"sigma2": 0.25}, {"nu": 0.125}:
        assert_array_equal(sweep.simulate({}, 5, 0.5, **noise), sweep.simulate({}, 5, 0.5, 0.5))
        assert sweep.reference({}, **noise).cdf(1, 0) == sweep.reference({}, 0.5).cdf(1, 0)
        assert sweep.mean_field_error({}, 0.5, **noise) == sweep.mean_field_error({}, 0.5, 0.5)
    with pytest.raises(sweep.InputError, match="not sigma and nu"):
        sweep.reference({}, 0.5, nu=0.125)
    with pytest.raises(sweep.InputError, match="no dimension sgima"):
        sweep.reference({}, 0.5, sgima=1)


@pytest.mark.slow
def test_every_form_of_a_study_gives_the_chosen_variant(run, tmp_path):
    model = {"flux": ["u^2/2", "linear"], "states": [[2, -1], [0, 1]]}
    scheme, grid = {"splitting": ["euler", "strang"]}, {"N": 5, "h": 0.5, "nu": 1 / 3}
    study = small(seed=7, runs=2, model=model, scheme=scheme, grid=grid)
    one = {"seed": 7, "model": {"flux": "u^2/2", "states": [2, -1]}}
    one["scheme"], labels = {"splitting": "strang"}, {"flux": "u^2/2", "states": [2, -1]}
    x, exact = sweep.simulate(one, **grid), sweep.reference(one, nu=1 / 3).solution(1, X)
    due_to_h = sweep.mean_field_error(one, 0.5, nu=1 / 3)
    store, _, ds, _ = found = forms(run, study, tmp_path)
    for source in (*found, study):
        assert_array_equal(sweep.simulate(source, splitting="strang", **labels), x)
        assert_array_equal(sweep.reference(source, **labels).solution(1, X), exact)
        assert sweep.mean_field_error(source, splitting="strang", **labels) == due_to_h
        with pytest.raises(sweep.InputError, match="give splitting, from euler, strang"):
            sweep.simulate(source, **labels)
    selected = ds.sel(flux="u^2/2", splitting="strang")
    assert_array_equal(sweep.simulate(selected, states=[2, -1], nu=0.333333), x)
    assert sweep.simulate(selected, N=9, states=[0, 1]).shape == (1, 9)  # off the grid
    with pytest.raises(sweep.InputError, match="flux = cubic is not among"):
        sweep.reference(store, flux="cubic")


@pytest.mark.slow
@pytest.mark.parametrize("key", ["flux", "initial"])
def test_tables_of_data_come_from_a_store_and_an_export_refuses_them(key, run, tmp_path):
    def cubic(u):  # It is not our flux of this name.
        return u * (1 - u)

    given = {"flux": cubic, "initial": {"sample": [0, 0.5, 2]}}[key]
    other, label = {"flux": ("linear", "cubic"), "initial": (None, None)}[key]
    spec = small(N=5, h=0.5, runs=2, model={key: [given, other] if other else given})
    *whole, export = forms(run, spec, tmp_path)
    x = sweep.simulate(spec | {"model": {key: given}})
    for source in whole:
        assert_array_equal(sweep.simulate(source, **{key: label} if label else {}), x)
    with pytest.raises(sweep.InputError, match=f"model.{key} came from .* not in an export"):
        sweep.reference(export, **{key: label} if label else {})


def test_a_users_step_is_refused_by_name_and_the_reference_needs_none(run):
    steps = {"ours": None, "frozen": lambda x, drift, h, sigma, normals: x}
    ds = run(small(N=5, h=0.5, runs=2, scheme={"step": steps}))
    assert_array_equal(sweep.simulate(ds, step="ours"), sweep.simulate({}, 5, 0.5, sigma2=0.2))
    for source in ds, ds.sel(step="frozen"):
        assert sweep.reference(source).cdf(1, 0) == sweep.reference({}, sigma2=0.2).cdf(1, 0)
    for function in sweep.simulate, sweep.mean_field_error, sweep.plot.paths:
        with pytest.raises(sweep.InputError, match=r"scheme\.step 'frozen' is a function"):
            function(ds, step="frozen")
