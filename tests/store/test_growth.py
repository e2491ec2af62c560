import json

import numpy as np
import pytest
import xarray as xr

import sweep
from support import assert_plain_xarray_agrees, assert_same, cli, contents, markers, small


@pytest.mark.slow
def test_growth_in_any_order_computes_only_new_batches_and_equals_one_sweep(run, tmp_path):
    final, seen = small(N=[3, 5, 40], h=[0.125, 0.25, 0.5], sigma2=[0.1, 0.2], runs=8), {}
    for spec in small(), small(runs=8), small(N=3, h=0.125, sigma2=0.1), final:
        run(spec)
        assert seen.items() < markers(tmp_path / "store").items()
        seen = markers(tmp_path / "store")
    assert len(seen) == 3 * 3 * 2 * 4
    assert_same(sweep.open(tmp_path / "store"), run(final, "once"))
    plain = xr.open_zarr(tmp_path / "store").sortby(["N", "h", "sigma"])
    assert_plain_xarray_agrees(plain, sweep.open(tmp_path / "once"))


@pytest.mark.slow
def test_cells_that_nobody_asked_for_are_not_computed_or_listed(run, tmp_path):
    run(small(N=5, h=0.5))
    runs = sweep.errors(run(small(N=9, h=0.25, runs=2))).runs.squeeze()
    assert runs.values.tolist() == [[0, 6], [2, 0]]
    rows = json.loads(cli("resume", tmp_path / "store", "--format", "json").stdout)
    assert [(row["N"], row["h"], row["runs"]) for row in rows] == [(5, 0.5, 6), (9, 0.25, 2)]


def test_asking_for_less_or_for_nearly_the_same_changes_nothing(run, tmp_path):
    run(small(sigma2=0.3))
    before = contents(tmp_path)
    run(small(N=5.0, sigma2=0.1 + 0.2, runs=2, batch_size=None))
    run(small(grid={"N": 40, "h": "1/4", "sigma": np.sqrt(0.3)}))
    assert contents(tmp_path) == before
