"""Lattice noise."""

import numpy as np
import pytest
from scipy import special, stats

import sweep
from support import small
from sweep._kernel import stream
from sweep._kernel.lattice import Lattice, generator, lattice_normals

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
STRANG, LATTICE = {"splitting": "strang"}, {"noise": "lattice"}


def test_the_lattice_is_the_golden_one_at_the_largest_N_and_never_reaches_0_or_1():
    keys = stream.run_keys(0, 10**8, 1.0, 1.0, [0])
    u = special.ndtr(
        lattice_normals(keys, 1000, 3, 1.0, Lattice(generator(0), 1000))[0].astype(float)
    )
    np.testing.assert_allclose(np.diff(u) % 1, (5**0.5 - 1) / 2, atol=1e-6)
    fibonacci = np.array([102334155], np.uint64)  # F₄₀·g falls short of a whole number by g⁴⁰
    gap = 1 - stream.uniforms(fibonacci * stream.GOLDEN)
    np.testing.assert_allclose(gap, ((5**0.5 - 1) / 2) ** 40, atol=1e8 * 2.0**-64)
    assert np.isfinite(special.ndtri(stream.uniforms(np.array([0, 2**64 - 1], np.uint64)))).all()


def test_the_normal_quantile_is_odd_and_has_float32s_accuracy_out_to_the_last_point():
    rng = np.random.default_rng(0)
    even = rng.integers(0, 2**64, 100_000, np.uint64)
    small = even >> rng.integers(0, 64, len(even), np.uint64)
    words = np.concatenate([even, small, small + np.uint64(2**63), np.zeros(1, np.uint64)])
    z, exact = stream.normal_quantile(words), special.ndtri(stream.uniforms(words))
    np.testing.assert_allclose(z, exact, rtol=6e-7, atol=1e-7)
    np.testing.assert_array_equal(stream.normal_quantile(~words), -z)
    assert abs(np.mean((z.astype(float) ** 2 - exact**2)[: len(even)])) < 1e-7


def test_each_sign_has_its_own_lattice_and_shift():
    keys, lattice = stream.run_keys(0, 7, 1.0, 1.0, range(3)), Lattice(generator(0), 3)
    rises = lattice_normals(keys, 3, 5, 1.0, lattice)
    falls = lattice_normals(stream.substream(keys, 2**32), 4, 5, 1.0, lattice._replace(cut=4))
    np.testing.assert_array_equal(lattice_normals(keys, 7, 5, 1.0, lattice), np.c_[rises, falls])


def test_a_lattice_run_agrees_with_the_release_that_used_scipys_quantile():
    [x] = sweep.simulate({"scheme": LATTICE}, N=100_000, h=1 / 16, sigma=0.5)
    released = [-1.21458888, -1.19587672, -0.33349407, 0.50002698, 2.16826296, 2.19150031]
    np.testing.assert_allclose(x[[0, 1, 1000, 50000, -2, -1]], released, rtol=0, atol=1e-5)


@pytest.mark.slow
def test_with_lattice_noise_a_linear_flux_has_no_weak_error_and_strong_intervals_cover(run):
    spec = small(N=50, h=0.125, runs=40000, batch_size=1000, model={"flux": "u"}, scheme=LATTICE)
    ds = run(spec | {"measure": {}})
    found = sweep.errors(ds)
    assert found.weak_low == 0
    assert found.weak_high < 0.02 * found.w1_error
    # The mean of all the runs stands for the exact value, in 40 sweeps of one batch each.
    exact, ds = found.strong_error.item(), ds.load()
    parts = [sweep.errors(ds.isel(run=slice(n, n + 1000))) for n in range(0, 40000, 1000)]
    covered = sum(part.strong_low.item() <= exact <= part.strong_high.item() for part in parts)
    assert covered >= stats.binom.ppf(0.001, 40, 0.95)
    widths = [(part.strong_high - part.strong_low).item() for part in parts]
    assert np.mean(widths) < 5 * ds.psi.std() / 1000**0.5
