"""`sweep.table`, and which errors the tables show."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from support import AWKWARD_NAMES, cli
from sweep._analysis.checks import strong_or_w1
from sweep._present.remarks import W1_IN_PLACE_OF_PSI

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def on_one_line(text):
    return " ".join(str(text).split())


@pytest.mark.parametrize(
    ("psi", "shown"),
    [([1.09, 0.91], "strong"), ([1, 1.11], "w1"), ([0.89, 1], "w1"), ([1, np.nan], "strong")],
)
def test_w1_comes_first_if_psi_is_over_a_tenth_off_in_any_cell(psi, shown):
    errors = xr.Dataset({"strong_error": ("N", psi), "w1_error": ("N", [1.0, 1.0])})
    assert strong_or_w1(errors) == shown


@pytest.mark.slow
@pytest.mark.parametrize("command", ["errors", "rates", "rates --local"])
def test_short_tables_show_w1_in_place_of_psi_and_data_keeps_psi(few_particles, command):
    path, caution = few_particles
    short = on_one_line(cli(*command.split(), path).stdout)
    assert short.count(W1_IN_PLACE_OF_PSI) == 1
    rest = short.replace(W1_IN_PLACE_OF_PSI, "")
    assert "w1" in rest.lower()
    assert "strong" not in rest

    data = cli(*command.split(), path, "--format", "csv")
    assert "strong" in data.stdout
    assert data.stderr.count(caution) == 1


def test_the_number_in_place_of_psi_is_the_mean_of_the_stored_w1(few_particles):
    path, _ = few_particles
    exact = sweep.open(path).w1.mean("run").values.ravel()
    table = sweep.table(path)
    rows = str(table).splitlines()[3:6]
    assert [float(row.split()[1]) for row in rows] == pytest.approx(exact, abs=0.005)
    assert table.to_pandas().w1_error.tolist() == pytest.approx(exact)
    assert "strong_error" not in table.to_pandas()


def test_psi_is_kept_where_it_is_close(store):
    assert "strong_error" in sweep.table(store).to_pandas()
    assert W1_IN_PLACE_OF_PSI not in on_one_line(sweep.table(store))


def test_psi_that_is_asked_for_comes_with_its_caution(few_particles):
    path, caution = few_particles
    for option in ["--error", "strong"], ["--all"]:
        printed = on_one_line(cli("errors", path, *option).stdout)
        assert "strong error" in printed
        assert printed.count(caution) == 1
    assert caution not in on_one_line(sweep.table(path, "w1"))


def test_named_errors_are_the_only_columns_in_every_format(few_particles):
    path, _ = few_particles
    options = "--error", "l2", "--error", "w1"
    printed = cli("errors", path, *options).stdout
    assert on_one_line(printed.splitlines()[1]) == "N mean squared L2 mean W1"
    assert printed == f"{sweep.table(path, ['l2', 'w1'])}\n"

    record, *_ = json.loads(cli("errors", path, *options, "--format", "json").stdout)
    errors = {key for key in record if key.endswith("_error")}
    assert errors == {"l2_error", "w1_error", "reference_error"}
    assert sweep.table(path, ["l2", "w1"]).to_latex().count("order in $N$") == 2


def test_the_frame_has_a_row_for_each_cell_in_the_users_variable(two_noises):
    frame = sweep.table(two_noises, "l2").to_pandas()
    assert list(frame) == ["noise", "N", "h", "nu", "runs", "l2_error", "l2_low", "l2_high"]
    assert len(frame) == 4
    assert all(dtype.kind in "if" for dtype in frame.dtypes.iloc[1:])
    ds = sweep.open(two_noises)
    for row in frame.itertuples():
        runs = ds.l2_squared.sel(noise=row.noise, N=row.N, h=row.h, nu=row.nu)
        assert row.l2_error == pytest.approx(runs.values.mean())


def test_a_selection_shows_what_was_selected(two_noises, store):
    errors = sweep.errors(two_noises)
    cell = errors.sel(noise="lattice", N=400, t=0.5, nu=0.1)
    table = sweep.table(cell, "w1")
    assert str(table).startswith("Errors at t = 0.5: noise = lattice, N = 400, h = 1/8, nu = 0.1")
    assert table.to_pandas().w1_error.item() == cell.w1_error_t.item()

    one_function = sweep.errors(store).sel(function="=1+1")
    assert "test_bias[=1+1]" in sweep.table(one_function, "test").to_pandas()

    for result in sweep.local_orders(errors, "w1"), sweep.compare(two_noises, "noise"):
        point = result.sel(noise="lattice", N=400, h=1 / 8, nu=0.1)
        frame = sweep.table(point).to_pandas()
        assert frame[["noise", "N", "nu"]].values.tolist() == [["lattice", 400, 0.1]]


def test_orders_that_were_saved_keep_their_notes(few_particles, tmp_path):
    fit = sweep.rates(few_particles[0])
    fit.to_netcdf(tmp_path / "fit.nc")
    table = sweep.table(xr.load_dataset(tmp_path / "fit.nc"))
    assert fit.note.item()
    assert fit.note.item() in on_one_line(table)


def test_html_has_the_numbers_and_the_notes_and_labels_stay_text(store):
    errors = sweep.errors(store)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sweep.SweepWarning)
        page = sweep.table(errors)._repr_html_()
    assert f"{errors.weak_error.values.max():#.3g}" in page
    assert "Noise dominates" in page

    orders = sweep.table(sweep.local_orders(errors, "test"))._repr_html_()
    for html in page, orders:
        assert AWKWARD_NAMES[0] not in html
        assert "&lt;script&gt;" in html


def test_what_has_no_table_is_refused_with_the_cause(few_particles):
    path, _ = few_particles
    errors = sweep.errors(path)
    refusals = {
        "Ask for control": (errors, "weak_N"),
        "Ask for chaos": (errors, "chaos"),
        "'w2'": (errors, "w2"),
        "is empty": (errors, []),
        "needs w1_high": (errors.drop_vars("w1_high"), None),
        "DataArray has no table": (errors.w1_error, None),
        "name the error earlier": (sweep.rates(errors), "w1"),
        "to_dataframe": (sweep.profile(path, N=3), None),
    }
    for cause, arguments in refusals.items():
        with pytest.raises(sweep.InputError, match=cause):
            sweep.table(*arguments)
    assert "Give one of them" in cli("errors", path, "--all", "--error", "w1", code=2).stderr
