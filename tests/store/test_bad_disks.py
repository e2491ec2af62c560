"""Disks and buckets that fail for a moment, fill up, or are raced for."""

import builtins
import errno
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import xarray as xr

import sweep
from support import ROOT, small, wait_for
from sweep import _retry
from sweep._cli import compute, show, upkeep
from sweep._present.output import creating
from sweep._store.files import bucket, lease
from sweep._store.files.folder import SCRATCH, Folder
from sweep._store.sharing.merge import merge
from sweep._store.store import read_manifest
from sweep._store.writer import writing


def failing(function, error, times=2, when=lambda *arguments: True):
    """The function, but its first calls raise. `left` counts the failures still to come."""

    def call(*arguments, **options):
        if call.left and when(*arguments):
            call.left -= 1
            raise error
        return function(*arguments, **options)

    call.left = times
    return call


@pytest.fixture
def folder(tmp_path):
    files = Folder(str(tmp_path / "files"))
    files.make_folders([SCRATCH])
    files.write({"a": b"old"})
    return files


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO])
@pytest.mark.parametrize("name", ["stat", "listdir", "open", "replace", "fsync", "mkdir", "unlink"])
def test_every_call_to_a_disk_outlasts_a_passing_error(folder, monkeypatch, name, code):
    module = builtins if name == "open" else os
    flaky = failing(getattr(module, name), OSError(code, os.strerror(code)), 0)
    steps = [
        (lambda: folder.exists("a"), True),
        (lambda: folder.make_folders(["b/c"]), None),
        (lambda: folder.write({"b/c/d": b"new"}), None),
        (lambda: folder.read(["a", "b/c/d", "e"]), [b"old", b"new", None]),
        (lambda: folder.names("b/c"), ["d"]),
        (lambda: folder.remove("a"), None),
        (lambda: folder.exists("a"), False),
    ]
    found, failures = [], 0
    with monkeypatch.context() as patch:
        patch.setattr(module, name, flaky)
        for step, _ in steps:
            flaky.left = 1
            found.append(step())
            failures += 1 - flaky.left
    assert failures
    assert found == [expected for _, expected in steps]


