"""A changed setting becomes a variant if it may be a list. Any other is sent to a new store."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import sweep
from support import ROOT, assert_same, cli, contents, markers, small, write_toml

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]
MODEL = {"flux": "a*u", "parameters": {"a": 1}}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tiny(**changes):
    return small(**{"N": 4, "h": 0.5, "runs": 2, "model": MODEL} | changes)


def run(spec, store="s.zarr"):
    return sweep.run(spec, store, progress=False).compute()


def chunks(store):
    return {path: data for path, data in contents(store).items() if path.name.startswith("c.")}


@pytest.mark.parametrize(
    ("override", "old", "new"),
    [
        ("splitting=strang", "euler", "strang"),
        ("ties=max", "ordinal", "max"),
        ("rank_base=0", 1, 0),
        ("a=2", 1, 2),
        ("flux=-a*u", "a*u", "-a*u"),
        pytest.param("diffusion=1+u", "1", "1+u", marks=pytest.mark.slow),
        ("states=[1,-1]", "[0, 1]", "[1, -1]"),
        ("initial.sample=a.csv", "dirac", "a.csv"),
    ],
)
def test_another_value_of_a_setting_that_may_be_a_list_adds_a_variant(override, old, new):
    Path("a.csv").write_text("x\n0\n1\n")
    file = write_toml(Path("s.toml"), tiny())
    plain = run(file)
    stored_chunks = chunks("s.zarr")
    stored_markers = markers("s.zarr")

    said = cli("run", file, "--set", override).stderr
    cli("run", file, "--set", override, "--store", "alone.zarr")

    name = re.match(r"\w+", override)[0]
    assert f"{name} = {new} is added as a variant" in said
    assert stored_chunks.items() <= chunks("s.zarr").items()
    assert markers("s.zarr") == stored_markers
    study = run(file)  # The file as it stands still fits the store.
    for label, alone in (old, plain), (new, sweep.open("alone.zarr")):
        xr.testing.assert_equal(study.w1.sel({name: label}, drop=True).variable, alone.w1.variable)


def test_a_study_gains_a_dimension_from_a_single_value():
    run(tiny(scheme={"ties": ["max", "ordinal"]}))
    grown = run(tiny(scheme={"ties": ["max", "ordinal"], "splitting": "strang"}))
    lists = {"ties": ["max", "ordinal"], "splitting": ["euler", "strang"]}
    assert_same(grown, run(tiny(scheme=lists), "whole.zarr"))


@pytest.mark.slow
def test_a_store_survives_a_crash_before_any_file_of_a_new_variant(monkeypatch):
    """Files appear only by renaming, so a copy before each rename is what a kill would leave."""
    plain = run(tiny())
    strang = tiny(scheme={"splitting": "strang"})
    whole = run(tiny(scheme={"splitting": ["euler", "strang"]}), "whole.zarr")
    copies = []
    rename = os.replace

    def copy_and_rename(draft, path):
        # The dead writer's lease would name this process, which is alive.
        if "s.zarr" in str(path) and "writers" not in str(path):
            no_lease = shutil.ignore_patterns("writers", "tmp")
            copies.append(shutil.copytree("s.zarr", f"crash-{len(copies)}", ignore=no_lease))
        rename(draft, path)

    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", copy_and_rename)
        run(strang)

    assert len(copies) > 10
    for copy in copies:
        found = sweep.resume(copy, progress=False).w1
        euler = found.sel(splitting="euler", drop=True) if "splitting" in found.dims else found
        xr.testing.assert_equal(euler, plain.w1)
        assert_same(run(strang, copy), whole)


def as_a_shell_reads(command):
    """The arguments that `sweep` gets when this line is pasted into a shell."""
    script = f"sweep() {{ printf '%s\\n' \"$@\"; }}; {command}"
    return subprocess.check_output(["sh", "-c", script], text=True).splitlines()


@pytest.mark.parametrize("change", ["times=0.5", "control=true"])
def test_a_refusal_prints_a_command_that_runs_into_a_free_store(change):
    Path("my steps.py").write_text("")
    file = write_toml(Path("it's.toml"), tiny())
    run(file, "my runs.zarr")
    Path("my runs-2.zarr").write_text("taken")
    before = contents("my runs.zarr")
    options = ["--set", change, "--set", "flux=a * u", "--functions", "my steps.py"]

    refusal = cli("run", "--store=my runs.zarr", file, *options, code=2).stderr

    arguments = as_a_shell_reads(refusal.splitlines()[-1])
    assert arguments == ["run", "it's.toml", *options, "--store", "my runs-3.zarr"]
    cli(*arguments)
    assert {"w1_t", "control"} & set(sweep.open("my runs-3.zarr"))
    assert contents("my runs.zarr") == before


def test_runs_that_fill_no_whole_batch_are_sent_to_a_new_store():
    spec = tiny()
    run(spec)
    del spec["batch_size"]
    file = write_toml(Path("s.toml"), spec)
    refusal = cli("run", file, "--set", "runs=3", code=2).stderr
    cli(*as_a_shell_reads(refusal.splitlines()[-1]))
    assert sweep.open("s-2.zarr").sizes["run"] == 3


def test_a_new_store_is_suggested_for_a_limit_only_if_the_sweep_would_fit_it(monkeypatch):
    monkeypatch.setattr("sweep._store.writer.MAX_GRID_CELLS", 3)
    run(tiny())
    with pytest.raises(sweep.InputError, match=r"(?s)the limit is 3.*s-2\.zarr"):
        run(tiny(N=5, h=1))
    with pytest.raises(sweep.InputError, match=r"the limit is 3.*several stores\.$"):
        run(tiny(N=[1, 2, 3, 4]))


def test_a_step_of_ones_own_is_added_beside_the_built_in_one():
    def still(x, drift, h, sigma, normals):
        return x

    run(tiny())
    grown = run(tiny(scheme={"step": still}))
    assert_same(grown, run(tiny(scheme={"step": [None, still]}), "whole.zarr"))


@pytest.mark.slow
def test_the_paper_is_compared_with_its_own_runs_in_a_store_that_has_others(monkeypatch):
    monkeypatch.setattr("sweep._spec.workflows.PAPER_TABLES", ["strong-N"])
    monkeypatch.setattr("sweep._cli.compute._QUICK", {"strong-N": "N=250"})
    alone = cli("paper", "--quick").stdout
    into_its_store = [ROOT / "workflows/strong-N.toml", "--store", "paper/strong-N.zarr"]
    for change in "sigma2=1", "splitting=strang":
        cli("run", *into_its_store, "--set", "N=250", "--set", change)
    assert "agrees" in alone
    assert cli("paper", "--quick").stdout == alone


def test_an_edited_function_is_refused_with_the_call_that_works():
    run(tiny(model={"flux": lambda u: u**2}))
    with pytest.raises(sweep.InputError, match=r"model\.flux.* differs") as refusal:
        run(tiny(model={"flux": lambda u: 2 * u**2}))
    assert str(refusal.value).endswith("\n  sweep.run(spec, 's-2.zarr')")


def test_a_function_that_fails_to_repeat_a_stored_run_is_sent_to_a_new_store():
    def capped_mean(cap):
        return {"observables": {"mean": lambda x: x.clip(max=cap).mean(axis=1)}}

    # The two differ only on particles that have gone much further than those of a quick trial.
    model = {"flux": "1e4*u"}
    run(tiny(model=model, measure=capped_mean(1e3)))
    with pytest.raises(sweep.InputError, match=r"(?s)made again.*sweep\.run\(spec, 's-2\.zarr'\)"):
        run(tiny(model=model, measure=capped_mean(2e3), runs=4))
