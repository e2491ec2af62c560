import gc
import os
import shutil
import tempfile
from contextlib import ExitStack, nullcontext

import dask
import distributed  # noqa: F401 (it adds its defaults to Dask's settings)
import pytest
from hypothesis import HealthCheck, settings

import sweep
from shared_references import share_references
from support import own_client
from sweep._engines import get_engine
from sweep._execution.cluster import local, workers

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"
# The tests already keep every core busy, so more threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MEMORY_DISK = "/dev/shm"
ROOM_FOR_STORES = 8 * 2**30  # A session writes about 1 GB, and pytest keeps the last three.


def has_memory_disk():
    """Whether there is a disk in memory that has room, and on which scripts may be run."""
    if not os.access(MEMORY_DISK, os.W_OK):
        return False
    if os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC:
        return False
    return shutil.disk_usage(MEMORY_DISK).free > ROOM_FOR_STORES


# A store syncs each of its files, which on a real disk takes as long as computing a small sweep.
if "TMPDIR" not in os.environ and has_memory_disk():
    os.environ["TMPDIR"] = MEMORY_DISK
    tempfile.tempdir = MEMORY_DISK


def pytest_collection_finish():
    """Spare the garbage collector from visiting the imported libraries again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def rough_switch(tmp_path_factory):
    return tmp_path_factory.getbasetemp() / "solve-roughly"


@pytest.fixture(scope="module")
def rough_references(rough_switch):
    """Solve quickly and roughly, for a module whose tests do not depend on a solver's accuracy."""
    rough_switch.touch()
    yield
    rough_switch.unlink()


@pytest.fixture
def rough_references_for_one_test(rough_switch):
    """The same as `rough_references`, in a module whose other tests need the solvers' accuracy."""
    rough_switch.touch()
    yield
    rough_switch.unlink()


@pytest.fixture(scope="session", autouse=True)
def solved_references(tmp_path_factory, rough_switch):
    """The folder in which this session keeps each reference solution that it has solved."""
    session_folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        session_folder = session_folder.parent
    folder = session_folder / "solved-references"
    folder.mkdir(exist_ok=True)
    share_references(folder, rough_switch)
    return folder


@pytest.fixture(autouse=True)
def unmentioned_references(monkeypatch):
    """What a test prints must not depend on how long this machine takes to solve a reference."""
    monkeypatch.setattr("sweep._progress._SILENT_SECONDS", 3600)


@pytest.fixture(scope="session")
def client(solved_references, rough_switch):
    """Two real worker processes, shared by the tests that leave them unharmed."""
    # Dask's default monitoring and allocation would slow every test for as long as these live.
    environment = dask.config.get("distributed.nanny.pre-spawn-environ") | local.MALLOC
    settings = local._LESS_MONITORING | {"distributed.nanny.pre-spawn-environ": environment}
    with ExitStack() as stack:
        with dask.config.set(settings):
            client = stack.enter_context(own_client(workers=2))
        client.run(share_references, solved_references, rough_switch)
        yield client


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    """Each engine in turn. Without Numba its turn is skipped, and never falls back to NumPy."""
    pytest.importorskip(request.param)
    return get_engine(request.param)


@pytest.fixture
def no_new_cluster(request, monkeypatch):
    """Work that is too large for this process goes to the shared workers."""
    monkeypatch.setattr(
        workers, "local_client", lambda *_: nullcontext(request.getfixturevalue("client"))
    )


@pytest.fixture
def run(no_new_cluster, tmp_path):
    """sweep.run into a store of this test's own. It uses Numba if it can, even for tiny work."""

    def run(spec, name="store", engine="auto", **options):
        engine = get_engine(engine).name if engine == "auto" else engine
        return sweep.run(spec, tmp_path / name, engine=engine, progress=False, **options)

    return run


@pytest.fixture
def brief_plans(no_new_cluster, monkeypatch):
    """`plan` rehearses briefly on the shared workers, so only its counts and sizes are reliable."""
    monkeypatch.setattr("sweep._plan.estimate._TRIAL_SECONDS", 0.02)
    monkeypatch.setattr("sweep._plan.estimate._TIMING_SECONDS", 0.02)
    monkeypatch.setattr("sweep._plan.rehearsal._MIN_BATCHES", 2)
