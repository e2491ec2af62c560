"""A store whose release missed a narrow feature of u₀ goes on without it, and says so."""

import pytest
import xarray as xr

import sweep
from kept_problems import GROWN, digests
from support import unpacked

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

FAULT = "lacks a narrow feature"

# Release f2d8bec wrote each of these at the size `BEGUN`.
PROBLEMS = {
    "format-1-missed-spike": {
        "model": {"flux": "u^2/2", "initial": {"u": "(abs(x) < 1) + 2*(abs(x - 12*pi) < 0.01)"}},
    },
    "format-1-missed-dip": {
        "model": {"flux": "u^2/2", "initial": {"u": "(x > 0) - (abs(x - 12*pi) < 0.01)"}},
        "scheme": {"ties": "max"},
    },
}
# The digests of the first store's arrays, once that release had grown it to `GROWN`.
GROWN_SPIKE = {
    "psi": "c949515f886f6b05",
    "w1": "c949515f886f6b05",
    "l2_squared": "a8f5cd62e0d27787",
    "cdf_count": "48eb33572d41d6e9",
    "cdf_profile": "1f831b0e704c2d85",
    "done": "27ecd0a598e76f8a",
    "weak_x": "9d69b2905d1151ac",
    "weak_weight": "e6b25a50d57aeca6",
    "bin_end": "f372c537293b30be",
    "reference_error": "98a58e14654f44f5",
    "weak_level": "28a1d7f28778a5c3",
    "u_offset": "af5570f5a1810b7a",
    "u_scale": "6c3c396ed6b5c36d",
    "u_variation": "3f710ac088db3336",
}


def sweep_of(name, size):
    grid = {"N": size["N"], "h": 0.25, "nu": 0.5}
    runs = {"seed": 23, "batch_size": 2, "runs": size["runs"]}
    return PROBLEMS[name] | runs | {"grid": grid, "measure": {"K": 10}}


def test_an_old_store_warns_and_grows_to_the_bits_that_its_release_gave(tmp_path, run):
    name = "format-1-missed-spike"
    store = unpacked(name, tmp_path / "kept")
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        sweep.errors(store)
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        grown = run(sweep_of(name, GROWN), "kept", engine="numpy")
    assert digests(grown.compute()) == GROWN_SPIKE


def test_an_old_store_is_repaired_though_its_settings_do_not_go_with_the_whole_data(tmp_path):
    name = "format-1-missed-dip"
    store = unpacked(name, tmp_path / "kept")
    before = sweep.open(store).compute()
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        sweep.errors(store)
    with pytest.raises(sweep.InputError, match="not monotone cannot go with"):
        sweep.Spec(**sweep_of(name, GROWN))

    next(store.glob("psi/c.*")).unlink()
    with pytest.warns(sweep.SweepWarning, match=FAULT):
        resumed = sweep.resume(store, engine="numpy", progress=False)
    xr.testing.assert_equal(resumed.compute(), before)


@pytest.mark.slow
def test_a_new_store_has_the_feature_and_no_warning(run, recwarn):
    ds = run(sweep_of("format-1-missed-spike", GROWN), engine="numpy")
    assert sweep.errors(ds).u_variation.values == pytest.approx(2 + 4)
    assert "narrow_features" in ds.attrs["corrections"]
    assert not [warning for warning in recwarn if FAULT in str(warning.message)]
