"""The estimate of a batch's memory, against the peak that it really allocates."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from support import experiment
from sweep._batch.cost import LIBRARIES_MEMORY, batch_memory

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}


def euler(x, drift, h, sigma, normals):
    return x + h * drift + sigma * h**0.5 * normals()


# At each N the particles take several times the estimate's fixed allowance for results. The first
# is also a run that the NumPy engine sorts in pieces, as it does all that can fill a worker.
KINDS = {
    "paper": (600_000, {}),
    "highest rank": (300_000, {"scheme": {"ties": "max"}}),
    "strang": (300_000, {"scheme": {"splitting": "strang"}, "measure": {"times": [0.5]}}),
    "user's step": (150_000, {"scheme": {"step": euler}}),
    "chaos": (150_000, {"scheme": {"start": "iid"}, "measure": {"chaos": True}}),
    "signed": (150_000, {"model": HUMP}),
    "signed, at two times": (150_000, {"model": HUMP, "measure": {"times": [0.5]}}),
}


def peak_of_batch(cell, engine):
    """The most bytes that Python and NumPy hold at once for a cell's first batch, of two runs."""
    tracemalloc.start()
    try:
        cell.run(range(2), engine, lambda work: None)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return peak


@pytest.mark.parametrize("kind", KINDS)
def test_the_estimate_of_memory_is_above_the_peak_and_not_far_above(engine, kind, monkeypatch):
    # The estimate is for float64, which a cell this noisy would not choose.
    monkeypatch.setattr("sweep._kernel.particles.position_type", lambda *arguments: np.float64)
    N, spec = KINDS[kind]
    small = experiment(spec, N=1000, h=0.5, sigma=0.5)
    small.run(range(2), engine, lambda work: None)  # This compiles, which is the libraries' memory.
    large = replace(small, cell=small.cell._replace(N=N))

    estimate = batch_memory(large.settings, large.cell, 2) - LIBRARIES_MEMORY
    peak = peak_of_batch(large, engine)
    assert estimate / 5 < peak <= estimate
