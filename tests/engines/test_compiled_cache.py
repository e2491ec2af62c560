"""Compiled code follows its sources, and a bad cache costs only a compilation."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import sweep
from support import ROOT, cli, small, write_toml

pytest.importorskip("numba")
pytestmark = pytest.mark.slow

# The noise alone compiles in a second, where a whole sweep takes ten.
NOISE = """
import json, sys
from sweep._engines import get_engine
from sweep._engines.numba.steps import _move_runs
from sweep._kernel.stream import run_keys
keys = run_keys(0, 5, 0.5, 1.0, [0])
found = {name: get_engine(name).normals(keys, 5, 0, 1.0).tolist() for name in ("numpy", "numba")}
print(json.dumps(found | {"cached": bool(_move_runs.stats.cache_hits)}))
"""


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "sweep", tmp_path / "copy/sweep", ignore=ignored)


def start(copy, before="", **settings):
    env = os.environ | {"PYTHONPATH": str(copy.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= {"NUMBA_CACHE_DIR": str(copy.parent / "cache")} | settings
    command = [sys.executable, "-P", "-c", before + NOISE]
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def finish(process):
    output, errors = process.communicate(timeout=200)
    assert (process.returncode, errors) == (0, b"")
    found = json.loads(output)
    assert found["numba"] == found["numpy"]
    return found


def entries(copy):
    return list(copy.parent.rglob("*.compiled"))


def test_both_engines_follow_an_edit_of_the_kernel_and_the_cache_follows_the_cpu(copy):
    before, source = finish(start(copy)), copy / "_kernel/stream.py"
    source.write_text(source.read_text().replace("0x94D049BB133111EB", "0x94D049BB133111ED"))
    after = finish(start(copy))
    assert after["numpy"] != before["numpy"]
    assert len(entries(copy)) == 1  # the stale one is gone
    assert not finish(start(copy, NUMBA_CPU_NAME="generic"))["cached"]


def test_concurrently_written_and_then_emptied_caches_are_survived_and_mended(copy):
    finished = [finish(process) for process in [start(copy) for _ in "abc"]]
    assert not all(found["cached"] for found in finished)
    [entry] = entries(copy)
    entry.write_bytes(b"")  # what a crash leaves of a file that was never synced
    assert [finish(start(copy))["cached"] for _ in "ab"] == [False, True]


def test_with_no_writable_folder_nothing_is_cached(copy):
    (copy / "_engines/numba/__pycache__").write_text("not a folder")
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], f"{os.devnull}/none")
    assert not finish(start(copy, **nowhere))["cached"]
    assert not entries(copy)


def test_a_cache_over_its_quota_leaves_no_partial_file(copy):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert not finish(start(copy, quota))["cached"]
    assert not entries(copy)


def test_auto_says_once_that_it_fell_back_to_numpy(run, tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('no LLVM here')")
    file, broken = write_toml(tmp_path / "s.toml", small()), {"PYTHONPATH": str(tmp_path)}
    said = cli("run", file, "--store", tmp_path / "s.zarr", "--workers", 2, env=broken).stderr
    assert said.count("no LLVM here") == said.count("Using the numpy engine") == 1
    np.testing.assert_array_equal(sweep.open(tmp_path / "s.zarr").w1, run(small()).w1)
