"""The report's page."""

import tomllib
from html.parser import HTMLParser

import pytest

import sweep
from support import AWKWARD_NAMES, cli, small
from sweep._present.problem import problem
from sweep._present.report import findings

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


def report(store, folder):
    return sweep.report(store, folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_report_is_self_contained_and_names_stay_text(store, tmp_path):
    cli("report", store, "-o", tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text())
    assert not page.tags & {"script", "b", "link"}
    assert {*AWKWARD_NAMES, "<b>&.zarr"} <= set(page.text)
    [sweep_file] = [text for text in page.text if text.startswith("seed = ")]
    assert set(tomllib.loads(sweep_file)["measure"]["test_functions"]) == set(AWKWARD_NAMES)

    text = "".join(page.text)
    order = sweep.rates(store, "strong", "N").order.sel(h=0.002).item()
    in_sequence = [
        "∂ₜF + ∂ₓΛ(F)",
        "Λ(u) = -(1 - u)^2 / 2",
        "point mass at 0",
        f"The strong error has order {order:.2f}",
        "in N at h = 1/500. This is not settled",
        "mean and the exact solution",
        "The strong error against N",
        "W₁(E μᴺ, μ)",
        "0.03312 ± 0.0029",  # the published value for N = 250
        "[grid]",
        "numpy",
    ]
    places = [text.index(words) for words in in_sequence]
    assert places == sorted(places)
    assert page.links
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    (tmp_path / "thesis.html").write_text("mine")
    assert "exists" in cli("report", store, "-o", tmp_path / "thesis.html", code=2).stderr


@pytest.mark.slow
def test_w1_takes_the_place_of_psi_and_advice_goes_to_the_terminal(few_particles, tmp_path, capsys):
    path, _ = few_particles
    text = "".join(Page(report(path, tmp_path)).text)
    order = sweep.rates(path, "w1").order.item()
    assert f"The mean W1 has order {order:.2f}" in text
    assert "gives the exact mean W1 in its place" in text
    assert "The mean W1 against N" in text
    assert "The strong error" not in text

    assert "control = true" in capsys.readouterr().out
    for advice in "control = true", "measure.control", "Add larger", "Use w1", "Fit w1":
        assert advice not in text


@pytest.mark.parametrize("stores", [[], None, [3]])
def test_a_report_needs_paths_of_stores(stores, tmp_path):
    with pytest.raises(sweep.InputError, match="the path of a store"):
        sweep.report(stores, tmp_path / "r.html")


@pytest.mark.parametrize(
    ("low", "high", "settled", "proved", "verdict"),
    [
        (0.4, 0.6, True, 0.5, "This agrees with the proved order, 0.5."),
        (0.2, 0.4, True, 0.5, "This is below the proved order, 0.5."),
        (0.6, 0.8, True, 0.5, "This is above the proved order, 0.5, which is a lower bound."),
        (0.4, 0.6, True, None, "at h = 1/8. The paper proves no order here."),
        (0.4, 0.6, False, 0.5, "the asymptotic order may differ. The proved order is 0.5."),
    ],
)
def test_only_a_settled_order_is_judged(low, high, settled, proved, verdict):
    line = {"error": "w1", "along": "N", "h": 0.125, "sigma2": 0.2, "proved": proved}
    line |= {"order": (low + high) / 2, "order_low": low, "order_high": high, "settled": settled}
    coarser = line | {"h": 0.5, "order": 0.1, "settled": True}
    [paragraph] = findings.on_orders([coarser, line], [])
    assert paragraph.endswith(verdict)


@pytest.mark.parametrize(
    ("verdicts", "outcome"),
    [
        (["better"] * 3, "is better in all 3 cells (0.500 times the error)."),
        (["cannot tell"] * 3, "cannot be told apart by these runs."),
        (["better", "worse"], "and worse in 1 of 2 cells (0.500 times the error)."),
        (["better"] + ["cannot tell"] * 19, "which chance alone could give."),
        (["better"] * 3 + ["cannot tell"], "and these runs cannot tell in the rest."),
    ],
)
def test_a_variant_is_better_only_where_the_intervals_say_so(verdicts, outcome):
    cell = {"error": "w1", "dimension": "noise", "baseline": "iid", "noise": "lattice"}
    records = [cell | {"verdict": verdict, "ratio": 0.5} for verdict in verdicts]
    assert findings.on_comparison(records).endswith(outcome)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_study_names_the_better_scheme_and_then_its_cautions(run, tmp_path):
    spec = small(N=100, h="1/64", runs=20, batch_size=10, model={"flux": "abs(u - 0.5)"})
    ds = run(spec | {"scheme": {"noise": ["iid", "lattice"]}})
    ratio = sweep.compare(ds, "noise").ratio.sel(noise="lattice").item()
    text = "".join(Page(report(tmp_path / "store", tmp_path)).text)
    finding = f"noise = lattice is better in the one cell that they share ({ratio:.3f} times"
    assert text.index(finding) < text.index("derivative jumps") < text.index("The solution")


@pytest.mark.slow
def test_the_report_calls_no_bias_clear_that_its_table_marks_as_noise(run, tmp_path):
    model = {"flux": "traffic", "initial": {"law": "uniform", "loc": -1, "scale": 2}, "T": 2}
    grid = {"N": 50, "h": 0.01, "sigma2": 0.05}
    table = sweep.errors(run({"runs": 40, "grid": grid, "model": model}))
    assert table.weak_low > 0
    assert table.weak_runs_needed > table.runs
    assert "largest clear bias" not in report(tmp_path / "store", tmp_path)


@pytest.mark.slow
def test_the_report_states_a_signed_problem_in_u(wave, tmp_path):
    text = "".join(Page(report(wave, tmp_path)).text)
    for words in "∂ₜu + ∂ₓf(u)", "u(0, x) = 2 + sin(", "x from 3 to 5", "∫|E uᴺ − u|":
        assert words in text
    assert "μ" not in text


@pytest.mark.slow
def test_the_report_states_the_diffusion_and_advises_no_control(run, tmp_path):
    grid = {"N": 20, "h": 0.05, "sigma2": 0.2}
    run({"runs": 8, "grid": grid, "model": {"diffusion": ["2", "3"]}, "measure": {"K": 50}})
    text = "".join(Page(report(tmp_path / "store", tmp_path)).text)
    for words in "= (σ²/2) ∂ₓ(d(F) ∂ₓF)", "d(u) = 2 or 3", "Noise dominates":
        assert words in text
    assert "control = true" not in text


@pytest.mark.slow
def test_the_report_shows_no_noise_without_viscosity(run, tmp_path):
    """The particles of this fan stay at its quantiles, so W1 is 1/4N."""
    run({"runs": 4, "grid": {"N": 10, "h": 0.25, "sigma": 0}, "model": {"flux": "u^2/2"}})
    cells = Page(report(tmp_path / "store", tmp_path)).text
    assert {"0.02500", "no noise"} <= set(cells)
    assert not [cell for cell in cells if "0 ± " in cell]
    for words in "entropy solution", "all the runs are alike":
        assert words in "".join(cells)


def test_the_built_in_step_goes_by_its_label(run):
    steps = {"euler": None, "still": lambda x, drift, h, sigma, normals: x}
    ds = run({"runs": 1, "grid": {"N": 2, "h": 1, "sigma": 1}, "scheme": {"step": steps}})
    assert "step = euler or still" in dict(problem(ds))["Scheme"]
