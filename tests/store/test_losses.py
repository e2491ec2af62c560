"""Studies that have lost a part, and files that were sound all along."""

import builtins
import errno
import io
import os
import shutil
import zipfile
from contextlib import nullcontext
from types import SimpleNamespace

import h5py
import pytest
import xarray as xr

import sweep
from support import HARMS, assert_same, small, write_toml
from sweep._cli import upkeep
from sweep._execution.cluster.workers import Workers
from sweep._spec.load import load
from sweep._store.files import bucket
from sweep._store.files.folder import locate
from sweep._store.sharing.merge import merge
from sweep._store.study import read_study
from sweep._store.writer import Writer

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]
STALE = OSError(errno.ESTALE, os.strerror(errno.ESTALE))
CATALOGUE = "_sweep/study.json", "variants/zarr.json"


def tiny(a=1, **changes):
    model = {"flux": "a * u^2", "parameters": {"a": a}}
    return small(**{"N": 5, "h": 0.5, "runs": 4, "model": model} | changes)


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    """A plain store that became a study."""
    path = tmp_path_factory.mktemp("losses") / "s.zarr"
    for a in 1, [1, 2, 3]:
        sweep.run(tiny(a), path, client, progress=False)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store")


@pytest.fixture
def verify(client, monkeypatch):
    monkeypatch.setattr(upkeep, "open_workers", lambda *_: Workers(client=client))
    return lambda store, **options: upkeep.verify(str(store), **options)


def folder_of(store, **labels):
    variants = read_study(locate(store)).catalogue.variants
    return store / next(folder for folder, own in variants.items() if own == labels)


def lose(folder):
    for path in folder.iterdir():
        if path.name != "variants":
            shutil.rmtree(path) if path.is_dir() else path.unlink()


@pytest.mark.slow
@pytest.mark.parametrize("a", [1, 2])
def test_a_lost_variant_is_left_out_with_a_warning_and_repaired(original, store, verify, a):
    lose(folder_of(store, a=a))
    with pytest.warns(sweep.SweepWarning, match=f"variant with a = {a} is missing"):
        rest = sweep.open(store)
    xr.testing.assert_equal(rest.compute(), sweep.open(original).drop_sel(a=a).compute())
    with pytest.raises(sweep.DamagedStoreError):
        verify(store)
    verify(store, repair=True)
    verify(store)
    assert_same(sweep.open(store), sweep.open(original))


def test_resume_restores_a_lost_variant(original, store, client):
    shutil.rmtree(folder_of(store, a=3))
    assert_same(sweep.resume(store, client, progress=False), sweep.open(original))


def test_a_variant_without_manifests_is_left_out_and_left_alone(store, verify):
    folder = folder_of(store, a=2)
    shutil.rmtree(folder / "_sweep")
    (folder / "zarr.json").unlink()
    assert sweep.open(store).a.values.tolist() == [1, 3]
    with pytest.raises(sweep.DamagedStoreError, match="Delete any remains"):
        verify(store, repair=True)
    assert list(folder.glob("psi/c.*"))


@pytest.mark.slow
def test_a_lost_callable_flux_is_never_replaced_by_another(run, tmp_path, verify):
    spec = tiny(model={"flux": ["u^2", "u^3", lambda u: u**4]})
    whole, store = run(spec).compute(), tmp_path / "store"
    variants = read_study(locate(store)).catalogue.variants
    for folder in list(variants)[1:]:
        shutil.rmtree(store / folder)
    with pytest.raises(sweep.DamagedStoreError, match="from its file or script"):
        verify(store, repair=True)
    xr.testing.assert_equal(sweep.open(store).compute(), whole.sel(flux=["u^2", "u^3"]))


@pytest.mark.parametrize("harm", ["missing", "truncated"])
def test_a_lost_catalogue_is_noticed_and_rebuilt(original, store, verify, harm):
    for key in CATALOGUE:
        HARMS[harm](store / key)
    with pytest.raises(sweep.DamagedStoreError):
        verify(store)
    with pytest.warns(sweep.SweepWarning, match="found by their folders"):
        assert_same(sweep.open(store), sweep.open(original))
    verify(store, repair=True)
    assert read_study(locate(store)).catalogue == read_study(locate(original)).catalogue
    verify(store)


@pytest.mark.slow
def test_the_controls_tables_are_verified_repaired_and_merged(run, tmp_path, verify, capsys):
    run(tiny(h=1, measure={"control": True}))
    [table] = (store := tmp_path / "store").glob("_sweep/tables/control-*")
    right = table.read_bytes()
    for harm, outcome in ("flipped", pytest.raises(sweep.DamagedStoreError)), ("missing", None):
        HARMS[harm](table)
        capsys.readouterr()
        with outcome or nullcontext():
            verify(store)
        assert "the control's table for h = 1" in capsys.readouterr().out
        verify(store, repair=True)
        assert table.read_bytes() == right
    merge([store], tmp_path / "merged")
    assert (tmp_path / "merged" / table.relative_to(store)).read_bytes() == right


