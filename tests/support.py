"""Small sweeps, and the command line in a process of its own."""

import io
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from pathlib import Path

import psutil
import xarray as xr

import sweep
from experiments import experiment_of
from sweep._execution.cluster.local import start_cluster
from sweep._execution.cluster.workers import Workers
from sweep._run import repair_on
from sweep._store.study import open_study
from sweep._store.verify import find_damage

ROOT = Path(__file__).parent.parent
SWEEP = [sys.executable, "-m", "sweep"]
AWKWARD_NAMES = ["<script>alert(1)</script>", r"100% \input{x} $a_b$ & λ", "=1+1"]
# W1 of the scheme with N = ∞ for `burgers` at σ² = 0.2, by number of steps, from another code.
MEAN_FIELD = {
    2: 0.079634,
    4: 0.035491,
    8: 0.016807,
    16: 0.008167,
    32: 0.004018,
    64: 0.001989,
    128: 0.000989,
    256: 0.000492,
    500: 0.000252,
}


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
    """NaN counts as equal to NaN, so two datasets without any result would otherwise agree."""
    a, b = a.compute(), b.compute()
    xr.testing.assert_identical(a, b)
    assert a.psi.notnull().any()


def _flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


HARMS = {
    "missing": Path.unlink,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "flipped": _flip,
}


def repair(store, client):
    with Workers(client=client) as workers:
        repair_on(
            workers,
            store,
            {f: find_damage(one) for f, one in open_study(store).stores.items()},
            progress=False,
        )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def own_client(workers=1, **options):
    """A cluster that a test may harm."""
    with ExitStack() as stack:
        options |= {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1"}
        yield start_cluster(stack, **options)


class _CtrlC(io.StringIO):
    def write(self, text):
        if text.startswith("1/"):
            raise KeyboardInterrupt


def interrupted(spec, store, client):
    """Run until the first batch is reported, and then until the workers are idle."""
    with suppress(KeyboardInterrupt), redirect_stderr(_CtrlC()):
        sweep.run(spec, store, client)
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))


def experiment(spec, **cell):
    """One cell of a sweep, ready to run in this process."""
    return experiment_of(dict(sweep.Spec(runs=1, grid=cell, **spec)))
