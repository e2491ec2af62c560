"""`--set` chooses from a file's lists by label, and replaces its initial data."""

from pathlib import Path

import pytest

import sweep
from support import cli, small, write_toml
from sweep._spec.function_file import FunctionFile
from sweep._spec.load import load

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]
LISTED = [
    "dirac",
    {"sample": "a.csv"},
    {"sample": "c.csv"},
    {"sample": "more/c.csv"},
    {"u_table": "ramp.csv", "columns": [1, 2]},
    {"law": "norm", "scale": "2*w"},
    {"law": "norm", "loc": 3},
    {"atoms": [0, 1]},
    {"u": "tanh(x)"},
    {"cdf": "min(1, max(0, x/2 + x^2/8 + x^3/16 + x^4/32 + x^5/64))"},
]


@pytest.fixture(autouse=True)
def data_files(tmp_path, monkeypatch):
    """The sweep file and its data are in `study`, and the user is in the folder above."""
    monkeypatch.chdir(tmp_path)
    Path("study/more").mkdir(parents=True)
    for first, name in enumerate(["a.csv", "c.csv", "more/c.csv"]):
        Path("study", name).write_text(f"x\n{first}\n7\n")
    Path("study/ramp.csv").write_text("x,u\n0,0\n1,1\n")
    Path("mine.csv").write_text("x,u\n0,0\n2,1\n")


def sweep_file(scheme=None, **model):
    spec = small(N=4, h=1, runs=2, model={"flux": "u^2/2"} | model, scheme=scheme or {})
    return write_toml(Path("study/s.toml"), spec)


def initial_of(initial):
    return sweep.Spec(**small(model={"flux": "u", "initial": initial})).model.initial


@pytest.mark.slow
def test_every_label_of_a_study_chooses_its_own_entry():
    file = sweep_file(initial=LISTED, parameters={"w": 1})
    whole = load(file)
    labels = sweep.run(whole, "s.zarr", progress=False).initial.values.tolist()
    chosen = [load(file, [f"initial={label}"]).model.initial for label in labels]
    assert len(chosen) == len(LISTED)
    assert all(initial in chosen for initial in whole.model.initial)


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("a.csv,dirac", [1, 0]),
        ("[atoms [0,1], norm(loc=3)]", [7, 6]),
        ("more/c.csv,study/a.csv", [3, 1]),
        ("ramp.csv,tanh(x)", [4, 8]),
    ],
)
def test_several_entries_are_chosen_by_label_path_or_formula(text, positions):
    file = sweep_file(initial=LISTED, parameters={"w": 1})
    whole = load(file).model.initial
    assert list(load(file, [f"initial={text}"]).model.initial) == [whole[n] for n in positions]


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("b.csv", r"no initial data labelled b\.csv.* dirac; a\.csv; .*initial\.u_table=FILE"),
        ("norm", r"could be any of norm\(scale=2\*w\); norm\(loc=3\)"),
        ("c.csv", r"could be any of c\.csv \(sample "),
    ],
)
def test_an_unknown_or_ambiguous_label_is_refused_with_the_choices(label, message):
    with pytest.raises(sweep.InputError, match=message):
        load(sweep_file(initial=LISTED, parameters={"w": 1}), [f"initial={label}"])


@pytest.mark.slow
def test_entries_that_are_run_one_by_one_make_the_whole_study():
    initials = [{"sample": "a.csv"}, {"law": "norm", "scale": "w"}]
    file = sweep_file(initial=initials, parameters={"w": 2})
    for label in "a.csv", "norm(scale=w)":
        cli("run", file, "--set", f"initial={label}")
    assert sweep.open("s.zarr").equals(sweep.run(file, "whole.zarr", progress=False))


def test_a_formula_that_names_the_noise_is_chosen_by_its_label():
    file = sweep_file(initial=["dirac", {"law": "norm", "scale": "nu"}])
    assert load(file, ["initial=norm(scale=nu)"]).model.initial == load(file).model.initial[1]


