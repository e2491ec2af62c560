"""The engines' sorts and counts against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep._engines import get_engine
from sweep._engines.numpy.sort import bucket_sort
from sweep._engines.race import HEATS


@pytest.mark.slow
def test_the_grouped_network_sorts_every_length():
    networks = pytest.importorskip("sweep._engines.numba.networks")
    for N in range(1, 257):
        x = np.random.default_rng(N).random((N, 300))
        y = [*x, np.full(300, np.inf)]  # In a list, exchanging two rows copies neither.
        for pattern, *places in networks.bitonic_groups(N):
            for first, second in networks.PATTERNS[pattern]:
                i = places[first]
                j = places[second]
                y[i], y[j] = np.minimum(y[i], y[j]), np.maximum(y[i], y[j])
        np.testing.assert_array_equal(y[:N], np.sort(x, axis=0))


def awkward(n, distinct, dtype, shape):
    x = np.random.default_rng(n).standard_cauchy(distinct).astype(dtype)
    x = np.random.default_rng(distinct).choice(x, n)
    return {"random": x, "rising": np.sort(x), "falling": np.sort(x)[::-1].copy()}[shape]


arrays = st.builds(
    awkward,
    st.integers(1, 600) | st.integers(600, 20000),
    st.sampled_from([1, 2, 30, 10**5]),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(["random", "rising", "falling"]),
)


@given(arrays, arrays)
def test_compiled_counts_equal_numpys(row, values):
    pytest.importorskip("numba")
    row, values = np.sort(row), np.sort(np.r_[values, row[::7]].astype(float))
    rows = np.array([row, row / 2], float)
    expected = [one.searchsorted(values, "right") for one in rows]
    np.testing.assert_array_equal(get_engine("numba").count_up_to(rows, values), expected)


def check_vector_sort(x):
    """It equals NumPy's sort, and stays inside its array."""
    simd_sort = pytest.importorskip("sweep._engines.numba.simd_sort")
    if not simd_sort.AVAILABLE:
        pytest.skip("this CPU has no AVX-512")
    guarded = np.full(len(x) + 64, 7, x.dtype)
    guarded[32:-32] = x
    simd_sort.sort(guarded[32:-32], *simd_sort.workspace(x))
    np.testing.assert_array_equal(guarded, np.r_[[7] * 32, np.sort(x), [7] * 32])


@given(arrays)
@pytest.mark.slow
def test_vector_sort_of_awkward_values(x):
    check_vector_sort(x)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_vector_sort_of_every_short_length(dtype):
    for n in range(1, 1100):
        check_vector_sort(np.random.default_rng(n).standard_normal(n).astype(dtype))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_vector_sort_of_values_of_every_magnitude(dtype):
    """Interpolated pivots are then useless, and their bounds' difference can overflow."""
    x = np.frombuffer(np.random.default_rng(0).bytes(2**20), dtype)
    x = x[np.isfinite(x)]
    check_vector_sort(x)
    check_vector_sort(np.r_[x, np.repeat([np.finfo(dtype).min, np.finfo(dtype).max], len(x))])


@given(arrays.filter(lambda x: len(x) > 600))
def test_bucket_sort_equals_numpys(x):
    rows = np.array([x, np.arctan(x)])
    expected = np.sort(rows)
    bucket_sort(rows)
    np.testing.assert_array_equal(rows, expected)


LONG_RUNS = {
    "normal": lambda z: z,
    "heavy tails": lambda z: z / z[::-1],
    "ties": np.round,
    "one row constant": lambda z: z * np.arange(2)[:, None],
    "just moved": lambda z: np.sort(z) + 0.02 * z,
}


def long_runs(law, dtype):
    return LONG_RUNS[law](np.random.default_rng(0).standard_normal((2, 600001))).astype(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("law", LONG_RUNS)
def test_bucket_sort_splits_very_long_runs_correctly(law, dtype):
    rows = long_runs(law, dtype)
    expected = np.sort(rows)
    bucket_sort(rows)
    np.testing.assert_array_equal(rows, expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("law", LONG_RUNS)
@pytest.mark.slow
def test_vector_sort_of_very_long_runs(law, dtype):
    for row in long_runs(law, dtype):
        check_vector_sort(row)


@pytest.fixture(scope="module")
def sorts():
    """The engine's choice of sort, as on a CPU without AVX-512."""
    module = pytest.importorskip("sweep._engines.numba.sorts")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "AVAILABLE", False)
        yield module


EVEN_LAWS = {
    "normal": lambda z: z,
    "just moved": lambda z: np.sort(z) + 0.02 * z,
    "falling": lambda z: -np.sort(z),
    "wrapped": lambda z: (np.sort(z % 1) + 0.02 * z) % 1 - 0.5,
    "finer than float32": lambda z: 1 + np.round(z * z.shape[1]) * 2.0**-23 + z[:, ::-1] * 1e-9,
}
UNEVEN_LAWS = {
    "heavy tails": lambda z: z / z[:, ::-1],
    "distant atoms": lambda z: z + 1e6 * (z > 0),
    "narrow shock": lambda z: np.where(z > 0, z, z / 1e4),
    "ties": np.round,
    "last row constant": lambda z: z * np.array([[1], [1], [0]]),
    "tiny": lambda z: z * 1e-42,
    "huge": lambda z: np.tanh(z) * 3e38,
}
dtypes = st.sampled_from([np.float32, np.float64])
lengths = st.integers(1000, 20000)


def drawn(law, N, dtype):
    """Three runs with five more columns to each side, and the same with only the runs sorted."""
    x = np.full((3, N + 10), 7, dtype)
    x[:, 5:-5] = law(np.random.default_rng(N).standard_normal((3, N)))
    return x, np.c_[x[:, :5], np.sort(x[:, 5:-5]), x[:, -5:]]


@pytest.mark.slow
@given(st.sampled_from(list(EVEN_LAWS)), lengths, dtypes)
def test_portable_sort_takes_even_laws_and_equals_numpys(sorts, law, N, dtype):
    x, expected = drawn(EVEN_LAWS[law], N, dtype)
    assert sorts.bucket_sort(x, 5, N + 5) == 3
    np.testing.assert_array_equal(x, expected)


@pytest.mark.slow
@given(st.sampled_from(list(EVEN_LAWS | UNEVEN_LAWS)), st.integers(1, 1000) | lengths, dtypes)
def test_chosen_sort_equals_numpys_for_any_law(sorts, law, N, dtype):
    x, expected = drawn((EVEN_LAWS | UNEVEN_LAWS)[law], N, dtype)
    for _ in range(2 * HEATS):  # Each sort in the race gets a turn.
        rows = x.copy()
        sorts.sort_rows(rows, slice(5, -5))
        np.testing.assert_array_equal(rows, expected)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_portable_sort_takes_buckets_as_full_as_its_window_and_no_fuller(sorts, dtype):
    for size in range(1, sorts.WINDOW + 3):
        rng = np.random.default_rng(size)
        x = rng.permutation(np.arange(1000 * size) // size * 1.0 + rng.random(1000 * size) / 1e4)
        x = np.array([x], dtype)
        expected = np.sort(x) if size <= sorts.WINDOW else x.copy()
        sorts.bucket_sort(x, 0, x.size)
        np.testing.assert_array_equal(x, expected)
