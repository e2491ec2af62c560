import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._spec.columns import read_columns


def read(tmp_path, text, wanted, encoding="utf-8"):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return read_columns(tmp_path / "data.csv", wanted).tolist()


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
    assert read(tmp_path, text, ("x", "F"), encoding) == [[-1.5, 2, 1234.5], [0, 0.25, 1]]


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
    assert read(tmp_path, text, ("x",)) == [[0.5, -2, 3.25]]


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
        read(tmp_path, text, ("x",))


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=20), st.sampled_from(",;\t "))
def test_any_numbers_survive_a_round_trip(tmp_path, x, delimiter):
    text = "".join(f"{value!r}{delimiter}{-value!r}\n" for value in x)
    np.testing.assert_array_equal(read(tmp_path, text, ("x", "F")), [x, np.negative(x)])
