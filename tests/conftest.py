import os

import pytest
from hypothesis import HealthCheck, settings

import sweep
from support import own_client
from sweep._engines import get_engine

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
def run(client, tmp_path):
    """sweep.run on the shared workers, into a store of this test's own."""

    def run(spec, name="store", **options):
        return sweep.run(spec, tmp_path / name, client, progress=False, **options)

    return run