def test_crlf_in_json_is_no_damage_but_another_change_is(store, verify):
    for path in store.rglob("*.json"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    verify(store)
    HARMS["flipped"](store / "psi/zarr.json")
    with pytest.raises(sweep.DamagedStoreError):
        verify(store)


@pytest.mark.filterwarnings("ignore:Object at .* is not recognized")
@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_xarray_sees_the_variants_of_a_store_that_became_a_study(original, store):
    tree, ds = xr.open_datatree(store, engine="zarr"), sweep.open(original)
    for a in 1, 2, 3:
        node = tree[f"/{folder_of(store, a=a).relative_to(store)}".removesuffix(".")]
        assert node.psi.values.tolist() == ds.psi.sel(a=a).values.tolist()
    shutil.rmtree(store / "_sweep/tmp")
    (store / "_sweep/manifest.json").unlink()
    assert_same(sweep.open(store), ds)


@pytest.fixture
def objects(monkeypatch):
    """The contents of a bucket in memory. As on S3, a folder exists only while it holds a file."""
    held = {}
    s3 = SimpleNamespace(
        cat_ranges=lambda urls, *_: [held.get(url, FileNotFoundError()) for url in urls],
        pipe=held.update,
        rm_file=lambda url: held.pop(url, None),
        ls=lambda url, **_: {
            key.removeprefix(f"{url}/").partition("/")[0]
            for key in list(held)
            if key.startswith(f"{url}/")
        },
    )
    monkeypatch.setattr(bucket, "_filesystem", lambda: s3)
    return held


@pytest.mark.parametrize("marked", [True, False])
def test_a_study_interrupted_in_a_bucket_can_be_begun_again(
    original, tmp_path, run, objects, monkeypatch, marked
):
    def interrupt(*_):
        raise KeyboardInterrupt

    url, whole = "s3://results/s", run(tiny([1, 2]))
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "commit", interrupt)
        with pytest.raises(KeyboardInterrupt):
            merge([tmp_path / "store"], url)
    if not marked:  # as an earlier release left it
        objects.pop(f"{url}/_sweep/begun", None)
    merge([tmp_path / "store"], url)
    assert_same(sweep.open(url), whole)
    assert f"{url}/_sweep/begun" not in objects
    objects["s3://results/theirs/variants/notes.txt"] = b"text"
    with pytest.raises(sweep.InputError, match="not a rank-sweep store"):
        merge([original], "s3://results/theirs")


def stale_once(patch, owner, name, path=None, after=0):
    """Make one call fail, after some have succeeded. Returns the failures still to come."""
    function, plan = getattr(owner, name), [None] * after + [STALE]

    def call(*arguments, **options):
        if plan and (path is None or path == str(arguments[0])) and plan.pop(0):
            raise STALE
        return function(*arguments, **options)

    patch.setattr(owner, name, call)
    return plan


@pytest.mark.parametrize(
    ("suffix", "owner", "name", "after"),
    [
        (".nc", os, "stat", 3),
        (".nc", builtins, "open", 2),
        (".nc", h5py.File, "__init__", 0),
        (".nc", h5py.File, "__init__", 3),
        (".zip", os, "stat", 6),
        (".zip", io, "open", 0),
        (".zip", zipfile, "_EndRecData", 0),
        (".zip", zipfile._SharedFile, "read", 5),
    ],
)
def test_a_zip_or_an_export_outlasts_a_stale_handle(
    original, tmp_path, monkeypatch, suffix, owner, name, after
):
    path, right = tmp_path / f"s{suffix}", sweep.open(original).psi.values.tolist()
    if suffix == ".nc":
        upkeep.export(str(original), path)
    else:
        shutil.make_archive(tmp_path / "s", "zip", original)
    only = str(path) if owner in (os, builtins, io) else None
    left = stale_once(monkeypatch, owner, name, only, after)
    assert sweep.open(path).psi.values.tolist() == right
    assert not left


@pytest.mark.parametrize("name", ["s.toml", "x.csv"])
def test_sweep_and_data_files_outlast_a_stale_handle(tmp_path, monkeypatch, name):
    (tmp_path / "x.csv").write_text("0.1\n0.5\n0.7\n")
    write_toml(tmp_path / "s.toml", small(model={"initial": {"sample": "x.csv"}}))
    right = load(tmp_path / "s.toml").model_dump_json()
    left = stale_once(monkeypatch, type(tmp_path), "open", str(tmp_path / name))
    assert load(tmp_path / "s.toml").model_dump_json() == right
    assert not left


@pytest.mark.parametrize("name", ["u.csv", "u.ZIP", "u.zarr"])
def test_an_export_is_refused_the_name_of_another_format(original, tmp_path, name):
    with pytest.raises(sweep.InputError, match=r"name it .*u\.nc"):
        upkeep.export(str(original), tmp_path / name)
    assert not list(tmp_path.iterdir())
