import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from support import cli, small
from sweep._present.errors import render
from sweep._present.rates import rate_records, render_rates
from sweep._present.records import records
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
    rows, rates = records(table, open_contents(store).asked), sweep.rates(table, "test")
    return render(rows, format, brief=False), render_rates(rate_records(rates), format)


def test_names_stay_text_in_csv(store):
    errors, rates = (list(csv.DictReader(io.StringIO(text))) for text in shown(store, "csv"))
    assert all(f"test_bias[{name}]" in errors[0] for name in NAMES)
    assert {row["function"] for row in rates} == {*NAMES[:2], "'=1+1"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_tables_compile_as_they_are_and_names_stay_text(store, tmp_path):
    body = "\n\n".join(shown(store, "latex"))
    assert r"100\% \textbackslash{}input\{x\} \$a\_b\$ \&" in body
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
    assert {*NAMES, "<b>&.zarr", "Orders of convergence", "Spec", "Provenance"} <= set(page.text)
    assert "0.03312 ± 0.0029" in page.text  # the published value for N = 250
    assert len(page.links) == 7
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    (tmp_path / "thesis.html").write_text("mine")
    assert "exists" in cli("report", store, "-o", tmp_path / "thesis.html", code=2).stderr


def test_the_error_plot_shows_the_errors_marks_noise_and_differs_in_more_than_colour(store):
    given, table = Figure().subplots(), sweep.errors(store)
    assert sweep.plot.errors(table, "weak", "N", given) is given
    lines = {line.get_label(): line for line in given.lines}
    coarse, fine = lines["h = 1/4"], lines["h = 1/500"]
    np.testing.assert_allclose(coarse.get_ydata(), table.weak_binned.sel(h=0.25).squeeze())
    assert coarse.get_marker() != fine.get_marker()
    assert coarse.get_linestyle() != fine.get_linestyle()
    assert "noise dominates" in lines
    assert np.polyfit(*np.log(lines["order 1"].get_data()), 1)[0] == pytest.approx(-1)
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
