import inspect
import pydoc
import re
import typing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import ROOT, small
from sweep._spec.load import load
from sweep._spec.sections.section import Section
from sweep._spec.variant import default_batch_size

CLEAN = "# σ²\nruns = 10\n[grid]\nN = [100000]\nh = [0.00390625]\nsigma2 = [0.2]\n"


def parsed(tmp_path, content, overrides=()):
    path = tmp_path / "study.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path, overrides)


@pytest.mark.parametrize(
    "typed",
    [
        CLEAN.replace("0.00390625", '"1/256"'),
        CLEAN.replace("0.00390625", '"2^-8"'),
        CLEAN.replace("100000", "1e5"),
        CLEAN.replace("100000", "100000.0, 100000"),
        CLEAN.replace("[100000]", '"1e5"'),
        CLEAN.replace("[0.2]", "0.2"),
        CLEAN.replace("sigma2 = [0.2]", 'sigma = "sqrt(0.2)"'),
        CLEAN.upper(),
        CLEAN.lower(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\u00a0= "),
        CLEAN.encode("cp1252", "replace"),
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_a_file_as_people_type_it_equals_the_clean_one(tmp_path, typed):
    assert parsed(tmp_path, typed) == parsed(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100000", "100.5", "grid.N = 100.5 is not a whole number"),
        ("100000", "1e12", "grid.N = 1000000000000.0 is outside the limits"),
        ("100000", "true", "grid.N = True is not a number"),
        ("100000", "", "grid.N is empty"),
        ("0.2", "-0.2", "grid.sigma2 = -0.2 is negative"),
        ("sigma2 = [0.2]", "sigma = -1", "grid.sigma = -1 is negative"),
        ("0.2", "nan", "grid.sigma2 = nan is not a finite number"),
        ("[0.2]", "0.2\nsigma = 1", "grid.sigma and grid.sigma2 are both given"),
        (
            "0.00390625",
            "0.3",
            "0.3 does not divide T = 1. The nearest steps that do are 1/3 and 1/4",
        ),
        ("0.00390625", "2", "does not divide T = 1"),
        ("0.00390625", "1e-12", "limit of 10,000,000 steps"),
        ("0.00390625", '"1/0"', "is not a finite number"),
        ("0.00390625", "1/256", "Put a fraction or a power in quotes"),
        ("[0.2]", "0,2", "Write decimals with a point"),
        ("sigma2", "sigam2", "grid.sigam2 is not a known key. Did you mean sigma2?"),
        ("[grid]", "[gird]", "Did you mean grid?"),
        ("N =", "seed = 1\nN =", "It belongs at the top of the file"),
        ("N =", "n = 1\nN =", "grid.N is given twice"),
        ("runs = 10", "", "runs is missing"),
        ("runs = 10", "runs = 1e9", "runs = 1000000000.0 is outside the limits"),
        ("runs = 10", "runs = 10\nbatch_size = 3", "batch_size = 3 does not divide runs = 10"),
        ("runs = 10", 'runs = 10\nscheme.ties = "ordnial"', "Did you mean ordinal?"),
    ],
)
def test_bad_values_are_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(sweep.InputError, match=f"(?s)study.toml: .*{re.escape(message)}"):
        parsed(tmp_path, CLEAN.replace(old, new))


def test_a_step_that_divides_the_horizon_up_to_rounding_is_accepted():
    assert load(small(h=0.01, model={"T": 0.07})).grid.h == (0.01,)
    assert load(small(h=0.1, model={"T": 0.1 + 0.2})).grid.h == (0.1,)


def test_huge_grids_are_refused_without_being_built():
    with pytest.raises(sweep.InputError, match="limit of 1,000 values"):
        load(small(N=range(1, 10**12)))
    with pytest.raises(sweep.InputError, match="The limit is 10,000"):
        load(small(N=range(1, 1000), sigma2=np.arange(1, 100)))


def test_overrides_replace_keys_in_any_case(tmp_path):
    changes = ["RUNS=20", "grid.n=[1,2]", "h=1/2,1/4", "grid.sigma=2", "scheme.ties=max"]
    grid = {"N": [1, 2], "h": [0.25, 0.5], "sigma2": 4}
    expected = sweep.Spec(runs=20, grid=grid, scheme={"ties": "max"})
    assert parsed(tmp_path, CLEAN, changes) == expected


@given(st.floats(1e-5, 1e5), st.sampled_from(["sigma", "sigma2"]), st.integers(1, 10**6))
def test_a_spec_survives_its_own_serialisation(value, key, steps):
    spec = sweep.Spec(runs=1, grid={"N": 1, "h": 1 / steps, key: value})
    assert sweep.Spec(**spec.model_dump(mode="json")) == spec


@given(st.integers(1, 10**7))
def test_the_default_batch_size_divides_the_runs(runs):
    assert runs % default_batch_size(runs) == 0
    assert runs // default_batch_size(runs) >= min(runs, 20)
    assert default_batch_size(2000 * runs) >= 100


def test_every_shipped_sweep_file_loads():
    assert len([load(path) for path in (ROOT / "workflows").glob("*.toml")]) >= 6


def test_the_signature_shows_the_keys_and_their_defaults():
    signature = inspect.signature(sweep.Spec)
    assert list(signature.parameters) == list(sweep.Spec.model_fields)
    assert str(signature).startswith("(*, seed=0, runs, batch_size=None, model=Model(parameters={}")


def test_help_shows_nothing_of_how_keys_are_checked():
    page = pydoc.render_doc(sweep.Spec, renderer=pydoc.plaintext)
    assert "batch_size : int" in page
    for text in page, str(inspect.signature(sweep.Spec)):
        assert not re.findall(r"(?i)lambda|validator|annotated|__pydantic| at 0x", text)


def test_the_docstring_lists_every_key_under_its_own_table():
    documented = set()
    for indent, keys in re.findall(r"^( *)(\w+(?:, \w+)*) : ", inspect.getdoc(sweep.Spec), re.M):
        if not indent:
            table = keys
        documented |= {f"{table}.{key}" if indent else key for key in keys.split(", ")}
    accepted = set(sweep.Spec.model_fields)
    for name, field in sweep.Spec.model_fields.items():
        for kind in field.annotation, *typing.get_args(field.annotation):
            if inspect.isclass(kind) and issubclass(kind, Section):
                accepted |= {f"{name}.{key}" for key in kind._keys()}
    assert documented == accepted