def test_a_lasting_error_is_reported_and_never_taken_for_absence(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(_retry, "_PATIENCE_SECONDS", 0.02)
    with monkeypatch.context() as patch:
        for name in "stat", "lstat":
            patch.setattr(os, name, failing(None, OSError(errno.ESTALE, "Stale"), 1000))
        with pytest.raises(OSError, match="Stale"):
            folder.exists("a")
        with pytest.raises(sweep.InputError, match="Stale"), creating(tmp_path / "files/a") as path:
            path.write_text("new")
    assert folder.read(["a"]) == [b"old"]


def test_a_rename_is_repeated_while_a_reader_has_the_file_open(folder, tmp_path, monkeypatch):
    denied = failing(os.replace, PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(os, "replace", denied)
    folder.write({"a": b"new"})
    denied.left = 2
    with creating(tmp_path / "files/b") as path:
        path.write_text("page")
    assert folder.read(["a", "b"]) == [b"new", b"page"]


def test_macos_flushes_the_drive_before_and_after_a_rename(folder, monkeypatch):
    seen = []
    fcntl = SimpleNamespace(
        F_FULLFSYNC=51, fcntl=lambda _, c: seen.append((c, *folder.read(["a"])))
    )
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "fcntl", fcntl)
        patch.setattr(sys, "platform", "darwin")
        folder.write({"a": b"new"})
    assert seen == [(51, b"old"), (51, b"new")]


def test_any_failure_of_a_bucket_is_retried_and_then_raised_as_an_os_error(monkeypatch):
    aiohttp, boto = pytest.importorskip("aiohttp"), pytest.importorskip("botocore.exceptions")
    s3, files = SimpleNamespace(), bucket.Bucket("s3://results/a")
    monkeypatch.setattr(bucket, "_filesystem", lambda: s3)
    calls = [
        ("cat_ranges", [b"1"], lambda: files.read(["k"]) == [b"1"]),
        ("ls", ["results/a/k"], lambda: files.names("") == ["k"]),
        ("pipe", None, lambda: files.write({"k": b"1"}) is None),
        ("rm_file", None, lambda: files.remove("k") is None),
    ]
    for error in aiohttp.ClientPayloadError("cut"), TimeoutError(), KeyError("Contents"):
        for name, answer, succeeds in calls:
            setattr(s3, name, failing(lambda *_, answer=answer, **__: answer, error, 1))
            monkeypatch.setattr(_retry, "_PATIENCE_SECONDS", 10)
            assert succeeds()
            getattr(s3, name).left = 1
            monkeypatch.setattr(_retry, "_PATIENCE_SECONDS", 0)
            with pytest.raises(OSError, match=type(error).__name__):
                succeeds()
    monkeypatch.setattr(_retry, "_PATIENCE_SECONDS", 10)
    answers = iter([[aiohttp.ClientPayloadError("cut")], [b"1"], [boto.NoCredentialsError()]])
    s3.cat_ranges = lambda *_: next(answers)
    assert files.exists("k")
    with pytest.raises(OSError, match="credentials"):  # a retry would find no answer left
        files.exists("k")


@pytest.mark.parametrize("error", [ValueError("anything"), SystemExit()])
def test_no_failure_ends_the_heartbeat(folder, monkeypatch, error):
    monkeypatch.setattr(lease, "_HEARTBEAT_SECONDS", 0.01)
    with lease.lease(folder) as key:
        monkeypatch.setattr(Folder, "exists", broken := failing(Folder.exists, error, 1))
        wait_for(lambda: not broken.left)
        before = folder.read([key])
        wait_for(lambda: folder.read([key]) != before, 5)


def test_the_loser_of_a_race_to_create_a_store_is_told_of_the_winner(tmp_path, monkeypatch):
    replace, winner = os.replace, writing(tmp_path / "store")

    def overtaken(draft, target):
        monkeypatch.setattr(os, "replace", replace)
        winner.__enter__()
        replace(draft, target)

    monkeypatch.setattr(os, "replace", overtaken)
    with pytest.raises(sweep.InputError, match="is being written by"), writing(tmp_path / "store"):
        pass
    winner.__exit__(None, None, None)


@pytest.mark.slow
def test_a_store_created_while_it_is_looked_at_is_not_called_damaged(run, tmp_path, monkeypatch):
    names = Folder.names

    def late(files, folder):
        monkeypatch.setattr(Folder, "names", names)
        run(small(N=5, h=0.5))
        return names(files, folder)

    monkeypatch.setattr(Folder, "names", late)
    assert read_manifest(Folder(str(tmp_path / "store"))).N == [5]


def test_merge_blames_the_source_that_cannot_be_read(run, tmp_path, monkeypatch):
    run(small(N=5, h=0.5))
    in_source = lambda files, folder: files.url.endswith("store") and folder == "done"  # noqa: E731
    monkeypatch.setattr(Folder, "names", failing(Folder.names, OSError("down"), 1, in_source))
    with pytest.raises(sweep.InputError, match="store cannot be read: down"):
        merge([tmp_path / "store"], tmp_path / "both")


@pytest.fixture
def small_disk(tmp_path):
    (path := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "tmpfs", path, "-o", "size=256k"]
    if not shutil.which("mount") or subprocess.run(mount, check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    yield path
    subprocess.run(["umount", "--lazy", path], check=True)


EXPORTS = """
import pathlib, sys, sweep
from sweep._cli.upkeep import export
store, disk = sys.argv[1], pathlib.Path(sys.argv[2])
for free in 0, 4, 40, int(sys.argv[3]):
    (disk / "filler").write_bytes(bytes(1024 * (256 - free)))
    try:
        export(store, disk / "a.nc")
    except sweep.InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_commands_that_fill_a_disk_say_so_and_leave_nothing(run, tmp_path, small_disk):
    ds, store = run(small(N=5, h=0.5)), str(tmp_path / "store")
    upkeep.export(store, small_disk / "a.nc")
    with xr.open_dataset(small_disk / "a.nc") as exported:
        assert exported.psi.values.tolist() == ds.psi.values.tolist()
    nearly_enough = (small_disk / "a.nc").stat().st_size // 4096 * 4 - 16
    (small_disk / "a.nc").unlink()
    command = [sys.executable, "-c", EXPORTS, store, small_disk, str(nearly_enough)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("No space left on device. Free some space") == 4
    (small_disk / "filler").write_bytes(bytes(1024 * 256))
    with pytest.raises(sweep.InputError, match="No space left"):
        compute.init(small_disk / "sweep.toml")
    with pytest.raises(sweep.InputError, match="No space left"):
        show.report([store], small_disk / "report.html")
    assert os.listdir(small_disk) == ["filler"]
    with pytest.raises(sweep.RunError, match="the disk is full"):
        merge([store], small_disk / "both")
