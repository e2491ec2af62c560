"""Small sweeps, and the command line in a process of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr

ROOT = Path(__file__).parent.parent
SWEEP = [sys.executable, "-m", "sweep"]


def small(**changes):
    grid = {"N": [5, 40], "h": [0.5, 0.25], "sigma2": 0.2}
    grid |= {key: changes.pop(key) for key in list(changes) if key in grid}
    return {"runs": 6, "batch_size": 2, "grid": grid, "measure": {"K": 50}} | changes


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


def write_toml(path, spec):
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in spec.items()))
    return path


def cli(*arguments, env=None, code=0, **options):
    result = subprocess.run(
        [*SWEEP, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        **options,
    )
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    return result


@contextmanager
def running(command, log, **options):
    """A process in its own group. It and its children are ended afterwards."""
    with open(log, "w") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def markers(store):
    """Each finished batch's marker and the identity of its file, which a rewrite would change."""
    paths = Path(store).glob("done/c.*")
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def family(pid):
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return list(filter(is_alive, processes))


def listening_hosts(processes):
    connections = [c for process in alive(processes) for c in process.net_connections()]
    return {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}


def assert_same(a, b):
    xr.testing.assert_identical(a.compute(), b.compute())
