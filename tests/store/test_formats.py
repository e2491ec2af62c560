"""Stores written by earlier releases open whole, and go on growing. They are never regenerated."""

import numpy as np
import pytest
import xarray as xr

import sweep
from kept_functions import KEPT, LARGER, OBSERVABLES
from kept_problems import digests
from support import contents, markers, unpacked
from sweep._corrections import numerics_for, store_marks
from sweep._store.spec import stored_spec
from sweep._store.store import open_store
from sweep._store.study import open_study
from sweep._store.verify import find_damage

SETTINGS = {
    "seed": 5,
    "batch_size": 2,
    "model": {"flux": "traffic", "initial": {"sample": [0, 1, 1]}},
    "scheme": {"start": "iid"},
    "measure": {"K": 10, "times": [0], "test_functions": {"mean": "x"}},
}
W1 = [
    0.23075135826830712,
    0.648024236234992,
    np.nan,
    np.nan,
    0.4725140500059602,
    0.14715447614186628,
    0.1689088392389147,
    0.13458765491367666,
]
WEAK = [0.2087940749482045, 0.11625545983281582]
GROWN = SETTINGS | {"runs": 6, "grid": {"N": [4, 9], "h": 0.5, "sigma2": 0.2}}
# Digests of the arrays after the release that wrote the store had grown it to GROWN. They hold on
# every machine, because new batches are measured against the reference tables kept in the store.
DIGESTS = {
    "cdf_count": "4a46b7e38f6ce0b9",
    "cdf_count_t": "e5ff431e0cdf22e0",
    "cdf_profile": "edfa1498abe539be",
    "cdf_profile_t": "d969e75b3231692e",
    "l2_squared": "68a17707c09ec140",
    "l2_squared_t": "f82882c22509cbd5",
    "psi": "88407e40f1e48ad2",
    "psi_t": "87ede4000c15aaf0",
    "test_bias": "e3f5f9f9bd3810c6",
    "test_bias_t": "ef7961fefd425627",
    "w1": "d7e58d280b6e7d3b",
    "w1_t": "ea42b4888d784873",
}


STUDY = {
    "seed": 7,
    "batch_size": 2,
    "model": {"flux": "u^2/2", "states": [2, -1]},
    "scheme": {"drift": ["average", "pointwise"]},
    "measure": {"K": 10, "control": True},
}


@pytest.fixture
def old(tmp_path):
    return unpacked("format-1", tmp_path / "old")


def test_a_store_of_format_1_opens_whole(old):
    ds = sweep.open(old)
    assert ds.attrs["format_version"] == 1
    assert not find_damage(open_store(old))
    np.testing.assert_array_equal(ds.w1.values.ravel(), W1)
    np.testing.assert_allclose(sweep.errors(ds).weak_error.values.ravel(), WEAK, rtol=1e-14)


@pytest.mark.parametrize("engine", ["numpy", "auto"])
def test_a_store_of_format_1_grows_to_the_same_bits_and_keeps_its_files(old, run, engine):
    before, finished = contents(old), markers(old)
    ds = run(GROWN, "old", engine=engine)
    assert digests(ds[list(DIGESTS)]) == DIGESTS
    assert len(finished) == 3
    assert finished.items() < markers(old).items()
    changed = {path for path, data in before.items() if path.read_bytes() != data}
    described = {old / "_sweep/manifest.json", old / "run/c.0", old / "batch/c.0"}
    assert {path for path in changed if path.name != "zarr.json"} == described
    assert not find_damage(open_store(old))


