"""The stores that the tables, the plots and the report all show."""

import pytest

import sweep
from support import AWKWARD_NAMES, small
from sweep._present.remarks import all_remarks
from sweep._remarks import Kind


@pytest.fixture(scope="session")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("shown") / "<b>&.zarr"
    measure = {"K": 200, "times": 0, "test_functions": dict.fromkeys(AWKWARD_NAMES, "abs(x)")}
    spec = small(N=[250, 1000], h=[0.25, 0.002], runs=20, measure=measure)
    sweep.run(spec, path, client, progress=False)
    return path


@pytest.fixture(scope="session")
def few_particles(client, tmp_path_factory):
    """With so few particles, the tails that Ψ leaves out hold much of W1."""
    path = tmp_path_factory.mktemp("few") / "s.zarr"
    sweep.run(small(N=[3, 6, 12], h=0.125, runs=40, batch_size=10), path, client, progress=False)
    table = sweep.errors(path)
    assert (table.strong_error < 0.8 * table.w1_error).any()
    return path, next(r.sentence for r in all_remarks(table) if r.kind is Kind.PSI_IS_OFF)


@pytest.fixture(scope="session")
def two_noises(client, tmp_path_factory):
    """A study that is written in ν, and measured at two times."""
    path = tmp_path_factory.mktemp("noises") / "s.zarr"
    spec = small(runs=8, scheme={"noise": ["iid", "lattice"]}, measure={"K": 50, "times": 0.5})
    spec["grid"] = {"N": [100, 400], "h": 0.125, "nu": 0.1}
    sweep.run(spec, path, client, progress=False)
    return path


@pytest.fixture(scope="session")
def wave(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("wave") / "s.zarr"
    model = {"flux": "linear", "initial": {"u": "2 + sin(pi*x)"}, "period": [3, 5]}
    spec = small(N=[10, 40], h=0.25, runs=8, batch_size=4, model=model)
    sweep.run(spec, path, client, progress=False)
    return path
