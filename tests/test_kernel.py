import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sweep
from support import small
from sweep._kernel import stream
from sweep._kernel.batch import Experiment
from sweep._kernel.engines import get_engine
from sweep._kernel.numpy_sort import bucket_sort
from sweep._kernel.numpy_tape import Tape
from sweep._model.tables import reference_tables
from sweep._spec.schema import cells

SIGMA = np.sqrt(0.2)

schemes = st.fixed_dictionaries(
    {
        "drift": st.sampled_from(["average", "pointwise"]),
        "start": st.sampled_from(["optimal", "iid"]),
        "ties": st.sampled_from(["ordinal", "max"]),
        "rank_base": st.sampled_from([0, 1]),
    }
)


def experiment(spec, **cell):
    spec = sweep.Spec(runs=1, grid=cell, **spec)
    return Experiment(spec, cells(spec)[0], reference_tables(spec, spec.grid.sigma[0]))


def measured(spec, runs, engine="auto", **cell):
    return experiment(spec, **cell).run(range(runs), get_engine(engine), lambda work: None)


def plain_scheme(scheme, N, h, sigma, run):
    """The paper's formulas in float64, on unsorted particles, with the sweep's noise."""
    keys, x = stream.run_keys(0, N, h, sigma, [run]), np.zeros(N)
    for step in range(round(1 / h)):
        z = np.zeros((1, N))
        get_engine("numpy").mover(z, np.zeros(N), np.float32(1), keys)(step)
        ordinal = stats.rankdata(x, "ordinal")
        i = stats.rankdata(x, scheme["ties"]) - 1 + scheme["rank_base"]
        b = 1 - (2 * i - 1) / (2 * N) if scheme["drift"] == "average" else 1 - i / N
        x = x + h * b + sigma * np.sqrt(h) * z[0, ordinal.astype(int) - 1]
    return np.sort(x)


@given(schemes, st.integers(1, 40), st.sampled_from([1.0, 0.5, 0.125]), st.integers(0, 99))
def test_simulate_follows_the_plain_scheme(scheme, N, h, run):
    [x] = sweep.simulate({"scheme": scheme}, N=N, h=h, sigma=0.5, runs=[run])
    np.testing.assert_allclose(x, plain_scheme(scheme, N, h, 0.5, run), atol=3e-6)


@pytest.mark.parametrize("N", [1, 2, 17, 64, 65, 257, 3201, 32769, 70001, 131073, 262147])
@pytest.mark.parametrize(("sigma", "dtype"), [(0.5, np.float32), (1e-5, np.float64)])
def test_engines_give_the_same_bits(N, sigma, dtype):
    pytest.importorskip("numba")
    one = experiment({}, N=N, h=0.25, sigma=sigma)
    assert one.system.dtype == dtype
    a, b = (one.run(range(3), get_engine(e), lambda work: None) for e in ("numpy", "numba"))
    np.testing.assert_equal(a, b)
    a, b = (sweep.simulate({}, N, 0.25, sigma, range(3), e) for e in ("numpy", "numba"))
    np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("N", [1, 2, 3, 33, 100, 255, 256])
@pytest.mark.parametrize("sigma", [0.5, 1e-5])
def test_many_short_runs_give_the_same_bits_in_both_engines(N, sigma):
    pytest.importorskip("numba")
    spec = {"scheme": {"ties": "max"}}  # which splits the steps in two
    a, b = (sweep.simulate(spec, N, 0.25, sigma, range(70), e) for e in ("numpy", "numba"))
    np.testing.assert_array_equal(a, b)


def test_the_grouped_network_sorts_every_length():
    networks = pytest.importorskip("sweep._kernel.networks")
    for N in range(1, 257):
        x = np.random.default_rng(N).random((N, 300))
        y = np.r_[x, np.full((1, 300), np.inf)]
        for pattern, *places in networks.bitonic_groups(N):
            for i, j in np.take(places, networks.PATTERNS[pattern]):
                y[i], y[j] = np.minimum(y[i], y[j]), np.maximum(y[i], y[j])
        np.testing.assert_array_equal(y[:N], np.sort(x, axis=0))


