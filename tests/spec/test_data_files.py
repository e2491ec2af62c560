import csv
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import ROOT
from sweep._cli.compute import EngineName, plan
from sweep._model.initial.law import make_initial
from sweep._spec.sections.data import Data
from sweep._store.spec import stored_spec
from sweep._store.store import open_store

INPUTS = ROOT / "tests/inputs"
SMALL = {"runs": 2, "grid": {"N": 10, "h": 0.5, "sigma": 1}}
FOUR = [-1.25, 0.5, 2.75, 3.125]
RAMP = [[-1, 0, 0.5, 2], [0, 0.25, 0.75, 1]]


def load(form, path, **keys):
    """The canonical initial law, and the text of the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        spec = sweep.Spec(**SMALL, model={"flux": "u^2/2", "initial": {form: path, **keys}})
    assert all(warning.category is sweep.SweepWarning for warning in caught)
    return spec.model.initial, " ".join(str(warning.message) for warning in caught)


def read(tmp_path, text, form, encoding="utf-8", **keys):
    """The numbers of a file that must draw no warning."""
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    initial, said = load(form, tmp_path / "data.csv", **keys)
    assert not said
    return initial[form].values.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,F\n-1.5,0\n2,0.25\n1234.5,1\n",
        "-1.5,0\r\n2,0.25\r\n1234.5,1",
        "2024 débit\n\nx;F\n-1,5;0\n;\n2;0,25\n1.234,5;1\n\n",
        'sep=,\nF,x\n0%,-1.5\n25%,2\n100%,"1,234.5"\n',
        '"x","F"\n"-1,5","0"\n"2","0,25"\n"1234,5","1"\n',
        "# by hand\n -1.5   0\n 2 .25\n 1.2345E+3 1\n",
        "-1,5\t0\n2\t0,25\n1 234,5\t1\n",
        ",x,F,\n0,-1.5,0,\n1,2,0.25,\n2,1234.5,1,\n",
        "Survey, 2024-05-01\nx,F\n-1.5,0\n2,0.25\n1234.5,1\n",
        "place,x,F\nleft,-1.5,0\nmid,2,0.25\nright,1234.5,1\n",
    ],
)
def test_a_table_as_people_save_it_equals_the_clean_one(tmp_path, text, encoding):
    assert read(tmp_path, text, "table", encoding) == [[-1.5, 2, 1234.5], [0, 0.25, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-2\n3.25\n",
        "Positions, in metres\n0,5\n\n-2\n3,25\n",
        "x;\n0,5;\n-2;\n3,25;\n",
        ",0\n0,0.5\n1,-2\n2,3.25\n",
        "id,position\n7,0.5\n8,-2\n9,3.25\n",
        "0.5, -2, 3.25",
        " 5.0D-01\n-2.0D+00\n 3.25D+00\n",
    ],
)
def test_a_sample_as_people_save_it_equals_the_clean_one(tmp_path, text):
    assert read(tmp_path, text, "sample") == [-2, 0.5, 3.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1,234\n2,500\n", "line 2: the comma in 1,234 could mark decimals or thousands"),
        ("0,5\n1,7\n2,3\n", "a row number and a value"),
        ("x\n1.5\noops\n2\n", "line 3: `oops`"),
        ("1.5x\n2\n", "line 1"),
        ("x\nabout 0.5\n2\n", "line 2"),
        ("x\nnan\n2\n", "line 2"),
        ("x\n#N/A\n2\n", "line 2"),
        ("x;\n1,5;\n2.5;\n", "line 3"),
        ("1.5,2.5\n3.5,4.5\n", "2 columns"),
        ("x\n", "no numbers"),
    ],
)
def test_an_unclear_sample_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(sweep.InputError, match=message):
        read(tmp_path, text, "sample")


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=20), st.sampled_from(",;\t "))
def test_any_numbers_survive_a_round_trip(tmp_path, x, delimiter):
    text = "".join(f"{value!r}{delimiter}{-value!r}\n" for value in x)
    assert read(tmp_path, text, "sample", column=1, footer=0, decimal=".") == sorted(x)


READINGS = {
    "table-with-density.csv": ([[0, 0.5, 1], [0, 0.5, 1]], ""),
    "table-levels-first.csv": ([[0, 0.1, 0.3, 1], RAMP[1]], ""),
    "table-numpy-header.txt": (RAMP, ""),
    "table-r.txt": (RAMP, ""),
    "table-pandas-unnamed.csv": (RAMP, ""),
    "table-two-rows.txt": (RAMP, ""),
    "table-rounded-above-one.csv": ([[0, 1, 2], [0, 0.5, 1]], ""),
    "table-rounded-below-zero.csv": ([[-1, 0, 1, 2], [0, 0, 0.5, 1]], ""),
    "table-fortran.txt": ([[-22, 0, 22], [0.144e-106, 0.5, 1]], ""),
    "sample-numbered.csv": (FOUR, ""),
    "sample-summary-row.csv": (FOUR, "left out line 6"),
    "sample-weighted.csv": ([0, 1], ""),
    "sample-pandas-unnamed.csv": (sorted([0, *FOUR]), "header = true"),
    "sample-index-or-decimals.csv": ([0.5, 2.7, 3.9, 7.12], 'decimal = ","'),
    "sample-pandas-semicolons.csv": (FOUR, ""),
    "sample-r-wrapped.txt": ([*FOUR, 4, 5, 6], ""),
    "sample-fortran.txt": (FOUR, ""),
    "sample-units-row.csv": ([-1.25, 0.0625, 0.5, 2.75, 1234.5], ""),
}


@pytest.mark.parametrize("name", READINGS)
def test_an_ordinary_file_has_its_right_reading(name):
    form, (numbers, warning) = name.partition("-")[0], READINGS[name]
    initial, said = load(form, INPUTS / name)
    assert initial[form].values.tolist() == numbers
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("0\n1.5\n2\n", {"header": True}, [1.5, 2]),
        ("0\n1.5\n2\n", {"header": False}, [0, 1.5, 2]),
        ("0,5\n2,7\n", {"decimal": ","}, [0.5, 2.7]),
        ("0,5\n2,7\n", {"decimal": ".", "column": 2}, [5, 7]),
        ("x\n1,234\n2,500\n", {"decimal": ".", "delimiter": ";"}, [1234, 2500]),
        ("x,y\n1,5\n3,4\n", {"column": "y"}, [4, 5]),
        ("id\n1\n2\n", {"column": "id"}, [1, 2]),
        ("x\n(1.5)\n2\n", {"skip": [2]}, [2]),
        ("$1.5\n2\n", {"skip": 1}, [2]),
        ("1 2\n3 4\n", {"columns": "all", "footer": 0}, [1, 2, 3, 4]),
        ("x\n1\noops\n2\n", {"skip": [3]}, [1, 2]),
        ("2024-05-01\n1\n2\n", {"skip": 1}, [1, 2]),
        ("id,x\na,1\nmax,2\n", {"footer": 0}, [1, 2]),
        ("id,x\n1,1\n2,4\nMoy.,2.5\n", {"footer": 1}, [1, 4]),
        ("x\n1\n2\n4\n7\n", {"footer": 1}, [1, 2, 4]),
        ("height,weight\n1.5,60\n2,70\n", {"column": 1, "weights": False}, [1.5, 2]),
        ("1 2 4\n5 6 8\n", {"transpose": True, "column": 2}, [5, 6, 8]),
    ],
)
def test_an_ambiguous_sample_draws_a_message_that_the_keys_settle(tmp_path, text, keys, expected):
    assert read(tmp_path, text, "sample", **keys) == expected
    try:
        said = load("sample", tmp_path / "data.csv")[1]
    except sweep.InputError as error:
        said = str(error)
    assert any(f"{key} = " in said for key in keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,F\n0,0\n1,0.5\n2,0.4999\n3,1\n", {}, "line 4 has F falling.*u_table"),
        ("x,F\n0,0\n1,1.0001\n", {}, "must rise from 0 to 1"),
        ("x,pdf\n0,1\n1,1\n", {}, "line 2"),
        ("0,-1\n1,5\n", {}, r"columns = \[2, 1\]"),
        ("x,F\n0,0\n1,1\n", {"columns": ["x", "G"]}, "no columns called 'G'"),
        ("x,F\n0,0\n1,1\n", {"weights": 2}, "does not go with table"),
        ("x,F\n0,0\n1,1\n", {"skip": -1}, "skip = -1"),
    ],
)
def test_a_wrong_table_or_key_is_refused(tmp_path, text, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        read(tmp_path, text, "table", **keys)


def test_arrays_are_read_and_pickles_are_not(tmp_path):
    path = tmp_path / "a.npy"
    for array in RAMP, np.transpose(RAMP), np.rec.fromarrays(RAMP[::-1], names="F,x"):
        np.save(path, array)
        assert load("table", path) == ({"table": Data.of(RAMP)}, "")
    np.save(path, np.float32(FOUR))
    assert load("sample", path) == ({"sample": Data.of(FOUR)}, "")
    np.save(path, np.array([{}], object))
    with pytest.raises(sweep.InputError, match="Pickles are never loaded"):
        load("sample", path)


def test_a_store_keeps_the_weights_as_data_and_none_of_the_keys(tmp_path, client, capsys):
    (tmp_path / "a.csv").write_text("a;b\n1;1\n0;9\n")
    initial = {"sample": tmp_path / "a.csv", "column": "a", "weights": 2}
    sweep.run(SMALL | {"model": {"initial": initial}}, tmp_path / "s.zarr", client)
    said = "2 positions from column `a` with weights from column `b`, lines 2–3."
    assert capsys.readouterr().err.count(said) == 1
    store = open_store(tmp_path / "s.zarr")
    assert set(store.manifest.identity["model"]["initial"]["weights"]) == {"data"}
    kept = stored_spec(store).model.initial
    assert kept == load("sample", INPUTS / "sample-weighted.csv")[0]
    assert make_initial(kept).cdf(np.array([-0.5, 0.5, 1.5])) == pytest.approx([0, 0.9, 1])


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_plan_says_what_it_read(tmp_path, capsys):
    sample = json.dumps(str(INPUTS / "sample-numbered.csv"))
    text = f"runs = 2\ngrid = {{N = 10, h = 0.5, sigma = 1}}\nmodel.initial.sample = {sample}"
    (tmp_path / "s.toml").write_text(text)
    plan(tmp_path / "s.toml", str(tmp_path / "s.zarr"), engine=EngineName.numpy, workers=1)
    assert capsys.readouterr().err.count("4 positions from column `value`, lines 2–5") == 1


def write_at_random(path, rng):
    """Write a random law in a random dialect. Returns its form and its numbers."""

    def pick(*options):
        return options[rng.integers(len(options))]

    n, form = pick(2, 3, 5, 12), pick("sample", "table")
    x = (rng.permutation(4000)[:n] - pick(0, 2000)) / pick(1, 8, 1000)
    x = x.astype(int) if (x % 1 == 0).all() else x
    columns = {pick("x", "value", "height", "x (m)"): x if form == "sample" else np.sort(x)}
    if form == "table":
        columns[pick("F", "cdf", "share")] = np.r_[0, np.sort(rng.random(n - 2)).round(4), 1]
    expected = np.sort(x) if form == "sample" else np.array(list(columns.values()))
    frame, sep, header = pd.DataFrame(columns), pick(*",;\t |"), pick(True, True, False)
    if header and pick(True, False):
        frame.insert(pick(0, len(columns)), pick("id", "extra"), pick(np.arange(n), rng.random(n)))
    match pick("pandas", "pandas", "numpy", "csv"):
        case "pandas":
            frame = pick(frame, frame, pd.DataFrame(np.transpose(list(columns.values()))))
            style = {"index": pick(True, False), "decimal": pick(".", ".", ",")}
            frame.to_csv(path, sep=sep, header=header, index_label=pick(None, False), **style)
        case "numpy":
            names = sep.join(frame) if header else ""
            np.savetxt(
                path, frame, pick("%.18e", "%.10g"), sep, header=names, comments=pick("# ", "")
            )
        case "csv":
            with path.open("w", newline="", encoding=pick("utf-8-sig", "utf-16")) as file:
                quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC)
                rows = [list(frame)] * header + list(frame.itertuples(index=False))
                csv.writer(file, delimiter=sep, quoting=quoting).writerows(rows)
    return form, expected


@pytest.mark.slow
def test_a_file_in_any_dialect_is_read_rightly_or_draws_a_message(tmp_path):
    rng, path, right = np.random.default_rng(0), tmp_path / "data.csv", 0
    for _ in range(600):
        form, expected = write_at_random(path, rng)
        try:
            initial, said = load(form, path)
        except sweep.InputError:
            continue
        assert said or initial == {form: Data.of(expected)}, path.read_bytes()
        right += not said
    assert right > 300  # or else a reader that complained of everything would pass


SAWTOOTH = [[-1, 0, 0, 2], [0, 1.5, -0.5, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "x,u\n-1,0\n0,1.5\n0,-0.5\n2,0\n",
        "x,u\n2,0\n0,-0.5\n0,1.5\n-1,0\n",
        "u0 (m/s);x\n0;-1\n1,5;0\n-0,5;0\n0;2\n",
        "z,value\n-1,0\n0,1.5\n0,-0.5\n2,0\n",
        ",x,density\n0,-1,0\n1,0,1.5\n2,0,-0.5\n3,2,0\n",
        "# x t u\n-1 0 0\n0 0 1.5\n0 0 -0.5\n2 0 0\n",
        "-1 0 0 2\n0 1.5 -0.5 0\n",
    ],
)
def test_a_table_of_u_keeps_the_sides_of_its_jump(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    assert load("u_table", tmp_path / "u.csv") == ({"u_table": Data.of(SAWTOOTH)}, "")


def test_a_table_of_u_whose_x_is_out_of_order_draws_a_message(tmp_path):
    with pytest.raises(sweep.InputError, match=r"out of order.*columns = \[2, 1\]"):
        read(tmp_path, "0,-1\n1.5,0\n-0.5,0\n0,2\n", "u_table")
    assert load("u_table", tmp_path / "data.csv", columns=[2, 1])[0]["u_table"] == Data.of(SAWTOOTH)
    assert read(tmp_path, "2,0\n-1,0\n0,3\n", "u_table", columns=[1, 2]) == [[-1, 0, 2], [0, 3, 0]]
    assert "not in order" in load("u_table", tmp_path / "data.csv")[1]