def test_a_flux_is_chosen_though_only_another_uses_a_parameter():
    file = sweep_file(flux=["a*u", "u^2"], parameters={"a": 2})
    assert load(file, ["flux=u^2"]).model.parameters == {"a": 2}
    with pytest.raises(sweep.InputError, match="b is in no formula"):
        load(file, ["flux=u^2", "parameters.b=1"])


def test_a_store_with_a_parameter_in_no_formula_can_be_used():
    cli("run", sweep_file(flux=["a*u", "u^2"], parameters={"a": 2}), "--set", "flux=u^2")
    cli("resume", "s.zarr")
    cli("profile", "s.zarr")
    plain = sweep.run(sweep_file(flux="u^2"), "plain.zarr", progress=False)
    assert sweep.open("s.zarr").w1.equals(plain.w1)
    assert (sweep.simulate("s.zarr") == sweep.simulate("plain.zarr")).all()


def test_another_table_of_u_is_added_to_the_store_under_its_name():
    file = sweep_file(initial={"u_table": "ramp.csv"})
    cli("run", file)
    cli("run", file, "--set", "initial.u_table=mine.csv")
    assert sweep.open("s.zarr").initial.values.tolist() == ["mine.csv", "ramp.csv"]


def test_a_named_step_is_chosen_by_its_name_in_the_file():
    Path("steps.py").write_text(
        "def move(x, drift, h, sigma, normals):\n    return x + h * drift\n"
    )
    file = sweep_file(scheme={"step": {"mine": "move", "paper": "built-in"}})
    functions = FunctionFile.run(Path("steps.py"))
    [step] = load(file, ["step=mine"], functions).scheme.step
    assert (step.name, step.function) == ("mine", functions.functions["move"])
    assert load(file, ["step=paper,mine"], functions).scheme.step == (None, step)


@pytest.mark.parametrize("in_file", ["dirac", {"law": "t", "df": 3}, LISTED[:2]])
@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["initial.u_table=mine.csv"], {"u_table": "mine.csv"}),
        (["Initial.U_table=ramp.csv"], {"u_table": "study/ramp.csv"}),
        (
            ["initial.u_table=mine.csv,ramp.csv"],
            [{"u_table": "mine.csv"}, {"u_table": "study/ramp.csv"}],
        ),
        (["initial.column=x", "initial.sample=mine.csv"], {"sample": [0, 2]}),
        (["initial.sample=1/2,2"], {"sample": [0.5, 2]}),
        (["initial.u=max(0,min(x,1))"], {"u": "max(0, min(x, 1))"}),
        (
            ["initial.atoms=0,1", "initial.weights=1/4,3/4"],
            {"atoms": [0, 1], "weights": [0.25, 0.75]},
        ),
    ],
)
def test_a_form_of_initial_data_replaces_the_one_in_the_file(in_file, overrides, expected):
    assert load(sweep_file(initial=in_file), overrides).model.initial == initial_of(expected)


def test_the_keys_beside_the_same_form_are_kept_and_data_for_u_drops_the_states():
    file = sweep_file(initial={"law": "norm", "scale": 2}, states=[1, -1])
    assert load(file, ["initial.law=logistic"]).model.initial["scale"] == 2
    assert load(file, ["initial.u=tanh(x)"]).model.initial == initial_of({"u": "tanh(x)"})


def test_a_file_in_both_folders_is_taken_from_the_current_one_with_a_warning():
    Path("a.csv").write_text("x\n5\n6\n")
    with pytest.warns(sweep.SweepWarning, match="both in this folder and beside"):
        spec = load(sweep_file(), ["initial.sample=a.csv"])
    assert spec.model.initial == initial_of({"sample": [5, 6]})
    for as_in_the_file in "initial={sample=a.csv}", "model.initial.sample=a.csv":
        assert load(sweep_file(), [as_in_the_file]).model.initial == initial_of({"sample": [0, 7]})
