"""Tables in every format, as the commands print them."""

import csv
import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import AWKWARD_NAMES, cli, small, write_toml
from sweep._analysis.orders.local_orders import local_table
from sweep._analysis.orders.rates import rate_table
from sweep._present.errors import error_tables, errors_listing
from sweep._present.formats import as_latex, as_text, for_terminal, render
from sweep._present.orders import fitted_listing, local_listing, rate_records
from sweep._present.records import cell_records
from sweep._present.tables import Table, fitted
from sweep._remarks import Kind, Remark
from sweep._store.reading import open_contents

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def shown(store, format):
    table = sweep.errors(store)
    listings = [
        errors_listing(open_contents(store), brief=False),
        fitted_listing(rate_records(rate_table(table, "test", "N", None))),
        local_listing([local_table(table, "test", "N", None)]),
    ]
    return [render(listing, format) for listing in listings]


def test_names_stay_text_in_csv(store):
    errors, *orders = (list(csv.DictReader(io.StringIO(text))) for text in shown(store, "csv"))
    assert all(f"test_bias[{name}]" in errors[0] for name in AWKWARD_NAMES)
    for rows in orders:
        assert {row["function"] for row in rows} == {*AWKWARD_NAMES[:2], "'=1+1"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_tables_compile_as_they_are_and_names_stay_text(store, tmp_path):
    body = "\n\n".join([*shown(store, "latex"), cli("errors", store, "--format", "latex").stdout])
    assert r"100\% \textbackslash{}input\{x\} \$a\_b\$ \&" in body
    assert "$N$ & $h$ & strong error" in body
    assert r"\textless{}script\textgreater{}" in body
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_latex_has_errors_with_their_local_orders_and_leaves_advice_to_stderr(few_particles):
    path, caution = few_particles
    printed = cli("errors", path, "--error", "strong", "--error", "weak", "--format", "latex")
    comment, begin, _, header, _, *rows, _, end = printed.stdout.splitlines()
    assert comment == "% Errors at T: h = 1/8, sigma2 = 0.2, runs = 40"
    assert (begin[:15], end) == (r"\begin{tabular}", r"\end{tabular}")
    assert header.startswith("$N$ & strong error & order in $N$ & weak error")
    assert "needs" not in header
    strong = sweep.errors(path).strong_error.values.ravel()
    orders = [f"${order:.2f}$" for order in np.log2(strong[:-1] / strong[1:])]
    assert [row.split(" & ")[2] for row in rows] == ["--", *orders]
    assert caution in " ".join(printed.stderr.split())
    assert "would resolve" in " ".join(printed.stderr.split())


def test_latex_sets_numbers_as_mathematics():
    cells = ["-0.5 ± 0.1", "[1.0e-05, inf]", "(3.4 [3.0, 4.1])e-07", "-", "e-1"]
    assert as_latex(Table(list("abcde"), [cells, ["x"] * 5])).splitlines()[4].split(" & ") == [
        r"$-0.5 \pm 0.1$",
        r"$[1.0 \times 10^{-5}, \infty]$",
        r"$(3.4\ [3.0, 4.1]) \times 10^{-7}$",
        "--",
        r"e-1 \\",
    ]


@pytest.mark.slow
def test_the_error_due_to_h_is_listed_once_for_all_N(run, tmp_path):
    run(small(N=[5, 10, 20], measure={"K": 50, "control": True}))
    command = "rates", tmp_path / "store", "--error", "weak_h", "--along", "h"
    for extra, lines in ([], 1), (["--local"], 2):
        printed = cli(*command, *extra, "--format", "markdown").stdout
        assert sum(line.startswith("|") for line in printed.splitlines()) == 2 + lines


@given(st.integers(40, 120), st.integers(1, 4), st.integers(1, 8))
def test_a_fitted_table_fits_and_loses_no_value(width, keys, values):
    rows = [
        [
            *(f"key {n >> k & 1}" for k in range(keys)),
            *(f"value {n} of {v}." for v in range(values)),
        ]
        for n in range(2**keys)
    ]
    header = [f"column {n}" for n in range(keys + values)]
    parts = fitted(Table(header, rows, keys=keys), width)
    assert max(len(as_text(part).splitlines()[-1]) for part in parts) <= width
    kept = sorted(cell for part in parts for row in part.rows for cell in row[part.keys :])
    assert kept == sorted(cell for row in rows for cell in row[keys:])


def test_a_wide_table_on_a_tied_grid_is_split_by_columns_and_not_into_single_rows():
    rows = [[str(4**n), f"1/{2**n}", *["x" * 24] * 4] for n in range(1, 5)]
    parts = fitted(Table(["N", "h", *"abcd"], rows, keys=2), 80)
    assert [part.header for part in parts] == [[*"Nhab"], [*"Nhcd"]]


def test_the_table_gives_the_interval_and_not_the_papers_precision(store):
    rows = cell_records(sweep.errors(store), open_contents(store).asked)
    rows[0] |= {"strong_error": 0.5, "strong_low": 0.4, "strong_high": 0.9, "w1_error": 0.5}
    assert "0.50 [0.40, 0.90]" in for_terminal(error_tables(rows, brief=True))


def test_orders_are_marked_by_kind_whatever_their_sentences_say(store):
    row = rate_records(rate_table(sweep.errors(store), "w1", "N", None))[0]
    row |= {"order": 0.5, "settled": False, "remarks": [Remark(Kind.FLOOR, "Below the proved.")]}
    text = render(fitted_listing([row]), "table")
    assert text.splitlines()[3].split()[-4:] == ["no", "0.5", "2", "f"]
    assert "Below the proved." in render(fitted_listing([row], brief=False), "table")
    [record] = json.loads(render(fitted_listing([row]), "json"))
    assert record.keys() == row.keys() - {"remarks"}


@pytest.mark.slow
@pytest.mark.parametrize("command", ["errors", "rates", "rates --local"])
def test_a_caution_is_given_once_below_a_table_and_on_stderr_beside_data(few_particles, command):
    path, caution = few_particles
    words = *command.split(), path, "--error", "strong"
    table, data = (cli(*words, "--format", format) for format in ("table", "csv"))
    assert " ".join(table.stdout.split()).count(caution) == data.stderr.count(caution) == 1
    assert caution not in table.stderr + data.stdout


@pytest.mark.slow
def test_local_orders_are_the_slopes_between_successive_errors(store):
    for along, ratio, ends in ("N", 4, [250, 1000]), ("h", 125, [0.25, 0.002]):
        options = "--local", "--error", "w1", "--along", along, "--format", "json"
        coarse, fine, *_ = json.loads(cli("rates", store, *options).stdout)
        assert [coarse[along], fine[along]] == ends
        assert coarse["order"] is None
        w1 = [sweep.errors(store).w1_error.sel(N=r["N"], h=r["h"]).item() for r in (coarse, fine)]
        assert [coarse["value"], fine["value"]] == w1
        assert fine["order"] == pytest.approx(np.log(w1[0] / w1[1]) / np.log(ratio))
        assert fine["order_low"] < fine["order"] < fine["order_high"]


@pytest.mark.slow
def test_the_commands_fit_80_columns_on_a_study(no_new_cluster, tmp_path, monkeypatch):
    lists = {"drift": ["average", "pointwise"], "splitting": ["euler", "strang"]}
    spec = small(N=[50, 5000], runs=8, scheme=lists, measure={"K": 50, "control": True})
    write_toml(tmp_path / "s.toml", spec)
    monkeypatch.setenv("COLUMNS", "80")
    commands = (
        "run s.toml",
        "errors s.zarr --all",
        "rates s.zarr",
        "rates s.zarr --local",
        "status s.zarr",
    )
    for command in commands:
        printed = cli(*command.split(), cwd=tmp_path).stdout
        assert "strang" in printed
        assert max(map(len, printed.splitlines())) <= 80


def test_a_title_does_not_wrap_inside_a_setting(monkeypatch):
    table = Table(["N"], [["1"]], title="Errors at T: h = 1/8, nu = 0.02, runs = 40")
    for width in range(20, 45):
        monkeypatch.setenv("COLUMNS", str(width))
        assert all(pair in as_text(table) for pair in ("h = 1/8", "nu = 0.02", "runs = 40"))