def test_a_grown_store_of_format_1_agrees_with_a_new_sweep(old, run):
    """A new store solves for its own reference, whose last digits depend on the machine."""
    grown, new = run(GROWN, "old").compute(), run(GROWN).compute()
    xr.testing.assert_allclose(grown, new, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_kept_study_with_control_and_states_opens_whole_and_grows(tmp_path, run):
    study = open_study(kept := unpacked("format-1-study", tmp_path / "kept"))
    assert not study.stale_files()
    assert [bool(find_damage(store)) for store in study.stores.values()] == [False, False]
    errors = sweep.errors(kept)
    np.testing.assert_allclose(errors.w1_error.squeeze(), [0.8771004481444205, 1.1229075130531616])
    np.testing.assert_allclose(errors.weak_error.squeeze(), [0.549314051548172, 0.7478080371742435])
    before = sweep.open(kept).compute()
    larger = STUDY | {"runs": 4, "grid": {"N": [4, 9], "h": 0.5, "nu": 0.5}}
    grown = run(larger, "kept").compute()
    assert grown.done.all()
    xr.testing.assert_equal(grown.isel(N=[0], run=[0, 1], batch=[0]), before)
    xr.testing.assert_allclose(grown, run(larger).compute(), rtol=0, atol=1e-7)


LATTICE = {
    "seed": 3,
    "batch_size": 2,
    "runs": 4,
    "grid": {"N": [50, 5000], "h": 1 / 16, "sigma2": 0.2},
    "scheme": {"splitting": ["euler", "strang"], "noise": "lattice"},
    "measure": {"K": 10},
}
# W1 by splitting and N, after the release that wrote the store had grown it, with SciPy's Φ⁻¹.
LATTICE_W1 = [
    [0.030684366, 0.032801407, 0.032855857, 0.029526028],
    [0.0081925452, 0.0083101001, 0.0085312202, 0.0080934757],
    [0.028710065, 0.027855557, 0.037064533, 0.028528407],
    [0.00077260121, 0.00069842609, 0.00085267774, 0.0007479767],
]


@pytest.mark.slow
def test_a_kept_lattice_store_grows_as_its_release_did_up_to_rounding(tmp_path, run):
    before = sweep.open(unpacked("format-1-lattice", tmp_path / "kept")).compute()
    grown = run(LATTICE, "kept").compute()
    xr.testing.assert_equal(grown.isel(N=[0], run=[0, 1], batch=[0]), before)
    np.testing.assert_allclose(grown.w1.values.reshape(4, 4), LATTICE_W1, rtol=1e-5)


@pytest.mark.slow
def test_only_an_old_store_with_functions_repeats_scipys_rounding(tmp_path):
    """Their replay needs the same bits. Other old stores take the compiled step, as new ones do."""

    def uses_scipy(store):
        variant = stored_spec(store)
        assert not numerics_for(variant, store_marks(variant)).scipy_lattice
        return numerics_for(variant, store.manifest.corrections).scipy_lattice

    found = {}
    for kept in "format-1-lattice", "format-1-functions":
        stores = open_study(unpacked(kept, tmp_path / kept)).stores.values()
        found[kept] = sum(map(uses_scipy, stores))
    assert found == {"format-1-lattice": 0, "format-1-functions": 2}


# Digests of the arrays after the release that wrote each store had grown it to LARGER.
FUNCTION_DIGESTS = {
    "format-1-functions": {
        "cdf_count": "e986df71021a8053",
        "observed": "5105f6c7d6b753de",
        "observed_t": "527e0ea710e08ccd",
        "psi": "372ff6dbc35319f9",
        "w1": "05ed8207a025cae5",
    },
    "format-1-controlled": {
        "cdf_count": "e7a41274af64ff1a",
        "control": "d52b81ae077ae28d",
        "observed": "f9a813bbef9c5ada",
        "psi": "73b656631efec6f1",
        "w1": "82adb0ccd4846225",
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("engine", ["numpy", "auto"])
@pytest.mark.parametrize("name", KEPT)
def test_a_kept_store_grows_to_the_same_bits_with_its_own_functions_only(
    tmp_path, run, name, engine
):
    study, spec = open_study(kept := unpacked(name, tmp_path / "kept")), KEPT[name] | LARGER
    assert not study.stale_files()
    assert not any(find_damage(store) for store in study.stores.values())
    assert sweep.errors(kept).observed_mean.notnull().all()
    changed = OBSERVABLES | {"beyond": lambda x: (x > 5).mean(axis=1)}
    with pytest.raises(sweep.InputError, match=r"\['beyond'\] behaves differently"):
        run(spec | {"measure": spec["measure"] | {"observables": changed}}, "kept", engine=engine)
    grown = run(spec, "kept", engine=engine)
    expected = FUNCTION_DIGESTS[name]
    assert digests(grown[list(expected)]) == expected
