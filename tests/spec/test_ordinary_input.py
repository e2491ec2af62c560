"""What people type in good faith works, and what is past a limit is refused before the work."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import sweep
from support import cli, small, write_toml
from sweep._present.formats import as_latex
from sweep._present.tables import Table
from sweep._spec.load import load
from sweep._spec.schema import variants
from sweep._spec.variant import Variant, cells, identity, runs_at


def span(first, last, factor):
    return {"from": first, "to": last, "factor": factor}


@pytest.mark.parametrize("minus", [-math.inf, "-inf", "−∞", "-Infinity"])
def test_a_law_may_be_unbounded_below(minus):
    model = {"initial": {"law": "truncnorm", "a": minus, "b": 1}}
    x = np.array([-3, -1, 0.5])
    found = sweep.reference({"model": model}, 1).cdf(0, x)
    np.testing.assert_allclose(found, ndtr(x) / ndtr(1), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "x,F (%)\n0,0\n1,33.3\n2,100\n",
        "x;F [%]\n0;0\n1;33,3\n2;100\n",
        "x F (%)\n0 0\n1 33.3\n2 100\n",
        "x,F\nm,%\n0,0\n1,33.3\n2,100\n",
        "percentile,x\n0,0\n33.3,1\n100,2\n",
        "x,F (%)\n0,0%\n1,33.3%\n2,100%\n",
        "x,F (%)\n0,0\n1,0.333\n2,1\n",
    ],
)
def test_a_table_in_percent_gives_the_same_fractions(tmp_path, text):
    (tmp_path / "F.csv").write_text(text)
    spec = sweep.Spec(**small(model={"initial": {"table": tmp_path / "F.csv"}}))
    assert spec.model.initial["table"].values.tolist() == [[0, 1, 2], [0, 0.333, 1]]


def test_percent_is_not_guessed(tmp_path):
    (tmp_path / "F.csv").write_text("x,F\n0,0\n1,50\n2,100\n")
    with pytest.raises(sweep.InputError, match=r"header such as F \(%\)"):
        sweep.Spec(**small(model={"initial": {"table": tmp_path / "F.csv"}}))


@pytest.mark.parametrize(
    ("h", "steps"),
    [
        ("T/N", [10, 1000]),
        (["1/N"], [20, 2000]),
        ("T/ceil(sqrt(N))", [4, 32]),
        ("T/floor(N^(1/3))", [2, 10]),
        ("T/round(N/4)", [3, 250]),
        ("T * 2^-ceil(log2(N))", [16, 1024]),
        (["T/4", "T/8"], [8, 4, 8, 4]),
        (span("T/4", "T/8", 2), [8, 4, 8, 4]),
    ],
)
def test_steps_may_be_written_with_the_horizon_and_with_rounding(h, steps):
    spec = sweep.Spec(**small(N=[10, 1000], h=h, model={"T": 2}))
    assert [2 / cell.h for cell in cells(spec)] == pytest.approx(steps)
    assert sweep.Spec(**spec.model_dump(mode="json")) == spec


def test_runs_and_times_may_be_written_so_too():
    spec = sweep.Spec(**small(runs="T*ceil(99/N)", model={"T": 2}, measure={"times": ["T/2"]}))
    assert (runs_at(spec, 40), spec.measure.times) == (6, (1,))


@pytest.mark.parametrize("name", ["k", "K", "n", "lambda", "\u00b5", "ϕ", "a₁", "del"])
def test_a_parameter_may_have_a_usual_name(tmp_path, name):
    model = {"flux": f"{name}(u + 0)", "initial": {"atoms": [name]}, "parameters": {name: 1}}
    file = write_toml(tmp_path / "s.toml", small(model=model))
    spec = load(file, ["parameters.K=3" if name == "K" else f"{name}=3"])
    assert (spec.grid.N, spec.measure.K) == ((5, 40), 50)
    assert sweep.reference(spec, 1).quantile(1, 0.5) == pytest.approx(3 + 3)
    assert sweep.Spec(**spec.model_dump(mode="json")) == spec


def test_a_name_that_could_mean_two_things_is_pointed_out(tmp_path):
    with pytest.warns(sweep.SweepWarning, match="not the parameter n"):
        sweep.Spec(**small(h="1/n", model={"flux": "u^n", "parameters": {"n": 2}}))
    file = write_toml(tmp_path / "s.toml", small(model={"flux": "K*u", "parameters": {"K": 2}}))
    with pytest.raises(sweep.InputError, match=r"parameters\.K or measure\.K"):
        load(file, ["K=3"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_parameters_named_like_arguments_reach_the_report(run, tmp_path):
    names = ["ds", "ax", "self", "drop", "n", "lambda", "\u00b5"]
    parameters = {name: [1] for name in names} | {"source": [1, 2], "k": 1}
    model = {"flux": "*".join([*parameters, "u^2"]), "parameters": parameters}
    ds = run(small(N=5, h=1, model=model))
    plain = run(small(N=5, h=1, model={"flux": "2*u^2"}), "plain")
    chosen = ds.w1.sel(dict.fromkeys(names, 1) | {"source": 2}, drop=True)
    xr.testing.assert_allclose(chosen, plain.w1)
    page = sweep.report(tmp_path / "store", tmp_path / "report.html")
    assert "mean and the exact solution" in page.read_text("utf-8")


def test_latex_has_greek_letters_and_accents():
    text = as_latex(Table(["α_1", "\u00b5", "Ω₂", "é", "水"], []))
    assert r"$\alpha$\_1 & $\mu$ & $\Omega$$_2$ & \'{e} & U+6C34" in text


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_plan_ends_when_the_only_step_settles_ties(tmp_path):
    write_toml(tmp_path / "s.toml", small(N=5, h=1, scheme={"ties": "max"}))
    arguments = "plan", "s.toml", "--json", "--workers", 1, "--engine", "numpy"
    plan = json.loads(cli(*arguments, cwd=tmp_path).stdout)
    assert plan["batches"] == 3
    assert plan["longest_batch_seconds"] > 0


def with_parameters(count, value):
    return {"model": {"flux": "p0*u", "parameters": {f"p{n}": value for n in range(count)}}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"N": range(1, 927), "sigma2": range(1, 6)} | with_parameters(1, range(926)),
            "8,574,760 cells",
        ),
        (with_parameters(20_000, 1), "up to 16"),
        (with_parameters(2000, span(1, 1000, 1.01)), "up to 16"),
        (with_parameters(1, span(1e-300, 1e300, 10)), "300 powers of ten"),
        ({"h": span(1e300, 1e-300, 10)}, "300 powers of ten"),
        ({"model": {"flux": "^".join("u" * 241)}}, "64 powers and functions"),
        ({"model": {"initial": {"cdf": "^".join("x" * 241)}}}, "64 powers and functions"),
        ({"h": ["1/N", 0.5]}, "beside other steps"),
        ({"model": {"flux": "k*u", "parameters": {"k": [1, 2]}}}, "Name it K"),
    ],
)
def test_a_sweep_past_a_limit_is_refused_before_its_variants_are_made(monkeypatch, change, message):
    made, make = [], Variant.of
    monkeypatch.setattr(Variant, "of", lambda table: made.append(table) or make(table))
    with pytest.raises(sweep.InputError, match=message):
        sweep.Spec(**small(**change))
    assert len(made) <= 1


def test_a_range_of_tiny_values_ends():
    spec = sweep.Spec(**small(**with_parameters(1, span(1e-200, 1e-198, 10))))
    assert spec.model.parameters["p0"] == (1e-200, 1e-199, 1e-198)


@pytest.mark.parametrize("first", [["cubic", "traffic"], "cubic"])
@pytest.mark.parametrize("second", [["linear", "u^2"], "linear"])
def test_a_copy_with_another_model_equals_the_sweep_written_with_it(first, second):
    scheme = {"drift": ["average", "pointwise"]} if first == "cubic" else {}
    spec = sweep.Spec(**small(h="1/N", model={"flux": first}, scheme=scheme))
    wanted = sweep.Spec(**small(h="1/N", model={"flux": second}, scheme=scheme))
    for model in wanted.model, {"flux": second}:
        copy = spec.model_copy(update={"model": model})
        assert list(map(identity, variants(copy))) == list(map(identity, variants(wanted)))
        assert cells(copy) == cells(wanted)


def test_a_copy_of_a_study_takes_a_new_scheme_or_horizon():
    spec = sweep.Spec(**small(model={"flux": ["cubic", "traffic"]}))
    model = spec.model.model_copy(update={"T": 2.0})
    scheme = spec.scheme.model_copy(update={"start": "iid"})
    found = variants(spec.model_copy(update={"model": model, "scheme": scheme}))
    assert [(v.model.flux, v.model.T, v.scheme.start) for v in found] == [
        ("cubic", 2, "iid"),
        ("traffic", 2, "iid"),
    ]
