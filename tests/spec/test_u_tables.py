"""Tables of u without x, with gaps or with rounded ends, and files that cannot be used."""

import math
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io

import sweep
from sweep._spec.sections.data import Data

SMALL = {"runs": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
WAVE = [0.25, 1.5, -0.5, -1.25]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "u.csv"


def spec_of(initial, period=None, **others):
    model = {"flux": "u^2/2", "initial": initial, "period": period}
    return sweep.Spec(**SMALL | others, model=model)


def read(path, period=None, form="u_table", **keys):
    """The table's x and values, and the text of the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        spec = spec_of({form: path, **keys}, period)
    x, u = spec.model.initial[form].values.tolist()
    return x, u, " ".join(str(warning.message) for warning in caught)


def write(path, x, u):
    rows = [f"{point},{value}\n" for point, value in zip(x, u, strict=True)]
    path.write_text("x,u\n" + "".join(rows))


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("0.25\n1.5\n-0.5\n-1.25\n", 1),
        ("u\n0.25\n1.5\n-0.5\n-1.25\n", "u"),
        ("u\n0,25\n1,5\n-0,5\n-1,25\n", "u"),
        ("0.25 1.5 -0.5 -1.25\n", "all"),
        (pd.Series(WAVE, name="u").to_csv(), "u"),
        (pd.Series(WAVE).to_csv(), "0"),
        ('"","x"\n"1",0.25\n"2",1.5\n"3",-0.5\n"4",-1.25\n', "x"),
        ('"u"\n"1" 0.25\n"2" 1.5\n"3" -0.5\n"4" -1.25\n', "u"),
    ],
)
def test_values_without_x_are_spread_over_the_period(file, text, key):
    file.write_text(text)
    x, u, said = read(file, [-2, 6])
    assert (x, u) == ([-2, 0, 2, 4], WAVE)
    assert "spread evenly" in said
    assert f"column = {key!r}".replace("'", '"') in said
    assert read(file, [-2, 6], column=key) == (x, u, "")


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
@pytest.mark.parametrize("endpoint", [False, True])
def test_an_array_of_values_gets_back_its_grid(tmp_path, shape, endpoint):
    grid = np.linspace(0, 2 * np.pi, 16, endpoint=endpoint)
    np.save(tmp_path / "u.npy", np.sin(grid).reshape(shape))
    assert read(tmp_path / "u.npy", [0, "2*pi"])[0] == pytest.approx(grid)
    with pytest.raises(sweep.InputError, match="x is missing"):
        read(tmp_path / "u.npy")


def test_a_level_background_is_not_taken_for_a_repeated_end(file):
    file.write_text("u\n0\n0\n1\n0\n")
    assert read(file, [0, 8])[0] == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("form", "text", "x"),
    [
        ("u_table", ",u\n0,0.0\n1,0.5\n2,1.0\n", [0, 1, 2]),
        ("u_table", "0,0.0\n1,0.5\n2,1.0\n", [0, 1, 2]),
        ("u_table", '"","u"\n"1",0\n"2",0.5\n"3",1\n', [1, 2, 3]),
        ("u_table", ",u\n0,0.0\n2,0.5\n4,1.0\n", [0, 2, 4]),
        ("table", ",F\n0,0.0\n1,0.5\n2,1.0\n", [0, 1, 2]),
        ("table", '"F"\n"1" 0\n"2" 0.5\n"3" 1\n', [1, 2, 3]),
    ],
)
def test_row_numbers_become_x_only_with_a_warning(file, form, text, x):
    file.write_text(text)
    *table, said = read(file, form=form)
    assert table == [x, [0, 0.5, 1]]
    assert "row numbers" in said
    assert read(file, form=form, columns=[1, 2]) == (*table, "")


def test_row_names_of_a_vector_from_r_are_not_taken_for_u(file):
    file.write_text('"","x"\n"1",0.25\n"2",1.5\n"3",-0.5\n')
    with pytest.raises(sweep.InputError, match="x is missing"):
        read(file)


@pytest.mark.parametrize(
    ("x", "complaint"),
    [
        ([0, 0.25, 0.5, 0.75], "x only from 0 to 0.75"),
        ([-1, -0.75, -0.5, -0.25], "x only from -1 to -0.25"),
        ([-1, -0.875, -0.75, 0.625, 0.75, 0.875], "no point between x = -0.75 and x = 0.625"),
    ],
)
def test_a_gap_far_wider_than_the_spacing_draws_a_warning(file, x, complaint):
    write(file, x, np.cos(np.arange(len(x))))
    assert complaint in read(file, [-1, 1])[2]
    assert not read(file, [-1, 1], gaps=True)[2]


@pytest.mark.parametrize(
    "x",
    [
        np.arange(-0.875, 1, 0.25),
        -np.cos(np.linspace(0, np.pi, 40)),
        np.r_[np.arange(-1, 0, 0.25), np.arange(0, 1, 0.01)],
    ],
    ids=["centres of cells", "Chebyshev points", "two spacings"],
)
def test_usual_grids_keep_their_points_and_draw_no_warning(file, x):
    write(file, x, np.sin(x))
    assert read(file, [-1, 1]) == (x.tolist(), np.sin(x).tolist(), "")


@pytest.mark.parametrize("end", ["3.1416", "3.142", "3.14", "3.1415", "3.141600000000000e+00"])
@pytest.mark.parametrize("direction", [1, -1])
def test_ends_that_agree_to_the_digits_written_are_the_ends(file, end, direction):
    write(file, [f"-{end}", -1, 1, end][::direction], WAVE[::direction])
    x, u, said = read(file, ["-pi", "pi"])
    assert x == pytest.approx([-math.pi, -1, 1, math.pi], abs=1e-10)
    assert (u, said) == (WAVE, "")


@pytest.mark.parametrize("end", ["6.2833", "6.29", "7"])
def test_an_end_that_differs_in_its_digits_is_refused(file, end):
    write(file, [0, 2, 4, end], WAVE)
    with pytest.raises(sweep.InputError, match=r"outside model\.period"):
        read(file, [0, "2*pi"])


@pytest.mark.parametrize(("last", "end"), [(0.9999, 1), (1.249, 1.25)])
def test_a_point_just_before_an_exact_end_stays(file, last, end):
    write(file, [0, 0.3, 0.6, last], WAVE)
    assert read(file, [0, end])[0][-1] == last


def test_a_store_that_holds_a_rounded_end_as_written_still_grows(file, tmp_path):
    x = [0, 2, 4, 6.283]
    write(file, x, WAVE)
    as_written = {"u_table": Data.of([x, WAVE])}
    options = {"batch_size": 2, "runs": 4}
    grown = tmp_path / "grown.zarr"
    sweep.run(spec_of(as_written, [0, "2*pi"], batch_size=2), grown, progress=False)

    found = sweep.run(spec_of({"u_table": file}, [0, "2*pi"], **options), grown, progress=False)
    whole = tmp_path / "whole.zarr"
    expected = sweep.run(spec_of(as_written, [0, "2*pi"], **options), whole, progress=False)
    np.testing.assert_array_equal(found.psi, expected.psi)


@pytest.mark.parametrize("form", ["u_table", "table", "sample"])
def test_mat_and_npz_files_are_refused_with_the_way_to_convert_them(tmp_path, form):
    scipy.io.savemat(tmp_path / "u.mat", {"u": WAVE})
    np.savez(tmp_path / "u.npz", u=WAVE)
    with pytest.raises(sweep.InputError, match="writematrix"):
        spec_of({form: tmp_path / "u.mat"})
    with pytest.raises(sweep.InputError, match=r"numpy\.save"):
        spec_of({form: tmp_path / "u.npz"})


@pytest.mark.parametrize("row", ["1,0.5\n", "1,0.5\r", "0.5,"])
def test_a_file_past_the_limit_is_refused_before_it_is_held_in_memory(file, row):
    file.write_bytes(row.encode() * 1_500_000)
    tracemalloc.start()
    try:
        with pytest.raises(sweep.InputError, match="limit of 1,000,000"):
            spec_of({"u_table": file})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < file.stat().st_size


@pytest.mark.parametrize(
    ("initial", "advice"),
    [
        ("sin(pi*x)", '{ u = "sin(pi*x)" }'),
        (["dirac", "exp(-x^2)"], '{ u = "exp(-x^2)" }'),
        ({"law": "sin(pi*x)"}, '{ u = "sin(pi*x)" }'),
        ("u0.csv", '{ u_table = "u0.csv" }'),
        (np.sin, '{"u": function}'),
    ],
)
def test_bare_initial_data_is_refused_with_the_table_that_was_meant(initial, advice):
    with pytest.raises(sweep.InputError) as refusal:
        spec_of(initial)
    assert advice in str(refusal.value)
