"""The labels of listed initial data and states, and the lists that are refused."""

import pytest

import sweep
from sweep._exceptions import InputError
from sweep._spec.lists import setting
from sweep._spec.load import load
from sweep._spec.schema import variants
from sweep._spec.variant import identity

BASE = {"runs": 2, "grid": {"N": 4, "h": 1, "nu": 1}}


def labels(spec, dimension):
    found = (setting(identity(variant), dimension) for variant in variants(spec))
    return [spec._expansion.names.get(value, value) for value in found]


def test_labels_are_readable_and_equal_settings_are_one_variant():
    def hump(x):
        return 1 / (1 + x**2) ** 4

    forms = {
        "dirac": "Dirac",
        "norm": {"law": "normal"},
        "norm(scale=2)": {"law": "norm", "scale": 2},
        "t(df=3, scale=2*w)": {"law": "t", "df": 3, "scale": "2*w"},
        "atoms [0, 1]": {"atoms": [1, 0]},
        "atoms [0, 1] weights [0.25, 0.75]": {"atoms": [0, 1], "weights": ["1/4", 0.75]},
        "F = 1/(1 + exp(-x))": {"cdf": "1/(1+exp(-x))"},
        "u = exp(-4*x^2)": {"u": "exp(-4*x^2)"},
        "u = hump": {"u": hump},
    }
    model = {"flux": "u", "parameters": {"w": 1}, "initial": [*forms.values(), {"law": "norm"}]}
    spec = sweep.Spec(**BASE, model=model)
    assert labels(spec, "initial") == list(forms)
    assert labels(spec.model_copy(update={"runs": 4}), "initial") == list(forms)


def test_long_settings_keep_distinct_labels():
    initial = [{"atoms": [*range(50), last]} for last in (60, 61)]
    found = labels(sweep.Spec(**BASE, model={"initial": initial}), "initial")
    assert len(set(found)) == 2 and max(map(len, found)) <= 40


def test_files_in_a_list_are_beside_the_sweep_file_and_set_takes_lists(tmp_path):
    (tmp_path / "b").mkdir()
    for n, name in enumerate(["a.csv", "c.csv", "b/c.csv"]):
        (tmp_path / name).write_text(f"x\n{n}\n7\n")
    (file := tmp_path / "s.toml").write_text(
        'runs = 2\ngrid = { N = 4, h = 1, nu = 1 }\n[model]\nflux = "u"\n'
        'initial = [{ sample = "a.csv" }, { sample = "c.csv" }, { sample = "b/c.csv" }]'
    )
    first, *same_name = labels(load(file), "initial")
    assert first == "a.csv" and len(set(same_name)) == 2
    assert all(label.startswith("c.csv (") for label in same_name)
    spec = load(file, ["initial=[dirac,{sample=a.csv}]", "states=[1,-1],[0,1/2]"])
    assert labels(spec, "initial") == ["dirac", "dirac", "a.csv", "a.csv"]
    assert labels(spec, "states") == ["[1, -1]", "[0, 0.5]"] * 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": {"T": [1, 2]}}, "measure.times"),
        ({"seed": [1, 2]}, "raise runs"),
        ({"model": {"period": [[0, 1], [0, 2]]}}, "list of periods"),
        ({"model": {"initial": []}}, "is empty"),
        ({"model": {"flux": "u", "states": [[0, 1], 2]}}, "must be two numbers"),
        ({"model": {"flux": "u", "states": [[0, 1]], "initial": {"u": "tanh(x)"}}}, "initial.u"),
        ({"model": {"flux": [abs, "u"], "states": [[0, 1], [0, 2]]}}, "Python function"),
    ],
)
def test_list_that_cannot_be_a_dimension_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        sweep.Spec(**BASE, **table)
