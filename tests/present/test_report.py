"""The report's page."""

from html.parser import HTMLParser

import pytest

import sweep
from support import AWKWARD_NAMES, cli
from sweep._present.problem import problem
from sweep._present.report import report
from sweep._store.reading import open_contents

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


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
    assert {*AWKWARD_NAMES, "<b>&.zarr", "Spec", "Provenance"} <= set(page.text)
    opening = "".join(page.text).partition("The strong error against N")[0]
    for words in "∂ₜF + ∂ₓΛ(F)", "Λ(u) = -(1 - u)^2 / 2", "point mass at 0", "W₁(E μᴺ, μ)":
        assert words in opening
    assert "0.03312 ± 0.0029" in page.text  # the published value for N = 250
    assert len(page.links) == 9
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    (tmp_path / "thesis.html").write_text("mine")
    assert "exists" in cli("report", store, "-o", tmp_path / "thesis.html", code=2).stderr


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
def test_the_report_states_a_signed_problem_in_u(wave):
    text = "".join(Page(report([open_contents(wave)])).text)
    for words in "∂ₜu + ∂ₓf(u)", "u(0, x) = 2 + sin(", "x from 3 to 5", "∫|E uᴺ − u|":
        assert words in text
    assert "μ" not in text


@pytest.mark.slow
def test_the_report_states_the_diffusion_and_advises_no_control(run, tmp_path):
    grid = {"N": 20, "h": 0.05, "sigma2": 0.2}
    run({"runs": 8, "grid": grid, "model": {"diffusion": ["2", "3"]}, "measure": {"K": 50}})
    text = "".join(Page(report([open_contents(tmp_path / "store")])).text)
    for words in "= (σ²/2) ∂ₓ(d(F) ∂ₓF)", "d(u) = 2 or 3", "Noise dominates":
        assert words in text
    assert "control = true" not in text


@pytest.mark.slow
def test_the_report_shows_no_noise_without_viscosity(run, tmp_path):
    """The particles of this fan stay at its quantiles, so W1 is 1/4N."""
    run({"runs": 4, "grid": {"N": 10, "h": 0.25, "sigma": 0}, "model": {"flux": "u^2/2"}})
    cells = Page(report([open_contents(tmp_path / "store")])).text
    assert {"0.02500", "no noise"} <= set(cells)
    assert not [cell for cell in cells if "0 ± " in cell]
    for words in "entropy solution", "all the runs are alike":
        assert words in "".join(cells)


def test_the_built_in_step_goes_by_its_label(run):
    steps = {"euler": None, "still": lambda x, drift, h, sigma, normals: x}
    ds = run({"runs": 1, "grid": {"N": 2, "h": 1, "sigma": 1}, "scheme": {"step": steps}})
    assert "step = euler or still" in dict(problem(ds))["Scheme"]
