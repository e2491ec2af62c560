"""Whatever a sweep file holds, it is accepted or refused with an InputError."""

import json
import math
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sweep
from sweep._spec.load import load
from sweep._spec.schema import variants
from sweep._spec.variant import cells, identity, wanted_batches

EDGES = [0, 1, -1, 2, 10, 0.5, 0.25, 1 + 1e-15, 5e-324, 1e-300, 1e300, 1.7e308, 2**63, 10**400]
NUMBERS = st.sampled_from([*EDGES, math.inf, -math.inf, math.nan]) | st.floats()
WORDS = "u x N n T a k lambda µ pi 0 1 2 0.5 1e308 + - * / ^ ( ) , < if else ceil( log( min( ² _ ."
FORMULAS = st.lists(st.sampled_from(WORDS.split()), max_size=7).map(" ".join) | st.sampled_from(
    ["T/N", "1/N", "a*u", "N^N^N", "1e-320/N", "floor(1/N)", "-inf", "max", "iid", "strang", "norm"]
)
SCALARS = NUMBERS | FORMULAS | st.booleans() | st.text(max_size=4) | st.dates()
RANGES = st.fixed_dictionaries(dict.fromkeys(["from", "to", "factor"], NUMBERS))
NAMES = st.sampled_from(["a", "A", "k", "n", "lambda", "µ", "flux", "step", "N", "", "a b"])
INNER = SCALARS | RANGES | st.lists(SCALARS, max_size=3)
VALUES = INNER | st.lists(INNER, max_size=2) | st.dictionaries(NAMES, INNER, max_size=2)
KEYS = {
    "": "seed runs batch_size grid model scheme measure target",
    "grid": "N h sigma sigma2 nu",
    "model": "flux initial parameters states T",
    "model.parameters": "a k n lambda µ",
    "model.initial": "atoms weights law a scale cdf sample table column skip",
    "scheme": "drift start ties rank_base splitting noise step",
    "measure": "K times test_functions chaos control observables",
    "target": "precision max_runs error",
}
PATHS = [f"{table}.{key}".strip(".") for table, keys in KEYS.items() for key in keys.split()]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@settings(max_examples=400)
@given(changes=st.dictionaries(st.sampled_from(PATHS), VALUES, min_size=1, max_size=2))
@example(changes={"grid.h": {"from": 1e-300, "to": 1e300, "factor": 10}})
def test_a_sound_file_with_any_values_put_in_is_accepted_or_refused(tmp_path, changes):
    table = {
        "runs": 10,
        "grid": {"N": [2, 9], "h": 0.5, "sigma": 1},
        "model": {"flux": "a*u", "parameters": {"a": 1}},
    }
    for path, value in sorted(changes.items(), reverse=True):  # a table's keys go before it does
        *sections, key = path.split(".")
        inner = table
        for section in sections:
            inner = inner.setdefault(section, {})
        inner[key] = value
    file = tmp_path / "s.toml"
    file.write_text("".join(f"{k} = {toml(v)}\n" for k, v in table.items()), "utf-8")
    spec = None
    with suppress(sweep.InputError):
        spec = load(file)
    for variant in variants(spec) if spec else ():
        json.dumps(identity(variant), allow_nan=False)
        assert list(wanted_batches(variant, 1)) == cells(variant) != []
