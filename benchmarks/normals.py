"""Statistical checks of the normals that the engines really add to the particles.

    python benchmarks/normals.py [DRAWS]     (default 1e9)

Every figure is a z-score: near a standard normal draw if the stream is sound.
"""

import math
import sys
from collections import Counter

import numpy as np
from scipy import stats

from sweep._engines import get_engine
from sweep._kernel import stream

N, RUNS = 2**14, 16
MOMENTS = {1: (0, 1), 2: (1, 2), 3: (0, 15), 4: (3, 96), 6: (15, 10170)}  # mean, variance of Zᵏ
EDGES = np.linspace(-4, 4, 801)


def normals(step, seed=0, h=0.01, sigma=0.5, particles=N):
    keys = stream.run_keys(seed, particles, h, sigma, range(RUNS))
    return get_engine("auto").normals(keys, particles, step, 1.0)[:, :N].astype(np.float64)


def pairs(z, step):
    yield "the two of one word", z[:, 0::2], z[:, 1::2]
    for lag in (1, 2, 3, 64):
        yield f"particles {lag} apart", z[:, lag:], z[:, :-lag]
    yield "runs", z[1:], z[:-1]
    yield "steps", z, normals(step + 1)
    yield "seeds", z, normals(step, seed=1)
    yield "cells along N", z, normals(step, particles=N + 1)
    yield "cells along h", z, normals(step, h=0.02)
    yield "cells along sigma", z, normals(step, sigma=0.25)


def scores(draws):
    """The z-scores by name, and the largest |Z| seen."""
    sums, variances, histogram, largest = Counter(), Counter(), 0, 0.0

    def add(name, total, variance):
        sums[name] += total
        variances[name] += variance

    for step in range(math.ceil(draws / (N * RUNS))):
        z = normals(step)
        size, power = np.abs(z), 1
        largest = max(largest, size.max())
        for k in range(1, 7):
            power = power * z
            if k in MOMENTS:
                add(f"moment {k}", power.sum() - z.size * MOMENTS[k][0], z.size * MOMENTS[k][1])
        for level in (2, 3, 4, 4.5, 5, 5.5):
            p = 2 * stats.norm.sf(level)
            if p * draws >= 30:  # enough for the count to be nearly normal
                add(f"tail beyond {level}", (size > level).sum() - z.size * p, z.size * p * (1 - p))
        bins = np.clip(np.floor(z * 100) + 401, 0, 801).astype(int)
        histogram = histogram + np.bincount(bins.ravel(), minlength=802)
        for name, a, b in pairs(z, step):
            add(f"correlation: {name}", (a * b).sum(), a.size)
            add(f"correlation of squares: {name}", ((a * a - 1) * (b * b - 1)).sum(), 4 * a.size)
    result = {name: sums[name] / math.sqrt(variances[name]) for name in sums}
    expected = np.diff(stats.norm.cdf(np.r_[-np.inf, EDGES, np.inf])) * histogram.sum()
    result["histogram of 802 bins"] = stats.norm.isf(stats.chisquare(histogram, expected).pvalue)
    return result, largest


def bound(checks):
    """A sound stream exceeds this on some check once in a thousand seeds."""
    return stats.norm.isf(0.0005 / checks)


if __name__ == "__main__":
    found, largest = scores(float(sys.argv[1]) if len(sys.argv) > 1 else 1e9)
    for name, score in found.items():
        print(f"{score:6.2f}  {name}")
    worst = max(map(abs, found.values()))
    print(
        f"worst of {len(found)}: {worst:.2f}, bound {bound(len(found)):.2f}; |Z| <= {largest:.2f}"
    )
    sys.exit(int(worst > bound(len(found))))
