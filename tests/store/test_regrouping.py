"""Merging into larger batches, and the warning that leads to it."""

import re
import shlex
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from support import small
from sweep._execution.layout import requests, warn_of_many_files
from sweep._spec.expansion import expand
from sweep._store.files.folder import locate
from sweep._store.sharing.merge import merge
from sweep._store.study import read_study


def one_cell(**changes):
    return small(N=5, h=0.5, **changes)


@pytest.mark.slow
def test_a_regrouped_study_keeps_its_runs_and_adds_its_sums(run, tmp_path):
    measure = {"K": 10, "times": [0.5], "control": True}
    old = run(one_cell(runs=8, measure=measure, scheme={"start": ["iid", "optimal"]})).compute()
    assert merge([tmp_path / "store"], tmp_path / "new", 4) == 4
    new = sweep.open(tmp_path / "new").compute()
    old["duration"], new["duration"] = (
        sweep.provenance(tmp_path / name).duration.compute() for name in ("store", "new")
    )
    for name, values in old.drop_vars("done").items():
        expected = values.coarsen(batch=2).sum() if "batch" in values.dims else values
        np.testing.assert_array_equal(new[name], expected)


def test_sources_of_two_sizes_resume_and_grow_into_a_plain_sweep(run, client, tmp_path):
    run(one_cell(runs=10), "twos")
    run(one_cell(runs=9, batch_size=3), "threes")
    sources = [tmp_path / "twos", tmp_path / "threes"]
    with pytest.raises(sweep.InputError, match="--batch-size 6"):
        merge(sources, tmp_path / "new")
    for size in 4, 0:
        with pytest.raises(sweep.InputError, match="--batch-size"):
            merge(sources, tmp_path / "new", size)
    assert not (tmp_path / "new").exists()
    (tmp_path / "twos/psi/c.0.0.0.1").unlink()  # the other source has these runs
    with pytest.warns(sweep.SweepWarning, match="^4 finished runs do not fill"):
        assert merge(sources, tmp_path / "new", 6) == 1
    assert int(sweep.resume(tmp_path / "new", client, progress=False).done.sum()) == 2
    grown, plain = (run(one_cell(runs=18, batch_size=6), n).compute() for n in ("new", "plain"))
    xr.testing.assert_equal(grown[["psi", "w1", "cdf_count"]], plain[["psi", "w1", "cdf_count"]])
    xr.testing.assert_allclose(grown, plain, rtol=0, atol=1e-13)


def test_the_refusal_of_another_batch_size_gives_a_command_that_works(run, tmp_path):
    run(one_cell(runs=4), "a b.zarr")
    with pytest.raises(sweep.InputError) as refusal:
        run(one_cell(runs=8, batch_size=4), "a b.zarr")
    _, _, source, _, into, _, size = shlex.split(re.search("`(.*)`", str(refusal.value))[1])
    assert merge([source], into, int(size)) == 1
    assert run(one_cell(runs=8, batch_size=4), into).done.all()


def test_very_many_files_are_warned_of_before_any_is_written(run, tmp_path):
    with warnings.catch_warnings(action="error", category=sweep.SweepWarning):
        with pytest.raises(sweep.SweepWarning, match=r"about 140,000 files.*batch_size = 10 "):
            run(small(runs=10_000))  # 4 cells, 5,000 batches, 7 files
        assert not (tmp_path / "store").exists()
        study = read_study(locate(tmp_path / "store"))
        warn_of_many_files(study, requests(expand(small(runs=10_000, batch_size=10)), study)[1])
