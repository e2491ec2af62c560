"""Every pair of options either runs, with the same bits on each engine, or is refused by name."""

import itertools
from collections import ChainMap

import numpy as np
import pytest

import sweep
from experiments import experiment_of
from sweep._kernel.engine import Engine
from sweep._spec import compatibility
from sweep._spec.compatibility import CONFLICTS, Option
from sweep._spec.schema import variants

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]


def euler(x, drift, h, sigma, normals):
    return x + h * drift + sigma * h**0.5 * normals()


# These settings turn every option of the table off, even those that are on by default.
BASE = {"model.flux": "traffic", "scheme.start": "iid", "measure.K": 20}
# Each of these turns on the option of its first key. A new option or key needs a line here.
EXAMPLES = [
    {"model.flux": "burgers"},
    {"model.states": [2, -1]},
    {"model.initial": {"atoms": [0, 1]}},
    {"model.initial": {"u": "1 - 2 * (x > 0)"}},
    {"model.initial": {"u": "exp(-x^2)"}},
    {"model.initial": {"u": "abs(x)"}, "model.period": [-1, 1]},
    {"model.interval": [0, 1], "model.initial": {"u": "1 - x"}},
    {"model.initial": {"u": "1 - 4 * x^2"}, "model.interval": [-0.25, 0.5]},
    {"model.diffusion": "u^2"},  # It vanishes at 0, and is allowed for any states.
    {"model.diffusion": "u > 0.5"},  # It vanishes on a whole interval of u.
    {"grid.N": 1},
    {"grid.sigma": 0},
    {"model.parameters": {"a": 2}, "model.flux": "a * u^2"},
    {"model.T": 0.5},
    {"scheme.drift": "pointwise"},
    {"scheme.start": "optimal"},
    {"scheme.ties": "max"},
    {"scheme.rank_base": 0},
    {"scheme.splitting": "strang"},
    {"scheme.noise": "lattice"},
    {"scheme.step": euler},
    {"measure.times": [0, 0.5]},
    {"measure.test_functions": {"distance": "abs(x)"}},
    {"measure.observables": {"variance": lambda x: x.var(axis=1)}},
    {"measure.chaos": True},
    {"measure.control": True},
]
EXCLUSIONS = [(one, other) for one, others, _ in CONFLICTS for other in others]
OPTIONS = {*itertools.chain(*EXCLUSIONS)}
OPTIONS |= {value for value in vars(compatibility).values() if isinstance(value, Option)}
# The default data is a law. That conflicts only with walls, whose examples bring their own data.
OPTIONS.remove(compatibility.LAW)


def sweep_with(*examples):
    spec = {"runs": 3, "grid": {"N": 9, "h": 0.25, "sigma": 1}}
    for key, value in ChainMap(*examples, BASE).items():
        section, name = key.split(".")
        spec.setdefault(section, {})[name] = value
    return spec


def key_of(example):
    return next(iter(example))


def options_on(*examples):
    [variant] = variants(sweep.Spec(**sweep_with(*examples)))
    return {option for option in OPTIONS if option.is_on(variant)}


OPTIONS_ON = {repr(example): options_on(example) for example in EXAMPLES}


def conflict(a, b):
    on = OPTIONS_ON[repr(a)] | OPTIONS_ON[repr(b)]
    return any(one in on and other in on for one, other in EXCLUSIONS)


def sets_a_thing_twice(a, b):
    """Whether the two share a key, or give both the states and data that has its own."""
    both = a | b
    has_own_states = "u" in both.get("model.initial", {}) and "model.interval" not in both
    return a.keys() & b or ("model.states" in both and has_own_states)


def pairs(conflicting):
    return [
        pytest.param(a, b, id=f"{key_of(a)}+{key_of(b)}")
        for a, b in itertools.combinations(EXAMPLES, 2)
        if not sets_a_thing_twice(a, b) and conflict(a, b) == conflicting
    ]


def test_every_option_of_the_table_has_an_example():
    assert not options_on()
    assert not [option.key for option in OPTIONS.difference(*map(options_on, EXAMPLES))]


def test_every_key_of_the_model_the_scheme_and_the_measure_has_an_example():
    [variant] = variants(sweep.Spec(**sweep_with()))
    keys = {
        f"{section}.{name}"
        for section in ("model", "scheme", "measure")
        for name in type(getattr(variant, section)).model_fields
    }
    assert not keys.difference(BASE, *EXAMPLES)


@pytest.mark.parametrize(("a", "b"), pairs(conflicting=True))
def test_a_conflicting_pair_is_refused_with_both_names(a, b):
    with pytest.raises(sweep.InputError, match="cannot go with") as refusal:
        sweep.Spec(**sweep_with(a, b))
    for example in a, b:
        assert any(key in str(refusal.value) for key in example)


def test_states_are_refused_beside_data_that_has_its_own():
    with pytest.raises(sweep.InputError, match=r"model\.states .* cannot go with initial\.u"):
        sweep.Spec(**sweep_with({"model.states": [2, -1], "model.initial": {"u": "exp(-x^2)"}}))


@pytest.fixture(scope="module")
def plain_run():
    """Gives a pair's experiment and its results on `Engine()`, which the engines' turns share."""
    tables, done = {}, {}

    def plain_run(*pair):
        if repr(pair) not in done:
            # The reference takes most of the time, and does not depend on the scheme.
            problem = repr([one for one in pair if not key_of(one).startswith("scheme.")])
            one = experiment_of(sweep_with(*pair), tables.get(problem))
            tables[problem] = one.tables
            done[repr(pair)] = one, one.run(range(3), Engine(), lambda work: None)
        return done[repr(pair)]

    return plain_run


@pytest.mark.slow
@pytest.mark.parametrize(("a", "b"), pairs(conflicting=False))
def test_an_allowed_pair_gives_finite_results_and_the_plain_kernels_bits(plain_run, engine, a, b):
    one, expected = plain_run(a, b)
    found = one.run(range(3), engine, lambda work: None)
    assert found["w1"].shape == (3,)
    assert all(np.isfinite(values).all() for values in found.values())
    np.testing.assert_equal(found, expected)
