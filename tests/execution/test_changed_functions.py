"""Results of one function are never reused for, or mixed with, those of another."""

import functools
import importlib
import json
import subprocess
import sys

import numpy as np
import pytest

import sweep
from support import HARMS, assert_same, contents, small
from sweep._store.sharing.merge import merge

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def spec(step=None, observable=None, **changes):
    observables = {"o": observable} if observable else {}
    own = {"scheme": {"step": step}, "measure": {"K": 10, "observables": observables}}
    return small(**{"N": 20, "h": 0.5, "sigma2": 9, "runs": 4} | own | changes)


def euler(x, drift, h, sigma, normals):
    return x + h * drift + sigma * h**0.5 * normals()


def clipped(low, high):
    return lambda *arguments: np.clip(euler(*arguments), low, high)


def beyond(level):
    return lambda x: (x > level).mean(axis=1)


@pytest.mark.parametrize("more", [{}, {"runs": 8}, {"N": 30}, {"sigma2": 4}])
def test_an_observable_that_changed_far_from_zero_is_refused_and_nothing_changes(
    run, tmp_path, more
):
    run(spec(observable=beyond(3)))
    before = contents(tmp_path / "store")
    with pytest.raises(sweep.InputError, match=r"observables\['o'\] behaves differently"):
        run(spec(observable=beyond(5), **more))
    assert contents(tmp_path / "store") == before


@pytest.mark.parametrize("bounds", [(-20, 20), (-6, 20), (-20, 6)])
def test_a_step_that_changed_only_where_the_largest_sigma_reaches_is_refused(run, bounds):
    run(spec(clipped(-6, 6), sigma2=[0.01, 16]))
    with pytest.raises(sweep.InputError, match=r"step '<lambda>' behaves diff.* sigma2 = 16"):
        run(spec(clipped(*bounds), sigma2=[0.01, 16]))


def test_a_function_that_now_fails_on_a_stored_run_is_refused(run):
    run(spec(observable=beyond(3), sigma2=400))
    with pytest.raises(sweep.InputError, match=r"now fails: measure.observables\['o'\]"):
        run(spec(observable=lambda x: np.where(x[:, -1] > 10, np.nan, beyond(3)(x)), sigma2=400))


def test_a_new_variant_must_have_the_functions_of_the_stored_ones(run):
    def study(drift, step, level):
        return spec(observable=beyond(level), scheme={"step": {"s": step}, "drift": [drift]})

    run(study("average", clipped(-4, 4), 3))
    with pytest.raises(sweep.InputError, match="step 's' behaves differently"):
        run(study("pointwise", clipped(-9, 9), 3))
    with pytest.raises(sweep.InputError, match=r"\['o'\] behaves differently"):
        run(study("pointwise", clipped(-4, 4), 3.5))
    with pytest.warns(sweep.SweepWarning, match="observables cannot be compared"):
        run(spec({"other": euler}, beyond(3)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"scheme": {"noise": "lattice"}},
        {"scheme": {"start": "iid"}, "measure": {"K": 10, "chaos": True}},
        {"scheme": {"step": euler}, "model": {"initial": {"atoms": [1e6]}}},
    ],
)
def test_the_same_functions_are_accepted_with_any_engine_and_a_lost_reference(
    run, tmp_path, changes
):
    def sweep_of(runs):
        own = spec(runs=runs, **changes)
        return own | {"measure": own["measure"] | {"observables": {"o": lambda x: x.var(axis=1)}}}

    run(sweep_of(2), engine="numpy")
    HARMS["flipped"](next((tmp_path / "store/_sweep/tables").glob("sigma-*")))
    assert_same(run(sweep_of(4)), run(sweep_of(4), "whole"))


def test_functions_that_round_otherwise_are_accepted(run):
    run(spec(euler, lambda x: x.var(axis=1), h=1 / 64))
    rounded = spec(
        lambda *arguments: np.nextafter(euler(*arguments), np.inf),
        lambda x: (x**2).mean(axis=1) - x.mean(axis=1) ** 2,
        h=1 / 64,
        runs=6,
    )
    assert run(rounded).done.all()


@pytest.mark.parametrize("steps", [(None, euler), (euler, None)])
def test_one_name_cannot_be_both_the_built_in_step_and_a_function(run, steps):
    run(spec({"new": steps[0]}))
    with pytest.raises(sweep.InputError, match="'new' would name both the built-in step and"):
        run(spec({"new": steps[1]}))


