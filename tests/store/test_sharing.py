"""Zips and exports read as their store does, and a damaged one gives an error."""

import lzma
import shutil
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr

import sweep
from support import ROOT, assert_same, small
from sweep._cli import upkeep
from sweep._store.reading import open_contents
from sweep._store.sharing.merge import merge

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

MEASURE = {
    "K": 10,
    "times": [0.5],
    "control": True,
    "observables": {"top": lambda x: x.max(axis=1)},
}
STUDY = small(runs=4, N=5, h=0.5, measure=MEASURE, scheme={"drift": ["average", "pointwise"]})


def zipped(store, path, top=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(store.rglob("*")):
            archive.write(file, f"{top}{file.relative_to(store)}")
        archive.writestr(f"__MACOSX/{top}_sweep/._manifest.json", "litter")
        archive.writestr(".DS_Store", "litter")
    return path


@pytest.fixture(scope="module")
def shared(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    sweep.run(STUDY, store := folder / "store", client, progress=False)
    zipped(store, folder / "bare.zip")
    zipped(store, folder / "top.zip", "my résultats/store/")
    upkeep.export(str(store), folder / "study.nc")
    return folder


@pytest.fixture
def old(tmp_path):
    """Exported by the first release, which printed the weak errors below."""
    data = lzma.decompress((ROOT / "tests/stores/export-without-digest.nc.xz").read_bytes())
    (tmp_path / "old.nc").write_bytes(data)
    return tmp_path / "old.nc"


@pytest.mark.parametrize("name", ["bare.zip", "top.zip", "study.nc"])
@pytest.mark.slow
def test_a_zip_or_export_reads_as_its_store_on_workers_too(shared, client, name, capsys):
    store, copy = open_contents(shared / "store"), open_contents(shared / name)
    assert_same(copy.dataset.compute(scheduler=client), store.dataset)
    assert copy.asked == store.asked
    xr.testing.assert_identical(copy.provenance().compute(), store.provenance().compute())
    xr.testing.assert_identical(sweep.errors(copy.url), sweep.errors(store.url))
    assert copy.status() == store.status()
    upkeep.verify(copy.url)
    assert capsys.readouterr().out == "All 4 finished batches are sound.\n"


def test_an_old_export_gives_the_numbers_of_its_release(old):
    weak = sweep.errors(old).weak_error.values.ravel()
    np.testing.assert_allclose(weak, [0.145604117502619, 0.026440831832515627], rtol=1e-13)
    assert [(N, n) for (N, *_), n in open_contents(old).asked.items()] == [(4, 2), (9, 2)]
    assert open_contents(old).status()["batches_done"] == 4


def test_a_zip_merges_and_an_export_says_why_it_cannot(shared, tmp_path):
    assert merge([shared / "top.zip"], tmp_path / "copy") == 4
    assert_same(sweep.open(tmp_path / "copy"), sweep.open(shared / "store"))
    with pytest.raises(sweep.InputError, match="not the reference solution"):
        merge([shared / "study.nc"], tmp_path / "other")


@pytest.mark.parametrize(("name", "remedy"), [("top.zip", "unzip it"), ("study.nc", "came from")])
def test_writers_refuse_a_zip_or_export(shared, client, name, remedy):
    before = (path := shared / name).read_bytes()
    for write in (
        lambda: sweep.run(STUDY, path, client),
        lambda: sweep.resume(path, client),
        lambda: merge([shared / "store"], path),
        lambda: upkeep.verify(str(path), repair=True),
    ):
        with pytest.raises(sweep.InputError, match=remedy):
            write()
    assert path.read_bytes() == before


def test_foreign_files_are_named_as_such(shared, tmp_path):
    xr.Dataset({"psi": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    (tmp_path / "b.nc").write_bytes(b"CDF\1")
    zipped(shared / "store/variants/zarr.json", tmp_path / "c.zip")
    zipped(shared / "store/variants", tmp_path / "d.zip")
    reasons = {
        "a.nc": "sweep export",
        "b.nc": "sweep export",
        "c.zip": "no rank",
        "d.zip": "several",
    }
    for name, reason in reasons.items():
        with pytest.raises(sweep.InputError, match=reason):
            sweep.open(tmp_path / name)


def flipped(path, data, at):
    path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    return path


def test_any_change_to_an_export_is_an_error(shared, tmp_path):
    data = (shared / "study.nc").read_bytes()
    for at in [*range(0, len(data), len(data) // 300), len(data) - 70, len(data) - 1]:
        with pytest.raises(sweep.SweepError, match="damaged"):
            sweep.open(flipped(tmp_path / f"{at}.nc", data, at)).close()
        (tmp_path / f"{at}.nc").unlink()
    for size in 5, len(data) // 2, data.rindex(b"\nrank-sweep"), len(data) - 1:
        (tmp_path / f"cut{size}.nc").write_bytes(data[:size])
        with pytest.raises(sweep.DamagedStoreError):
            sweep.open(tmp_path / f"cut{size}.nc")


def test_damage_to_a_zips_directory_is_not_taken_for_unfinished_runs(shared, tmp_path):
    data = (shared / "bare.zip").read_bytes()
    name, last = data.rindex(b"/done/c."), data.rindex(b"PK\1\2", 0, data.rindex(b"/done/c."))
    for at in name + 2, last + 33, last + 42, data.index(b"/psi/c.") + 30:
        with pytest.raises(sweep.DamagedStoreError):
            sweep.open(flipped(tmp_path / f"{at}.zip", data, at)).compute(scheduler="synchronous")
    (tmp_path / "cut.zip").write_bytes(data[:-30])
    with pytest.raises(sweep.DamagedStoreError, match="truncated"):
        sweep.open(tmp_path / "cut.zip")


def test_damage_to_the_unchecksummed_parts_of_an_old_export_is_an_error(old, tmp_path):
    data = old.read_bytes()
    with h5py.File(old) as file:
        places = [file[name].id.get_offset() for name in ("N", "h", "sigma", "t", "run")]
        chunk = file["cdf_count"].id.get_chunk_info(1).byte_offset
    entry = data.index(chunk.to_bytes(8, "little"))  # after its size, filters and position
    places += [chunk + 3, entry, entry - 24, entry - 52, data.index(b"GCOL") + 25]
    for at in places:
        with pytest.raises(sweep.DamagedStoreError):
            sweep.open(flipped(tmp_path / f"{at}.nc", data, at))


def test_an_export_that_is_replaced_while_open_is_not_read(shared, old):
    ds = sweep.open(old)
    shutil.copy(shared / "study.nc", old)
    with pytest.raises(sweep.InputError, match="changed since"):
        ds.psi.compute(scheduler="synchronous")


def test_a_zip_whose_manifest_would_inflate_to_gigabytes_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "s.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("s.zarr/_sweep/manifest.json", "{}")
        archive.infolist()[0].file_size = 2 * 10**9  # the directory is written last
    with pytest.raises(sweep.DamagedStoreError, match="larger than any file of a store"):
        sweep.open(tmp_path / "s.zip")
