import os

import pytest
from hypothesis import HealthCheck, settings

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
    from distributed import Client, LocalCluster

    loopback = "127.0.0.1:0"
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=loopback,
            worker_dashboard_address=loopback,
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(client, tmp_path):
    """sweep.run on the shared workers, into a store of this test's own."""
    import sweep

    def run(spec, name="store", **options):
        return sweep.run(spec, tmp_path / name, client, progress=False, **options)

    return run