def tangled(a, b):
    """With a value used twice by one call, an unused one, views, and an output that is reused."""
    square = a * a
    _ = square + a
    wide = (square.view(np.uint32) ^ b).astype(np.uint64)
    return square, (wide * wide).astype(np.uint32) + b, np.sqrt(square + square)


@given(st.integers(1, 300))
def test_a_tape_replays_its_formula_on_the_inputs_current_values(n):
    rng, a, b = np.random.default_rng(n), np.zeros(n, np.float32), np.array(5, np.uint32)
    replay = Tape(tangled, np.float32, np.uint32).bind(n, a, b)
    for _ in range(2):
        a[:], b[...] = rng.random(n), rng.integers(2**32)
        np.testing.assert_equal(replay(), list(tangled(a, b)))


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
    simd_sort = pytest.importorskip("sweep._kernel.simd_sort")
    if not simd_sort.AVAILABLE:
        pytest.skip("this CPU has no AVX-512")
    guarded = np.full(len(x) + 64, 7, x.dtype)
    guarded[32:-32] = x
    simd_sort.sort(guarded[32:-32], *simd_sort.workspace(x))
    np.testing.assert_array_equal(guarded, np.r_[[7] * 32, np.sort(x), [7] * 32])


@given(arrays)
def test_vector_sort_of_awkward_values(x):
    check_vector_sort(x)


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
def test_vector_sort_of_very_long_runs(law, dtype):
    for row in long_runs(law, dtype):
        check_vector_sort(row)


@pytest.mark.parametrize("N", [1, 2, 30])
def test_measurements_agree_with_quadrature(N):
    found = measured({"measure": {"K": 50}}, 2, N=N, h=0.25, sigma=SIGMA)
    ref, x = sweep.reference({}, SIGMA), sweep.simulate({}, N, 0.25, SIGMA, range(2))
    for run, y in enumerate(x):
        F, level = ref.cdf(1, y), np.arange(1, N) / N
        psi = np.sum(np.diff(y) * (abs(F[1:] - level) + abs(F[:-1] - level))) / 2
        ends = np.r_[-5, y, 6]
        grids = np.linspace(ends[:-1], ends[1:], 20001, axis=1)
        gap = ref.cdf(1, grids) - np.arange(N + 1)[:, None] / N
        expected = psi, *(integrate.trapezoid(abs(gap) ** p, grids).sum() for p in (1, 2))
        ours = [found[name][run] for name in ("psi", "w1", "l2_squared")]
        np.testing.assert_allclose(ours, expected, atol=1e-7)
    thresholds = ref.quantile(1, (np.arange(50) + 0.5) / 50)
    assert found["cdf_count"][0].tolist() == [(x <= q).sum() for q in thresholds]
    mean_gap = np.sum(0.5 - x.mean(axis=1))  # ∫(Fᴺ − F) is the difference of the means
    assert found["cdf_profile"][0, 0].sum() == pytest.approx(mean_gap, abs=1e-7)


def test_mean_particle_moves_as_a_normal_with_the_exact_mean_and_variance():
    N = 25
    mean = sweep.simulate({}, N, 0.05, SIGMA, range(20000)).mean(axis=1)
    z = (mean - 0.5) / np.sqrt(0.2 / N)
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / z.size)
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_one_step_has_the_exact_expected_cdf():
    N, runs, at = 10, 40000, np.linspace(-0.5, 1.5, 9)
    F = (sweep.simulate({}, N, 1, SIGMA, range(runs))[:, :, None] <= at).mean(axis=1)
    b = 1 - (np.arange(N) + 0.5) / N
    exact = stats.norm.cdf((at - b[:, None]) / SIGMA).mean(axis=0)
    assert np.all(abs(F.mean(axis=0) - exact) < 4 * F.std(axis=0) / np.sqrt(runs))


def test_max_ties_give_the_error_of_the_papers_text():
    found = measured({"scheme": {"ties": "max"}}, 1, N=500000, h=0.5, sigma=SIGMA)
    assert found["psi"][0] == pytest.approx(0.249, abs=0.0005 + 4 * SIGMA / np.sqrt(500000))


def test_a_run_does_not_depend_on_its_company():
    together = sweep.simulate(small(), 40, 0.25, 0.5, range(2000))
    np.testing.assert_array_equal(
        sweep.simulate({}, 40, "1/4", 0.5, [1999, 3]), together[[1999, 3]]
    )
