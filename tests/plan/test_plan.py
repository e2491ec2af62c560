import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support import cli, contents, small, write_toml
from sweep import Spec
from sweep._execution.cluster.local import local_client
from sweep._execution.cluster.workers import usable_cores
from sweep._plan.compiling import time_compiling
from sweep._plan.rehearsal import folder_beside, stand_in, total_over
from sweep._spec.schema import variants
from sweep._spec.sections.measure import all_times
from sweep._spec.variant import identity
from sweep._store.files.folder import locate

pytestmark = pytest.mark.usefixtures("rough_references")


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_plan_predicts_the_store_and_creates_nothing(run, tmp_path):
    spec = small(measure={"K": 5000}, runs=20, sigma2=[0.2, 1, 2])
    write_toml(tmp_path / "s.toml", spec)
    plan = json.loads(cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path).stdout)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]
    run(spec)
    assert plan["batches"] == 120
    assert plan["store_files"] == pytest.approx(len(list(tmp_path.glob("store/**/*"))), abs=3)
    size = sum(map(len, contents(tmp_path / "store").values()))
    assert plan["store_bytes"] == pytest.approx(size, rel=0.3)


@pytest.mark.parametrize(
    "changes",
    [
        {"h": [0.1, 0.05], "measure": {"K": 50, "times": [0, 0.1, 0.7]}},
        {
            "N": 5,
            "h": 0.1,
            "model": {"T": 0.7},
            "scheme": {"start": "iid", "ties": "max"},
            "measure": {
                "K": 50,
                "times": [0.2, 0.3, 0.7],
                "chaos": True,
                "control": True,
                "test_functions": {"x": "x"},
            },
        },
        {"N": 5, "h": 0.5, "model": {"flux": "cubic"}, "measure": {"K": 50, "times": [0.5]}},
        {
            "N": 6,
            "h": 0.25,
            "model": {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]},
            "measure": {"K": 50, "times": [0.5], "control": True},
        },
    ],
    ids=["times", "every measurement", "no closed form", "signed data"],
)
@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_sweep_measured_before_T_is_planned(run, tmp_path, changes):
    spec = small(runs=4, **changes)
    write_toml(tmp_path / "s.toml", spec)
    answer = cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path)
    assert answer.stderr == ""
    plan = json.loads(answer.stdout)
    run(spec)
    assert plan["store_files"] == pytest.approx(len(list(tmp_path.glob("store/**/*"))), abs=3)


@given(
    T=st.sampled_from([1e-9, 0.7, 1, "1/3", 1e9]),
    steps=st.integers(1, 10**7),
    shares=st.lists(st.floats(0, 1), max_size=64),
)
def test_stand_in_is_a_valid_sweep_with_a_step_for_each_time(T, steps, shares):
    times = [f"{T} * {round(share * steps)} / {steps}" for share in shares]
    spec = Spec(**small(h=f"{T} / {steps}", model={"T": T}, measure={"K": 50, "times": times}))
    cheap, tiny = stand_in(variants(spec)[0], 1.0)
    read = Spec(**identity(cheap), runs=1, grid=tiny._asdict())
    assert len(read.measure.times) == len(spec.measure.times)
    assert len(all_times(read.measure, read.model.T)) >= round(spec.model.T / tiny.h)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 50])
def test_references_are_summed_from_three_solves_at_most(count):
    sigmas, solved = [n / 10 for n in range(1, count + 1)], []

    def seconds(sigma):
        solved.append(sigma)
        return 0.2 / sigma

    assert total_over(sigmas, seconds) == pytest.approx(sum(2 / n for n in range(1, count + 1)))
    assert len(solved) == min(count, 3)


@pytest.mark.slow
def test_compiling_is_counted_until_the_cache_holds_it(run, tmp_path):
    pytest.importorskip("numba")
    spec = small(N=5, h=0.5)
    run(spec, "fills the cache")

    def compile_a_new_function():
        import numba

        numba.njit(lambda x: x + 1)(1)

    with local_client(1) as new_worker:
        seconds_compiling = time_compiling(new_worker, "auto")
        sweep.run(spec, tmp_path / "store", new_worker, engine="numba", progress=False)
        assert seconds_compiling() == 0
        new_worker.run(compile_a_new_function)
        assert seconds_compiling() > 0


@pytest.mark.slow
@pytest.mark.usefixtures("brief_plans")
def test_finished_sweep_is_planned_to_take_no_time(run, tmp_path):
    write_toml(tmp_path / "s.toml", small())
    run(small(), "s.zarr")
    before = contents(tmp_path)
    plan = json.loads(cli("plan", "s.toml", "--json", "--workers", 1, cwd=tmp_path).stdout)
    assert (plan["batches"], plan["seconds"], plan["longest_batch_seconds"]) == (0, 0, 0)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_small_work_is_planned_with_a_worker_for_each_thread(tmp_path):
    write_toml(tmp_path / "s.toml", small(N=5, h=0.5))
    plan = json.loads(cli("plan", "s.toml", "--json", cwd=tmp_path, own_process=True).stdout)
    assert (plan["workers"], plan["batches"]) == (min(usable_cores(), 3), 3)
    assert 0 < plan["longest_batch_seconds"] < plan["seconds"]


def test_rehearsal_is_on_the_disk_of_a_store_whose_folders_are_not_made_yet(tmp_path):
    with folder_beside(locate(tmp_path / "a" / "b" / "s.zarr")) as folder:
        assert folder.parent == tmp_path
    assert not list(tmp_path.iterdir())


def test_rehearsal_moves_to_the_local_disk_if_the_place_is_read_only():
    with folder_beside(locate("/proc/s.zarr")) as folder:  # which not even root can write
        assert folder.is_dir()
