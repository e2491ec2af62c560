"""Any history of runs, interruptions, damage, repairs and merges agrees with a one-shot sweep."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import sweep
from support import HARMS, assert_same, contents, interrupted, markers, repair, small
from sweep._store.sharing.merge import merge
from sweep._store.store import open_store
from sweep._store.verify import find_damage

AXES = {"N": [9, 4], "h": [0.25, 0.5], "sigma2": [1, 0.2]}
EVERYTHING = small(**AXES)

requests = st.builds(
    small,
    runs=st.sampled_from([2, 4, 6]),
    **{k: st.lists(st.sampled_from(v), min_size=1, max_size=2) for k, v in AXES.items()},
)
stores = st.sampled_from("ab")


@pytest.mark.slow
def test_any_history_agrees_with_a_one_shot_sweep(run, client, tmp_path_factory):
    truth = run(EVERYTHING).compute()

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder, self.harmed = tmp_path_factory.mktemp("machine"), set()
            self.last_read = {}

        @initialize(a=requests, b=requests)
        def create(self, a, b):
            self.run_or_grow("a", a)
            self.interrupt("b", b)

        @rule(name=stores, spec=requests)
        def run_or_grow(self, name, spec):
            sweep.run(spec, self.folder / name, client, progress=False)

        @rule(name=stores, spec=requests)
        def interrupt(self, name, spec):
            interrupted(spec, self.folder / name, client)

        @rule(
            name=stores,
            variable=st.sampled_from(["psi", "cdf_count"]),
            pick=st.integers(0, 99),
            harm=st.sampled_from(list(HARMS)),
        )
        def damage(self, name, variable, pick, harm):
            done = sorted(markers(self.folder / name))
            for path in (self.folder / name / variable).glob(f"{done[pick % len(done)]}*"):
                HARMS["truncated" if name in self.harmed else harm](path)  # two flips would cancel
            self.harmed.add(name)
            assert find_damage(open_store(self.folder / name))

        @rule(name=stores)
        def mend(self, name):
            repair(self.folder / name, client)
            self.harmed.discard(name)
            assert not find_damage(open_store(self.folder / name))

        @rule(pair=st.sampled_from(["ab", "ba"]))
        def gather(self, pair):
            source, target = (self.folder / name for name in pair)
            try:
                merge([source], target)
            except sweep.DamagedStoreError:
                assert pair[0] in self.harmed
            else:
                theirs = sweep.open(source).done.compute()
                ours = (
                    sweep.open(target)
                    .done.compute()
                    .sel({d: theirs[d].values for d in theirs.dims})
                )
                assert np.all(ours.values >= theirs.values)

        @invariant()
        def what_can_be_read_is_true(self):
            for name in "ab":
                files = contents(self.folder / name)
                if files == self.last_read.get(name):
                    continue
                self.last_read[name] = files
                try:
                    ds = sweep.open(self.folder / name)[["psi", "cdf_count", "done"]].compute()
                except sweep.DamagedStoreError:
                    assert name in self.harmed
                    continue
                true = truth.sel({d: ds[d].values for d in ("N", "h", "sigma", "run", "batch")})
                done = ds.done.values
                np.testing.assert_equal(ds.cdf_count.values[done], true.cdf_count.values[done])
                np.testing.assert_equal(
                    ds.psi.values, np.where(done.repeat(2, -1), true.psi, np.nan)
                )

        def teardown(self):
            if (self.folder / "a").exists():
                self.mend("a")
                assert_same(sweep.run(EVERYTHING, self.folder / "a", client, progress=False), truth)

    run_state_machine_as_test(Machine, settings=settings(max_examples=8, stateful_step_count=10))
