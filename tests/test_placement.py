import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from sweep._store.files import PRIVATE, SCRATCH
from sweep._store.placement import make_apart
from sweep._store.writer import writing


def attributes(folder):
    return subprocess.check_output(["lsattr", "-d", folder], text=True).split()[0]


def test_new_stores_take_their_files_from_other_parts_of_an_ext4_disk(tmp_path):
    probe = tmp_path / "probe"
    probe.mkdir()
    if not shutil.which("chattr") or subprocess.run(["chattr", "+T", probe]).returncode:
        pytest.skip("this disk takes no placement hints")
    if os.statvfs(tmp_path).f_files < 2**21:
        pytest.skip("this disk is too small to have other parts")
    regions = set()
    for name in "abcdefgh":
        with writing(tmp_path / name) as writer:
            regions.add((tmp_path / name / writer.lease).stat().st_ino // 2**17)
    assert len(regions) > 2  # side by side, they could straddle one boundary
    assert attributes(tmp_path / "a" / PRIVATE) == attributes(tmp_path / "a")
    assert sorted(os.listdir(tmp_path / "a" / PRIVATE)) == ["tmp", "writers"]


def test_scratch_folder_that_another_writer_made_first_is_kept(tmp_path):
    (tmp_path / SCRATCH).mkdir(parents=True)
    (tmp_path / SCRATCH / "theirs").write_text("half a lease")
    make_apart(tmp_path / SCRATCH)
    assert os.listdir(tmp_path / PRIVATE) == ["tmp"]
    assert (tmp_path / SCRATCH / "theirs").read_text() == "half a lease"


@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="needs a tmpfs")
def test_disk_that_refuses_the_hint_gets_a_plain_folder():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        make_apart(Path(folder, "tmp"))
        assert [(path.name, path.is_dir()) for path in Path(folder).iterdir()] == [("tmp", True)]
