import shutil
import subprocess
import sys

import pytest

from support import ROOT
from sweep._execution.job import fingerprint


@pytest.mark.slow
def test_fingerprint_follows_the_text_and_the_name_of_a_nested_file(tmp_path):
    copy = shutil.copytree(ROOT / "sweep", tmp_path / "sweep")

    def of_the_copy():
        code = "from sweep._execution.job import fingerprint; print(fingerprint())"
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).strip()

    seen = [of_the_copy()]
    assert seen == [fingerprint()]  # the place of the package does not count
    nested = copy / "_store" / "deep" / "deeper" / "a.py"
    nested.parent.mkdir(parents=True)
    for text in "STEP = 1", "STEP = 2":
        nested.write_text(text)
        seen.append(of_the_copy())
    nested.rename(nested.with_name("b.py"))
    assert len({*seen, of_the_copy()}) == 4
