import csv
import io
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import sweep
from support import cli, small, write_toml
from sweep._analysis.orders.local_orders import local_table
from sweep._analysis.orders.rates import rate_table
from sweep._present.errors import render
from sweep._present.local_orders import local_records, render_local
from sweep._present.rates import rate_records, render_rates
from sweep._present.records import records
from sweep._present.remarks import IN_BRIEF, all_remarks
from sweep._present.report import report
from sweep._present.tables import Table, as_text, fitted
from sweep._remarks import Kind, Remark
from sweep._store.reading import open_contents

NAMES = ["<script>alert(1)</script>", r"100% \input{x} $a_b$ & λ", "=1+1"]
pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("shown") / "<b>&.zarr"
    measure = {"K": 200, "times": 0, "test_functions": dict.fromkeys(NAMES, "abs(x)")}
    spec = small(N=[250, 1000], h=[0.25, 0.002], runs=20, measure=measure)
    sweep.run(spec, path, client, progress=False)
    return path


def shown(store, format):
    table = sweep.errors(store)
    rows, rates = records(table, open_contents(store).asked), rate_table(table, "test", "N", None)
    local = local_records(local_table(table, "test", "N", None))
    return (
        render(rows, format, brief=False),
        render_rates(rate_records(rates), format),
        render_local([local], format),
    )


