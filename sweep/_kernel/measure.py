"""What is measured on a block of sorted runs. A new quantity is added here alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._kernel.engines import Engine
from sweep._model.yardstick import Yardstick


class Quantity(NamedTuple):
    dims: tuple[str, ...]  # "run" first for a value per run, "batch" for a sum over runs
    dtype: str
    description: str


QUANTITIES = {
    "psi": Quantity(("run",), "float64", "the paper's estimate of W1, without the tails"),
    "w1": Quantity(("run",), "float64", "exact W1 distance to the reference"),
    "l2_squared": Quantity(("run",), "float64", "squared L2 distance between the CDFs"),
    "cdf_count": Quantity(("batch", "k"), "int64", "particles at or below weak_x"),
    "cdf_profile": Quantity(
        ("batch", "statistic", "bin"),
        "float64",
        "sums over runs of the integral of F^N - F over each bin, and of |F^N - F| at its end",
    ),
}
TEST_BIAS = Quantity(("run", "function"), "float64", "a test function's mean less the exact one")
STATISTICS = ["area", "gap"]


def measure(x: Array, yardstick: Yardstick, engine: Engine) -> dict[str, Array]:
    runs, N = x.shape
    profile, edges = yardstick.profile, yardstick.edges
    psi, inner, energy = engine.distance_sums(x, profile)
    outer = x[:, [0, -1]].astype(np.float64)
    G = profile.cdf_and_integral(outer)[1]
    tails = G[:, 0] + (G[:, 1] - outer[:, 1] + profile.mean) + sum(profile.beyond)

    y = x.astype(np.float64)
    under = engine.count_up_to(y, edges)
    gaps = np.abs(under / N - yardstick.at_edges[0]).sum(axis=0)
    biases = [_mean(f, y, yardstick.shift) - exact for f, exact in yardstick.functions]
    pooled = y.reshape(-1) if runs == 1 else np.sort(x, axis=None).astype(np.float64)
    [counts] = engine.count_up_to(pooled[None], yardstick.thresholds)
    areas = _bin_areas(pooled, under.sum(axis=0), yardstick)
    return {
        "psi": psi,
        "w1": inner + tails,
        "l2_squared": np.maximum(energy / N + (profile.mean - profile.gini), 0),
        "cdf_count": counts,
        "cdf_profile": np.array([runs * areas, np.append(gaps, 0)]),
    } | ({"test_bias": np.transpose(biases)} if biases else {})


def _mean(f: Callable[[FloatArray], FloatArray], y: FloatArray, shift: float) -> FloatArray:
    pieces = np.array_split(y, 1 + y.shape[1] // 2**16, axis=1)
    return np.sum([f(piece + shift).sum(axis=1) for piece in pieces], axis=0) / y.shape[1]


def _bin_areas(pooled: FloatArray, under: Array, yardstick: Yardstick) -> FloatArray:
    """∫(Fᴺ − F) over each bin, for the sorted particles `pooled` with `under` up to each edge."""
    profile, edges, n = yardstick.profile, yardstick.edges, len(pooled)
    bounds = np.concatenate([[0], under, [n]])
    filled, sums = bounds[:-1] < bounds[1:], np.zeros(len(edges) + 1)
    sums[filled] = np.add.reduceat(pooled, bounds[:-1][filled])
    running = sums.cumsum()
    left, right = profile.beyond
    up_to_edge = (under * edges - running[:-1]) / n - yardstick.at_edges[1] - left
    whole_line = profile.mean - running[-1] / n - left + right
    return np.diff(np.concatenate([[0], up_to_edge, [whole_line]]))
