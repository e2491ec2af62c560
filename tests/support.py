"""Small sweeps, and the command line."""

import io
import json
import os
import signal
import socket
import subprocess
import sys
import tarfile
import time
import warnings
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import psutil
import xarray as xr

import sweep
from experiments import experiment_of
from sweep._cli import main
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
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def write_toml(path, spec):
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in spec.items()))
    return path


def _show_warning(message, category, filename, lineno, file=None, line=None):
    sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))


def _in_this_process(arguments, cwd):
    """Call the command line, and then undo what it sets for the whole process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(patch.object(sys, "argv", ["sweep", *arguments]))
        stack.enter_context(patch.object(warnings, "formatwarning", warnings.formatwarning))
        stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
        warnings.showwarning = _show_warning
        with chdir(cwd), redirect_stdout(out), redirect_stderr(err):
            try:
                main()
            except SystemExit as stop:
                code = stop.code or 0
    printed = (stream.buffer.getvalue().decode() for stream in (out, err))
    return subprocess.CompletedProcess(arguments, code, *printed)


def cli(*arguments, env=None, code=0, cwd=".", own_process=False):
    """Run a command in this process, unless it needs its own or another environment."""
    words = list(map(str, arguments))
    if own_process or env:
        env = os.environ | (env or {})
        options = {"capture_output": True, "text": True, "timeout": 300}
        result = subprocess.run([*SWEEP, *words], env=env, cwd=cwd, **options)
    else:
        result = _in_this_process(words, cwd)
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


def unpacked(name, folder):
    """Unpack the kept store with this name into the folder, and return the folder."""
    with tarfile.open(ROOT / f"tests/stores/{name}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return folder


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


def assert_plain_xarray_agrees(plain, ds):
    """Plain xarray reads what `sweep.open` does, which only adds `nu` and further long names."""
    xr.testing.assert_equal(plain.set_xindex("sigma2").compute(), ds.drop_vars("nu").compute())
    assert plain.attrs == ds.attrs
    assert plain.psi.attrs == ds.psi.attrs
    assert plain.psi.notnull().any()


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
    """Run until the first batch is reported, and then until the workers drop its tasks."""

    def tasks():
        held = client.run(lambda dask_worker: list(dask_worker.state.tasks)) if client else {}
        return {key for keys in held.values() for key in keys}

    of_other_tests = tasks()
    with suppress(KeyboardInterrupt), redirect_stderr(_CtrlC()):
        sweep.run(spec, store, client)
    wait_for(lambda: tasks() <= of_other_tests)


def experiment(spec, **cell):
    """One cell of a sweep, ready to run in this process."""
    return experiment_of(dict(sweep.Spec(runs=1, grid=cell, **spec)))
