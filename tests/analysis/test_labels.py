"""Every result explains its variables, and selects by each name of the noise."""

import json
import lzma
import math

import pytest
import xarray as xr

import sweep
from support import ROOT, cli, small, unpacked
from sweep._analysis.checks import error_remarks
from sweep._present.records import cell_records, point_records
from sweep._store.description import Description

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def assert_explained(ds):
    unexplained = [name for name, array in ds.variables.items() if not array.attrs.get("long_name")]
    assert not unexplained
    taken_for_parameters = {name for name in ds.coords if ds[name].long_name.startswith("param")}
    assert taken_for_parameters <= {"a"}


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "s.zarr"
    model = {"flux": "a*u", "parameters": {"a": [1, 2]}}
    measure = {"K": 20, "times": [0.5], "test_functions": {"size": "abs(x)"}}
    spec = small(N=[3, 6], h=0.5, sigma2=[0.2, 0.3, 0.7], runs=4, model=model, measure=measure)
    sweep.run(spec, path, client, progress=False)
    return path


@pytest.fixture(scope="module")
def results(study):
    errors = sweep.errors(study)
    return {
        "open": sweep.open(study),
        "provenance": sweep.provenance(study),
        "errors": errors,
        "rates": sweep.rates(errors),
        "local_orders": sweep.local_orders(errors),
        "compare": sweep.compare(study, "a"),
    }


NAMES = ["open", "provenance", "errors", "rates", "local_orders", "compare"]


@pytest.mark.parametrize("name", NAMES)
def test_every_variable_and_coordinate_has_a_long_name(results, name):
    assert_explained(results[name])


def test_profile_and_an_order_along_a_path_have_long_names(study, run):
    assert_explained(sweep.profile(study, N=6, nu=0.1, a=1))
    tied = sweep.errors(run(small(N=[4, 16], h="1/sqrt(N)", runs=4)))
    assert_explained(sweep.rates(tied))
    assert_explained(sweep.local_orders(tied))


@pytest.mark.parametrize("name", ["-controlled", "-functions", "-initials", "-signed"])
def test_released_stores_have_long_names(tmp_path, name):
    store = unpacked(f"format-1{name}", tmp_path)
    errors = sweep.errors(store)
    for result in sweep.open(store), sweep.provenance(store), errors, sweep.rates(errors):
        assert_explained(result)


def test_released_export_has_long_names(tmp_path):
    packed = (ROOT / "tests/stores/export-without-digest.nc.xz").read_bytes()
    export = tmp_path / "old.nc"
    export.write_bytes(lzma.decompress(packed))
    for read in sweep.open, sweep.provenance, sweep.errors:
        assert_explained(read(export))
        assert "nu" in read(export).xindexes


def test_long_name_describes_the_reduction_and_not_its_source(results):
    assert results["errors"].w1_error.long_name == "mean W1"
    assert results["rates"].order.long_name == "order in N of the strong error"
    assert results["compare"].difference.long_name == "mean W1 less the baseline's"


@pytest.mark.parametrize("name", NAMES)
def test_each_name_of_the_noise_selects(results, name):
    ds = results[name].sel(a=2)
    for keyword in {"sigma": math.sqrt(0.3)}, {"sigma2": 0.3}, {"nu": 0.15}:
        xr.testing.assert_identical(ds.sel(keyword), ds.isel(sigma=1))
    for keyword in {"sigma": slice(0.5, 1)}, {"sigma2": slice(0.3, 1)}, {"nu": [0.15, 0.35]}:
        part = ds.sel(keyword)
        assert part.sigma2.values.tolist() == [0.3, 0.7]
        assert part.sel(nu=0.35).sigma2 == 0.7
        assert part.sel(sigma2=0.3).nu == 0.15


def test_a_data_frame_of_rates_has_the_viscosities_as_columns(results):
    frame = results["rates"].sel(a=1).to_dataframe()
    assert frame.sigma2.tolist() == [0.2, 0.3, 0.7]
    assert frame.nu.tolist() == [0.1, 0.15, 0.35]


@pytest.mark.parametrize("name", NAMES)
def test_sweep_in_sigma2_is_still_spoken_of_in_sigma2(results, name):
    assert Description.of(results[name]).viscosity == "sigma2"
    assert Description.of(results[name].sel(nu=0.15)).viscosity == "sigma2"


@pytest.mark.parametrize("name", ["errors", "rates", "local_orders", "compare"])
def test_table_of_a_selection_by_nu_speaks_in_sigma2(results, name):
    table = sweep.table(results[name].sel(nu=0.15))
    assert "sigma2 = 0.3" in str(table)
    assert "nu =" not in str(table)
    assert "nu" not in table.to_pandas()


def test_messages_and_records_keep_the_users_variable(study, results, tmp_path):
    errors = sweep.errors(results["open"].sel(nu=0.15))
    assert "sigma2 = 0.3" in error_remarks(errors)[0].sentence
    [record] = cell_records(errors, [(1, 3, 0.5, errors.sigma.item())])
    assert "nu" not in record
    assert "nu" not in point_records(sweep.rates(errors))[0]

    cli("export", study, tmp_path / "s.nc")
    printed = json.loads(cli("errors", tmp_path / "s.nc", "--format", "json").stdout)
    assert printed[0]["sigma2"] == 0.2
    assert "nu" not in printed[0]


def test_sweep_in_nu_is_spoken_of_in_nu_after_a_selection_by_sigma2(run):
    ds = run(small(runs=2) | {"grid": {"N": [3, 6], "h": 0.5, "nu": [0.1, 0.2]}})
    errors = sweep.errors(ds.sel(sigma2=0.4))
    assert "nu = 0.2" in error_remarks(errors)[0].sentence
    assert point_records(sweep.rates(errors))[0]["nu"] == 0.2