def test_names_stay_text_in_csv(store):
    errors, *orders = (list(csv.DictReader(io.StringIO(text))) for text in shown(store, "csv"))
    assert all(f"test_bias[{name}]" in errors[0] for name in NAMES)
    for rows in orders:
        assert {row["function"] for row in rows} == {*NAMES[:2], "'=1+1"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_tables_compile_as_they_are_and_names_stay_text(store, tmp_path):
    body = "\n\n".join(shown(store, "latex"))
    assert r"100\% \textbackslash{}input\{x\} \$a\_b\$ \&" in body
    assert r"$N$ & $h$ & $\sigma^2$" in body
    assert r"\textless{}script\textgreater{}" in body
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.slow
def test_the_report_is_self_contained_and_names_stay_text(store, tmp_path):
    cli("report", store, "-o", tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text())
    assert not page.tags & {"script", "b", "link"}
    assert {*NAMES, "<b>&.zarr", "Spec", "Provenance"} <= set(page.text)
    opening = "".join(page.text).partition("The strong error against N")[0]
    for words in "∂ₜF + ∂ₓΛ(F)", "Λ(u) = -(1 - u)^2 / 2", "point mass at 0", "W₁(E μᴺ, μ)":
        assert words in opening
    assert "0.03312 ± 0.0029" in page.text  # the published value for N = 250
    assert len(page.links) == 9
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    (tmp_path / "thesis.html").write_text("mine")
    assert "exists" in cli("report", store, "-o", tmp_path / "thesis.html", code=2).stderr


def test_the_error_plot_shows_the_errors_marks_noise_and_differs_in_more_than_colour(store):
    given, table = Figure().subplots(), sweep.errors(store)
    assert sweep.plot.errors(table, "weak", "N", given) is given
    lines = {line.get_label().partition(":")[0]: line for line in given.lines}
    coarse, fine = lines["h = 1/4"], lines["h = 1/500"]
    np.testing.assert_allclose(coarse.get_ydata(), table.weak_binned.sel(h=0.25).squeeze())
    assert coarse.get_marker() != fine.get_marker()
    assert coarse.get_linestyle() != fine.get_linestyle()
    assert (table.weak_low.sel(h=0.002) == 0).all()  # so these are upper limits, with no line
    assert np.isnan(fine.get_ydata()).all()
    limits = table.weak_high.sel(h=0.002).squeeze().values.tolist()
    assert limits in [list(line.get_ydata()) for line in given.lines if line.get_ls() == "None"]
    assert "95% upper limit" in lines
    assert np.polyfit(*np.log(lines["proved order 1"].get_data()), 1)[0] == pytest.approx(-1)
    assert (given.get_xscale(), given.get_yscale()) == ("log", "log")
    sweep.plot.errors(table, "test").figure.canvas.draw()  # names are not read as mathtext


def test_the_other_plots_show_what_they_say(store):
    ref = sweep.reference({}, 0.2**0.5)
    x = sweep.simulate({}, 1000, 0.25, 0.2**0.5, range(20)).ravel()
    exact, pooled, _ = sweep.plot.cdf(store, N=1000, h="1/4", sigma2=0.2).lines
    for line in exact, pooled:  # an empty line would pass the comparisons below
        assert np.ptp(line.get_ydata()) > 0.98
    np.testing.assert_allclose(exact.get_ydata(), ref.cdf(1, exact.get_xdata()), atol=1e-9)
    np.testing.assert_allclose(pooled.get_ydata(), (x[:, None] <= pooled.get_xdata()).mean(axis=0))
    at, bias = sweep.plot.bias(store, N=1000, h=0.25).lines[1].get_data()
    assert abs(bias).max() > 10 * 2e-3
    np.testing.assert_allclose(bias, (x[:, None] <= at).mean(axis=0) - ref.cdf(1, at), atol=2e-3)
    assert sweep.plot.cost(store).lines[0].get_xdata().tolist() == [125000, 500000]
    with pytest.raises(sweep.InputError, match=re.escape("give N, from [250, 1000]")):
        sweep.plot.cdf(store, h=0.25)


@pytest.mark.filterwarnings("error:Attempting to set identical")
def test_one_cell_whose_cost_is_a_power_of_ten_is_drawn_without_a_warning(run):
    low, high = sweep.plot.cost(run(small(N=5, h=0.5))).get_xlim()
    assert 1 < low < 10 < high < 100


def test_the_legend_gives_the_measured_order_and_covers_no_data(store):
    table = sweep.errors(store)
    fit = sweep.rates(table).sel(h=0.002).squeeze()
    plot, cell = sweep.plot, {"N": 250, "h": 0.25}
    ax = plot.errors(table, ax=Figure().subplots())
    assert f"h = 1/500: order {fit.order:.2f} [{fit.order_low:.2f}, " in ax.lines[0].get_label()
    for one in ax, plot.cost(table), plot.bias(store, **cell), plot.solution({}, **cell, sigma=1):
        one.figure.draw_without_rendering()
        box = one.get_legend().get_window_extent()
        assert 0 <= box.y0 < box.y1 < one.xaxis.label.get_window_extent().y0


def test_errors_are_drawn_against_time(store):
    table = sweep.errors(store).sel(N=250, h=0.25)
    line = sweep.plot.errors(table, "w1", "t").lines[0]
    assert (line.get_xdata()[-1], line.get_ydata()[-1]) == (1, table.w1_error.item())


def test_the_particles_plots_show_the_simulated_run_between_the_states():
    spec = small(N=9, h=0.25, model={"flux": "u^2/2", "states": [2, -1]})
    x = sweep.simulate(spec, 9, 0.25, sigma2=0.2, runs=[3], times=np.arange(5) / 4)[:, 0]
    exact, stairs = sweep.plot.solution(spec, times=[0.5], run=3).lines[:2]
    np.testing.assert_array_equal(stairs.get_xdata()[1:-1], x[2])
    np.testing.assert_allclose(stairs.get_ydata()[:-1], 2 - np.arange(10) / 3)
    u = sweep.reference(spec, 0.2**0.5).solution(0.5, exact.get_xdata())
    np.testing.assert_allclose(exact.get_ydata(), u)
    paths = sweep.plot.paths(spec, run=3).lines
    np.testing.assert_array_equal([line.get_xdata() for line in paths], x.T)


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
    rows = records(sweep.errors(store), open_contents(store).asked)
    rows[0] |= {"strong_error": 0.5, "strong_low": 0.4, "strong_high": 0.9}
    assert "0.50 [0.40, 0.90]" in render(rows, "table")


def test_orders_are_marked_by_kind_whatever_their_sentences_say(store):
    row = rate_records(rate_table(sweep.errors(store), "w1", "N", None))[0]
    row |= {"order": 0.5, "settled": False, "remarks": [Remark(Kind.FLOOR, "Below the proved.")]}
    text = render_rates([row], "table")
    assert text.splitlines()[3].split()[-4:] == ["no", "0.5", "2", "f"]
    assert "Below the proved." in render_rates([row], "table", brief=False)
    [record] = json.loads(render_rates([row], "json"))
    assert record.keys() == row.keys() - {"remarks"}


@pytest.fixture(scope="module")
def few_particles(client, tmp_path_factory):
    """With so few particles, the tails that Ψ leaves out hold much of W1."""
    path = tmp_path_factory.mktemp("few") / "s.zarr"
    sweep.run(small(N=[3, 6, 12], h=0.125, runs=40, batch_size=10), path, client, progress=False)
    table = sweep.errors(path)
    assert (table.strong_error < 0.8 * table.w1_error).any()
    return path, next(r.sentence for r in all_remarks(table) if r.kind is Kind.PSI_IS_OFF)


def test_a_plot_carries_only_the_cautions_on_its_error_and_marks_unsettled_orders(few_particles):
    table = sweep.errors(few_particles[0])
    for plot in sweep.plot.errors, sweep.plot.cost:
        for error in "strong", "w1":
            labels = plot(table, error, ax=Figure().subplots()).get_legend_handles_labels()[1]
            assert (f"caution: {IN_BRIEF[Kind.PSI_IS_OFF]}" in labels) == (error == "strong")
    pair = table.isel(N=[0, 2])  # two points cannot show that an order has settled
    assert sweep.plot.errors(pair, "w1").lines[0].get_label().endswith("not settled")


@pytest.mark.slow
def test_the_report_has_the_cautions_and_a_w1_order_where_psi_is_off(few_particles):
    path, caution = few_particles
    text = Page(report([open_contents(path)])).text
    assert text.index(caution) < text.index("The strong error against N, with 95% intervals.")
    assert {"w1", "The mean W1 against N, with 95% intervals."} <= set(text)
    assert "The mean W1 against the cost of one run." in text


@pytest.mark.slow
def test_the_report_calls_no_bias_clear_that_its_table_marks_as_noise(run, tmp_path):
    model = {"flux": "traffic", "initial": {"law": "uniform", "loc": -1, "scale": 2}, "T": 2}
    grid = {"N": 50, "h": 0.01, "sigma2": 0.05}
    table = sweep.errors(run({"runs": 40, "grid": grid, "model": model}))
    assert table.weak_low > 0
    assert table.weak_runs_needed > table.runs
    assert "largest clear bias" not in report([open_contents(tmp_path / "store")])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["errors", "rates", "rates --local"])
def test_a_caution_is_given_once_below_a_table_and_on_stderr_beside_data(few_particles, command):
    path, caution = few_particles
    table, data = (cli(*command.split(), path, "--format", format) for format in ("table", "csv"))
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
def test_the_commands_fit_80_columns_on_a_study(client, tmp_path):
    lists = {"drift": ["average", "pointwise"], "splitting": ["euler", "strang"]}
    spec = small(N=[50, 5000], runs=8, scheme=lists, measure={"K": 50, "control": True})
    write_toml(tmp_path / "s.toml", spec)
    env = {"DASK_SCHEDULER_ADDRESS": client.scheduler.address, "COLUMNS": "80"}
    commands = (
        "run s.toml",
        "errors s.zarr --all",
        "rates s.zarr",
        "rates s.zarr --local",
        "status s.zarr",
    )
    for command in commands:
        printed = cli(*command.split(), cwd=tmp_path, env=env).stdout
        assert "strang" in printed
        assert max(map(len, printed.splitlines())) <= 80
