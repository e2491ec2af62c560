import os
from contextlib import nullcontext

import pytest
from hypothesis import HealthCheck, settings

import sweep
from support import own_client
from sweep._engines import get_engine
from sweep._execution.cluster import workers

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


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that leave them unharmed."""
    with own_client(workers=2) as client:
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
        workers, "local_client", lambda count: nullcontext(request.getfixturevalue("client"))
    )


@pytest.fixture
def run(no_new_cluster, tmp_path):
    """sweep.run into a store of this test's own. It uses Numba if it can, even for tiny work."""

    def run(spec, name="store", engine="auto", **options):
        engine = get_engine(engine).name if engine == "auto" else engine
        return sweep.run(spec, tmp_path / name, engine=engine, progress=False, **options)

    return run
