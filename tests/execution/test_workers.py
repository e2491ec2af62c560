"""The scheduler's address, stalls, open files, and exceptions that come back from workers."""

import pickle
import resource
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import dask
import psutil
import pytest

import sweep
from support import own_client, small, wait_for, write_toml
from sweep._execution.cluster import stalls
from sweep._execution.cluster.workers import Workers
from sweep._execution.queues import batch_queue
from sweep._spec.sections.cluster import ClusterSpec
from sweep._spec.sections.section import NO_VALUE, BadSetting

LO = {"lo": "127.0.0.1"}
NODE = LO | {"docker0": "172.17.0.1", "down0": "192.0.2.9", "eno1": "169.254.0.2"}
NODE |= {"eth0": "192.0.2.1", "ib0": "198.51.100.1"}


@pytest.mark.parametrize(
    ("resolved", "interfaces", "settings", "host", "message"),
    [
        ("198.51.100.1", NODE, {}, "198.51.100.1", ""),
        ("127.0.1.1", NODE, {}, "192.0.2.1", "192.0.2.1 (eth0)"),
        ("203.0.113.1", NODE, {}, "192.0.2.1", "192.0.2.1 (eth0)"),
        (None, NODE, {}, "192.0.2.1", "192.0.2.1 (eth0)"),
        ("127.0.1.1", NODE, {"host": "0.0.0.0"}, "192.0.2.1", "192.0.2.1 (eth0)"),
        ("127.0.1.1", NODE, {"interface": "ib0"}, "198.51.100.1", ""),
        ("127.0.1.1", LO, {}, "127.0.0.1", "other nodes cannot reach"),
        ("127.0.1.1", NODE, {"host": "login"}, "login", "other nodes cannot reach"),
        ("127.0.1.1", NODE, {"interface": "lo"}, "127.0.0.1", "other nodes cannot reach"),
        ("127.0.0.1", NODE, {"host": "127.0.0.1"}, "127.0.0.1", ""),
    ],
)
def test_the_scheduler_gets_a_routable_address_or_says_that_it_has_none(
    resolved, interfaces, settings, host, message, monkeypatch, tmp_path, capsys
):
    def resolve(*arguments):
        if resolved is None:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (resolved, 0))]

    def start_cluster(stack, **options):
        raise SystemExit(options["host"])  # before anything listens

    addresses = {
        name: [SimpleNamespace(family=socket.AF_INET, address=address)]
        for name, address in interfaces.items()
    }
    states = {name: SimpleNamespace(isup=name != "down0") for name in interfaces}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: addresses)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: states)
    monkeypatch.setattr(batch_queue, "start_cluster", start_cluster)
    # The resolver is replaced in one module only, which is also left no way to open a socket.
    network = SimpleNamespace(
        AF_INET=socket.AF_INET, gethostname=lambda: "login", getaddrinfo=resolve
    )
    monkeypatch.setattr("sweep._execution.queues.address.socket", network)
    cluster = ClusterSpec(kind="slurm", cores=1, memory="1GB", walltime="1h", tls=False, **settings)
    with pytest.raises(SystemExit) as stopped, batch_queue.batch_queue(cluster):
        pass
    assert stopped.value.code == host
    said = capsys.readouterr().err
    assert message in said if message else not said


@pytest.fixture
def fast_clock(monkeypatch):
    """A minute passes whenever the watch for stalls looks at the time."""
    minutes = iter(range(0, 10**9, 60))
    monkeypatch.setattr(stalls, "time", SimpleNamespace(monotonic=lambda: next(minutes)))


@pytest.mark.slow
def test_stalls_are_reported_and_paused_workers_end_the_run(fast_clock, tmp_path, capsys):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 0.001

    with own_client(memory_limit="2GB") as client, Workers(client=client) as workers:
        workers.connect()
        for batches_done in range(30):
            workers.supervise(batches_done)
        assert not capsys.readouterr().err
        for _ in range(11):
            workers.supervise(29)
        assert "No batch has finished for 0:10:00" in capsys.readouterr().err

        client.run(pause)
        [state] = client.cluster.scheduler.workers.values()
        wait_for(lambda: state.status.name == "paused")
        with pytest.raises(sweep.RunError, match=r"paused 1 of 1 workers .* of its 2\.00 GB"):
            sweep.run(small(), tmp_path / "store", client, progress=False)
        assert "Dask has paused 1 of 1 workers" in capsys.readouterr().err

        client.cluster.scale(0)
        wait_for(lambda: not client.nthreads())
        for _ in range(10):
            workers.supervise(29)
        said = [line.split()[6] for line in capsys.readouterr().err.splitlines()]
        assert said == ["0:01:00.", "0:02:00.", "0:04:00.", "0:08:00."]


@pytest.mark.slow
def test_local_workers_run_past_dasks_threshold_and_a_low_limit_on_open_files(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (psutil.Process().num_fds() + 12, limits[1]))
    try:
        with dask.config.set({"distributed.worker.memory.pause": 0.001}), Workers(count=1) as local:
            client = local.connect()
            fractions = client.run(
                lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction
            )
            assert list(fractions.values()) == [False]
            assert sweep.run(small(), tmp_path / "store", client, progress=False).done.all()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.slow
def test_too_low_a_hard_limit_on_open_files_is_refused_by_name(tmp_path):
    limited = ["sh", "-c", 'ulimit -n 56 && exec "$@"', "sh", sys.executable, "-m", "sweep"]
    command = [*limited, "run", write_toml(tmp_path / "s.toml", small()), "--workers", "4"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert result.returncode == 2
    assert "open files, and this process may have only 56" in result.stderr
    assert "Traceback" not in result.stderr


def family(kind):
    return [kind, *(member for child in kind.__subclasses__() for member in family(child))]


@pytest.mark.parametrize("kind", [*family(sweep.SweepError), sweep.SweepWarning, BadSetting])
def test_an_exception_comes_back_from_a_worker_whatever_caused_it(client, kind):
    arguments = ("key", 1, "the reason") if kind is BadSetting else ("the reason",)

    def fail():
        try:
            raise ValueError(threading.Lock())
        except ValueError as error:
            raise kind(*arguments) from error

    for error in client.submit(fail).exception(), pickle.loads(pickle.dumps(kind(*arguments))):
        assert (type(error), str(error)) == (kind, "the reason")


def test_a_spec_that_a_worker_refuses_raises_the_same_error_here(client):
    with pytest.raises(sweep.InputError, match=r"^grid\.h = 0\.3 does not divide T = 1"):
        client.submit(lambda: sweep.Spec(runs=2, grid={"N": 10, "h": 0.3, "sigma": 1})).result()


def test_a_bad_setting_keeps_its_key_and_value_through_pickling():
    def copy(value):
        return pickle.loads(pickle.dumps(BadSetting("h", value, "is wrong.")))

    assert (copy(0.3).key, copy(0.3).value) == ("h", 0.3)
    assert copy(NO_VALUE).value is NO_VALUE
    assert "lock" in copy(threading.Lock()).value