def test_a_name_that_an_earlier_release_gave_to_both_is_the_functions(run, tmp_path):
    from sweep._store.manifest import serialise
    from sweep._store.study import KEY, Catalogue

    right = run(spec({"built-in": None, "new": clipped(-1, 1)})).compute()
    kept = json.loads((file := tmp_path / "store" / KEY).read_text())["manifest"]
    file.write_text(serialise(Catalogue.model_construct(**kept | {"names": {"built-in": "new"}})))
    assert_same(sweep.open(tmp_path / "store"), right)


@pytest.mark.slow
def test_a_compiled_helper_that_kept_an_old_global_is_refused(run):
    numba, scope = pytest.importorskip("numba"), {"SHIFT": 1.0, "__name__": "__main__"}
    exec("def shift(h): return SHIFT * h", scope)
    helper = numba.njit(scope["shift"])
    helper(0.5)
    scope["SHIFT"] = 2.0  # this process keeps 1, and the workers compile 2
    with pytest.raises(sweep.InputError, match="'<lambda>' behaves differently on a worker"):
        run(spec(lambda x, drift, h, *_: x + helper(h)))


def test_workers_that_hold_an_old_module_are_refused(run, client, tmp_path, monkeypatch):
    def step(*arguments):
        import edited_bounds

        return np.clip(euler(*arguments), -edited_bounds.LIMIT, edited_bounds.LIMIT)

    def load(folder):
        sys.path.append(folder)
        importlib.import_module("edited_bounds")
        sys.path.remove(folder)

    (tmp_path / "edited_bounds.py").write_text("LIMIT = 6\n")
    client.run(load, str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    run(spec(step))
    monkeypatch.setattr(sys.modules["edited_bounds"], "LIMIT", 20)
    with pytest.raises(sweep.InputError, match=r"'step' behaves differently on a worker.*Restart"):
        run(spec(step), "new")


def test_functions_are_called_only_with_the_sweeps_own_n(run, tmp_path):
    def five(x, drift, h, sigma, normals):
        if x.shape[1] != 5:
            (tmp_path / "called").touch()
        return euler(x, np.arange(5.0), h, sigma, normals)

    for runs in 2, 4:
        assert run(spec(five, lambda x: x @ np.ones(5), N=5, runs=runs)).done.all()
    assert not (tmp_path / "called").exists()


def test_cached_helpers_travel(run):
    @functools.cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    class Constants:
        @functools.cached_property
        def one(self):
            return 1

    ds = run(spec(observable=lambda x: np.full(len(x), factorial(4) + Constants().one)))
    assert (ds.observed == 25).all()


@pytest.mark.slow
def test_cached_helpers_of_a_script_and_of_its_module_travel(client, tmp_path):
    cached = "import functools\n@functools.lru_cache(3)\ndef two(): return 2\n"
    (tmp_path / "mine.py").write_text(cached)
    (tmp_path / "script.py").write_text(
        f"{cached}import distributed, sweep, mine\n"
        "own = {'measure': {'observables': {'o': lambda x: 0 * x[:, 0] + two() + mine.two()}}}\n"
        f"with distributed.Client({client.scheduler.address!r}):\n"
        f"    print(sweep.run({small(N=5, h=1)} | own, 'store').observed.values.mean())\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"4.0\n"


def test_refusals_show_neither_probes_nor_placeholders(run):
    run(spec(euler, beyond(3)))
    listed = {"flux": "M*u^2", "parameters": {"M": [1, 2]}}
    for other, message in [
        (spec(None, beyond(3), seed=1), "seed = 1 differs from the store's 0. Restore"),
        (spec(euler), "the store's {'o': function 'o'}"),
        (spec(euler, beyond(3), model=listed), r"model\.parameters.* = .*1\.0"),
    ]:
        with pytest.raises(sweep.InputError, match=message) as refusal:
            run(other)
        assert "probe" not in str(refusal.value).rpartition("store:")[2]
        assert "'any'" not in str(refusal.value)


def test_stores_merge_only_if_their_shared_runs_agree(run, tmp_path):
    run(spec(euler, beyond(3)), "a")
    run(spec(euler, beyond(3), runs=6), "more")
    run(spec(euler, beyond(3), N=30), "apart")
    run(spec(euler, beyond(5)), "observable")
    run(spec(clipped(-4, 4), beyond(3)), "step")
    for name in "observable", "step":
        with pytest.raises(sweep.InputError, match=f"{name}.* behaves differently"):
            merge([tmp_path / name], tmp_path / "a")
    assert merge([tmp_path / "more"], tmp_path / "a") == 1
    with pytest.warns(sweep.SweepWarning, match="shares no run"):
        merge([tmp_path / "apart"], tmp_path / "a")
