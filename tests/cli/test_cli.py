import csv
import io
import json
import subprocess
import sys

import pytest

import sweep
from support import SWEEP, cli, small, write_toml
from sweep._cautions import store_remarks
from sweep._present.paper import comparison
from sweep._remarks import Kind

pytestmark = pytest.mark.usefixtures("rough_references")


@pytest.mark.slow
def test_the_template_shows_both_theorems(tmp_path, client):
    cli("init", cwd=tmp_path)
    result = cli("run", "sweep.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert "*" not in result.stdout  # no cell is lost in noise
    rows = json.loads(cli("rates", "sweep.zarr", "--format", "json", cwd=tmp_path).stdout)
    orders = {row["error"]: (row["order_low"], row["order_high"]) for row in rows}
    for name, order in ("strong", 0.5), ("weak_N", 1):
        assert 0.75 * order < orders[name][0] < order < orders[name][1] < 1.25 * order
    assert "80/80 batches" in result.stderr
    assert "\x1b" not in result.stderr
    assert "exists" in cli("init", cwd=tmp_path, code=2).stderr


@pytest.mark.slow
def test_status_resume_and_formats_agree_with_the_store(run, tmp_path):
    expected = sweep.errors(run(small())).sel(N=5, h=0.5).squeeze()
    store = tmp_path / "store"
    status = json.loads(cli("status", store, "--json").stdout)
    assert (status["batches_done"], status["batches_total"]) == (12, 12)
    first = json.loads(cli("resume", store, "--format", "json").stdout)[0]
    assert set(first) == {"N", "h", "sigma", "sigma2", *expected.data_vars}
    assert first["weak_error"] == expected.weak_error
    row = next(csv.DictReader(io.StringIO(cli("errors", store, "--format", "csv").stdout)))
    assert float(row["strong_error"]) == expected.strong_error


@pytest.mark.slow
def test_a_failed_hypothesis_is_said_once_by_run_and_again_by_errors(tmp_path, client):
    write_toml(tmp_path / "s.toml", small(N=40, h=0.5, model={"flux": "abs(u-0.3)"}))
    ran = cli("run", "s.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    remarks = store_remarks(sweep.open(tmp_path / "s.zarr"))
    sentence = next(remark.sentence for remark in remarks if remark.kind is Kind.HYPOTHESIS)
    for result in ran, cli("errors", "s.zarr", cwd=tmp_path):
        assert (
            "".join((result.stdout + result.stderr).split()).count(sentence.replace(" ", "")) == 1
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["run", "s.toml", "--set", "grid.h=0.3"], "does not divide"),
        (["run", "s.toml", "--set", "runs"], "key=value"),
        (["run", "s.toml", "--workers", "0"], "workers = 0"),
        (["run", "s.toml", "--set", "runs=1e7"], "the limit is 1,000,000"),
        (["status", "absent"], "There is no store"),
        (["resume", "absent"], "There is no store"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_2_and_creates_nothing(tmp_path, arguments, message):
    write_toml(tmp_path / "s.toml", small())
    assert message in cli(*arguments, cwd=tmp_path, code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_help_imports_no_numerical_library():
    code = "import sys, sweep._cli; print({'numpy', 'dask', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_quick_paper_agrees_with_the_published_rows(tmp_path, client):
    text = cli("paper", tmp_path, "--quick", "--scheduler", client.scheduler.address).stdout
    assert text.count("  agrees\n") == 7
    assert "rank_base = 0" in text


def test_a_row_far_from_the_published_value_is_called_different():
    row = {"N": 100, "h": 0.002, "runs": 20000, "weak_error": 0.002, "weak_precision": 0.0003}
    assert comparison("weak-N", [row]).rows[0][-1] == "DIFFERS"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_to_a_full_disk_gives_a_message():
    with open("/dev/full", "w") as full:
        result = subprocess.run([*SWEEP, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert result.returncode == 1
    assert result.stderr == b"The output was cut short: No space left on device.\n"
