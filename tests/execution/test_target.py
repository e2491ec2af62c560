"""Running to a precision."""

import pytest

import sweep
from support import assert_same, interrupted, own_client, small

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


TARGET = small(
    N=[20, 3000], h=0.5, runs=20, batch_size=10, target={"precision": 0.06, "max_runs": 1000}
)


@pytest.mark.slow
def test_each_cell_stops_at_the_target_or_the_cap(run):
    found = sweep.errors(run(TARGET)).squeeze()
    assert (found.strong_precision <= 0.06 * found.strong_error).all()
    assert found.runs.sel(N=3000) == 20 < found.runs.sel(N=20) < 1000
    with pytest.warns(sweep.SweepWarning, match="reached max_runs"):
        capped = run(
            TARGET | {"target": {"precision": 1e-4, "max_runs": 55, "error": "weak"}}, "cap"
        )
    assert (sweep.errors(capped).runs == 50).all()


@pytest.mark.slow
def test_a_target_depends_on_neither_workers_nor_interruptions(run, client, tmp_path):
    whole = run(TARGET)
    interrupted(TARGET, tmp_path / "cut", client)
    assert 0 < sweep.open(tmp_path / "cut").done.sum() < whole.done.sum()
    with own_client() as one:
        interrupted(TARGET, tmp_path / "cut", one)
        resumed = sweep.resume(tmp_path / "cut", one, "numpy", progress=False)
    assert_same(resumed, whole)


def test_an_error_that_is_exactly_zero_meets_any_target(run):
    found = sweep.errors(run(TARGET | {"grid": {"N": 1, "h": 1, "sigma": 1}}))
    assert (found.strong_error.item(), found.runs.item()) == (0, 20)
