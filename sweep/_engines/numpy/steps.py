"""Euler steps in NumPy, on pieces small enough for their temporaries to stay in the cache."""

import numpy as np

from sweep._arrays import Array
from sweep._engines.numpy.sort import sort_rows
from sweep._kernel import stream
from sweep._kernel.lattice import Lattice, points
from sweep._kernel.scheme import increment

_WORDS = 2**14  # A piece takes this many random words, which move twice as many particles.


def advance(
    x: Array,
    displacement: Array,
    scale: np.float32,
    keys: Array,
    steps: range,
    volatility: Array | None = None,
    lattice: Lattice | None = None,
) -> None:
    vectors = [displacement] if volatility is None else [displacement, volatility]
    N, rows = x.shape[1], max(1, 2 * _WORDS // x.shape[1])
    for first in range(0, len(x), rows):
        runs, key = x[first : first + rows], keys[first : first + rows]
        pairs = min(_WORDS, (N + 1) // 2)
        # These are whole arrays, because NumPy is slow to broadcast along short rows.
        states = key[:, :1] + np.arange(pairs, dtype=np.uint64) * stream.GOLDEN
        second_key, terms = (
            key[:, 1:].repeat(pairs, 1),
            [np.tile(v, (len(runs), 1)) for v in vectors],
        )
        noise = np.empty((len(runs), 2 * pairs), x.dtype)
        for step in steps:
            for start in range(0, N, 2 * pairs):
                if lattice:
                    columns = range(start, min(start + 2 * pairs, N))
                    noise = stream.normal_quantile(points(lattice, key, columns, step)) * scale
                else:
                    skip = (stream.first_counter(step, N) + start // 2) * int(stream.GOLDEN) % 2**64
                    word = stream.words(states + np.uint64(skip), second_key)
                    noise[:, 0::2], noise[:, 1::2] = stream.normal_pair(word, scale)
                piece = np.s_[:, start : start + 2 * pairs]
                runs[piece] += increment(noise[:, : N - start], *(term[piece] for term in terms))
            sort_rows(runs)
