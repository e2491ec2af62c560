"""Steps and observables that a sweep file names, and `--functions` supplies."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import sweep
from support import HARMS, assert_same, cli, contents, small, write_toml

FUNCTIONS = """\
from beside_the_steps import mirrored

print("loading")


def antithetic(x, drift, h, sigma, normals):
    return x + h * drift + sigma * h**0.5 * mirrored(normals())


spread = lambda x: x.var(axis=1)
"""
BESIDE = "def mirrored(z):\n    z[:, 1::2] = -z[:, 0:-1:2]\n    return z\n"
FLAG = "--functions", "code/steps.py"


def antithetic(x, drift, h, sigma, normals):
    z = normals()
    z[:, 1::2] = -z[:, 0:-1:2]
    return x + h * drift + sigma * h**0.5 * z


def spread(x):
    return x.var(axis=1)


def spec(step=("builtin", "antithetic"), observables=("spread",), **changes):
    measure = {"K": 50, "observables": observables}
    return small(**{"N": 5, "h": 0.5, "runs": 4} | changes, scheme={"step": step}, measure=measure)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, no_new_cluster):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("code").mkdir()
    Path("code/steps.py").write_text(FUNCTIONS)
    Path("code/beside_the_steps.py").write_text(BESIDE)
    write_toml(Path("s.toml"), spec())
    yield
    for name in "beside_the_steps", "sweep_functions":
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("named", "given"),
    [
        ({}, ({"builtin": None, "antithetic": antithetic}, {"spread": spread})),
        ({"step": "antithetic", "observables": {"v": "spread"}}, (antithetic, {"v": spread})),
        ({"step": {"mine": "antithetic"}, "observables": []}, ({"mine": antithetic}, {})),
    ],
    ids=["lists", "one step and a label", "a labelled step"],
)
@pytest.mark.slow
def test_the_store_is_the_one_that_python_makes_and_either_resumes(named, given):
    write_toml(Path("s.toml"), spec(**named))
    assert cli("run", "s.toml", *FLAG, "--format", "json").stdout.startswith("[")
    expected = sweep.run(spec(*given), "python.zarr", progress=False).compute()
    assert_same(sweep.open("s.zarr"), expected)
    for store in "s.zarr", "python.zarr":
        max(Path(store).glob("**/done/c.*")).unlink()
        assert "--functions FILE.py" in cli("resume", store, code=2).stderr
        cli("resume", store, *FLAG)
        assert_same(sweep.open(store), expected)


def test_the_builtin_step_needs_no_file():
    write_toml(Path("s.toml"), spec("builtin", {}))
    cli("run", "s.toml")
    assert_same(sweep.open("s.zarr"), sweep.run(spec(None, {}), "plain.zarr", progress=False))


@pytest.mark.parametrize(
    "named", [{}, {"step": "steps.antithetic"}, {"step": "builtin"}], ids=["list", "one", "spread"]
)
def test_without_the_flag_no_file_is_run(named):
    write_toml(Path("code/s.toml"), spec(**named))
    refusal = cli("run", "code/s.toml", code=2).stderr
    assert "--functions FILE.py" in refusal
    assert "loading" not in refusal
    assert not Path("s.zarr").exists()


def test_an_unknown_name_gets_the_files_names():
    refusal = cli("run", "s.toml", *FLAG, "--set", "step=antithetik", code=2).stderr
    assert "Did you mean antithetic? It has antithetic, mirrored, spread." in refusal


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("steps", "x = 1\ndef f(:\n", "code/steps.py, line 2: SyntaxError"),
        ("steps", "import json\n\njson.loads('')\n", "code/steps.py, line 3: JSONDecodeError"),
        ("steps", "raise SystemExit\n", "code/steps.py, line 1: SystemExit"),
        ("beside_the_steps", "\n1 / 0\n", "beside_the_steps.py, line 2: ZeroDivisionError"),
        ("beside_the_steps", "mirrored = 1\n", "is not callable (steps.py, line 7)"),
    ],
)
def test_a_fault_in_the_file_gets_its_line(file, text, message):
    Path(f"code/{file}.py").write_text(text)
    assert message in cli("run", "s.toml", *FLAG, code=2).stderr
    assert not Path("s.zarr").exists()


def test_a_missing_file_is_named():
    assert "no.py cannot be read" in cli("run", "s.toml", "--functions", "no.py", code=2).stderr


@pytest.mark.slow
def test_repair_needs_the_same_functions():
    cli("run", "s.toml", *FLAG)
    whole = sweep.open("s.zarr").compute()
    for variant in Path("s.zarr/variants").glob("*/"):
        HARMS["flipped"](max(variant.glob("psi/c.*")))
    Path("code/other.py").write_text(FUNCTIONS.replace("h * drift", "drift"))
    before = contents("s.zarr/variants")
    for command in ["resume"], ["verify", "--repair"]:
        refusal = cli(*command, "s.zarr", "--functions", "code/other.py", code=2).stderr
        assert "'antithetic' behaves differently" in refusal
    assert contents("s.zarr/variants") == before
    cli("verify", "s.zarr", "--repair", *FLAG)
    assert_same(sweep.open("s.zarr"), whole)
    for variant in list(Path("s.zarr/variants").glob("*/")):
        shutil.rmtree(variant)
        cli("verify", "s.zarr", "--repair", *FLAG)
        assert_same(sweep.open("s.zarr"), whole)


@pytest.mark.slow
def test_workers_need_neither_file(client):
    cli("run", "s.toml", *FLAG, "--scheduler", client.scheduler.address)
    assert not any(client.run(lambda: "beside_the_steps" in sys.modules).values())
    cli("run", "s.toml", *FLAG, "--store", "here.zarr")
    assert_same(sweep.open("s.zarr"), sweep.open("here.zarr"))


@pytest.mark.slow
def test_plan_times_the_functions_in_the_sweeps_own_cells_only():
    Path("code/steps.py").write_text(
        "import time\n"
        "def antithetic(x, drift, h, sigma, normals):\n"
        "    assert (x.shape[1], h) == (5, 1 / 1024)\n"
        "    time.sleep(0.01)\n"
        "    return x + h * drift\n"
        "def spread(x):\n"
        "    return x @ [1, 2, 3, 4, 5]\n"
    )
    write_toml(Path("s.toml"), spec(h="1/1024", runs=20))
    command = "plan", "s.toml", *FLAG, "--json", "--workers", 1
    plan = json.loads(cli(*command, own_process=True).stdout)  # A plan counts its process's age.
    assert plan["longest_batch_seconds"] > 1024 * 0.01
    assert plan["seconds"] > 10 * 1024 * 0.01
