"""Stores, URLs and installs on machines unlike the one that made them."""

import shutil
import subprocess

import numpy as np
import pytest

import sweep
from support import ROOT, assert_same, small
from sweep._spec.sections.data import Data, sampled_over
from sweep._store.files.folder import locate, path_of_url
from sweep._store.functions import agree_to_rounding
from sweep._store.sharing.merge import merge

pytestmark = pytest.mark.usefixtures("rough_references")


def traffic(u):
    return u * (1 - u)


def sampled_elsewhere(flux):
    """The samples of a machine whose long double is a double, and that rounds the other way."""
    u = np.sin(np.arange(4097) * (np.pi / 2 / 4096)) ** 2
    return Data.of([u, np.nextafter(flux(u), 0)])


@pytest.mark.parametrize("size", [1e-20, 1, 1e9])
@pytest.mark.parametrize("shape", [traffic, np.exp, lambda u: np.sin(300 * u) / 300])
def test_rounding_is_told_from_another_flux_at_any_scale(shape, size):
    stored = sampled_over(lambda u: size * shape(u), (0, 1), is_flux=True)
    assert agree_to_rounding(stored, sampled_elsewhere(lambda u: size * shape(u)))
    other = sampled_over(lambda u: size * (shape(u) + 1e-11 * u), (0, 1), is_flux=True)
    assert not agree_to_rounding(stored, other)


@pytest.mark.slow
def test_a_callable_flux_from_another_machine_grows_and_merges(run, tmp_path):
    def spec(flux, runs):
        return small(N=5, h=0.5, runs=runs, model={"flux": flux})

    theirs = sampled_elsewhere(traffic)
    run(spec(theirs, 2))
    grown = run(spec(traffic, 4))
    assert_same(grown, run(spec(theirs, 4), "theirs"))
    assert len(list((tmp_path / "store/_sweep/tables").glob("data-*"))) == 1
    with pytest.raises(sweep.InputError, match=r"model\.flux"):
        run(spec(lambda u: traffic(u) * (1 + 1e-9), 4))
    run(spec(traffic, 6), "ours")
    assert merge([tmp_path / "store", tmp_path / "ours"], tmp_path / "both") == 3
    assert merge([tmp_path / "ours"], tmp_path / "store") == 1
    assert sweep.open(tmp_path / "both").attrs == grown.attrs
    assert_same(sweep.open(tmp_path / "both"), sweep.open(tmp_path / "store"))


def test_file_urls_are_decoded_unless_their_text_names_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old%20one").mkdir()
    for url, name in [
        ((tmp_path / "é 50%#?").as_uri(), "é 50%#?"),
        (f"file://localhost{tmp_path}/a", "a"),
        (f"FILE:{tmp_path}/a", "a"),
        (f"file://{tmp_path}/a b#1", "a b#1"),
        (f"file://{tmp_path}/old%20one", "old%20one"),
        ("file://results/a", "results/a"),
        ("plain%20path", "plain%20path"),
    ]:
        assert locate(url).url == str(tmp_path / name)
    with pytest.raises(sweep.InputError, match="null"):
        locate("file:///a%00b")


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/x%20y", "C:/x y"),
        ("file://localhost/c%3A/x", "c:/x"),
        ("file://C:/x", "C:/x"),
        ("file://server/share/x", "//server/share/x"),
    ],
)
def test_windows_urls_keep_their_drive_or_share(url, path):
    assert path_of_url(url, windows=True) == path


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("has_wheel", [True, False])
def test_make_run_does_without_numba_where_it_has_no_wheel(tmp_path, has_wheel):
    (tmp_path / "bin").mkdir()
    pip = f'echo "$*" >> "$0.log"; case "$*" in *fast*) exit {int(not has_wheel)};; esac'
    for name, script in ("python", pip), ("sweep", "echo swept"):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    command = ["make", "--silent", "run", f"VENV={tmp_path}"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "swept" in result.stdout
    first, *others = (tmp_path / "bin/python.log").read_text().splitlines()
    assert "--only-binary numba,llvmlite" in first
    assert [line.split()[-1] for line in others] == ([] if has_wheel else ["."])
    assert ("NumPy engine" in result.stderr) != has_wheel


@pytest.mark.slow
def test_every_callable_flux_of_a_study_may_round_otherwise(run, tmp_path):
    def spec(second, runs):
        return small(N=5, h=0.5, sigma2=4, runs=runs, model={"flux": [np.square, second]})

    run(spec(sampled_elsewhere(traffic), 2))
    grown = run(spec(traffic, 4))
    assert grown.sizes["flux"] == 2
    assert grown.done.all()
    run(spec(traffic, 2), "ours")
    merge([tmp_path / "store", tmp_path / "ours"], tmp_path / "both")
    assert sweep.open(tmp_path / "both").sizes["flux"] == 2
