import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import normals
import sweep
from sweep._engines import get_engine
from sweep._kernel import stream


def pair(words):
    return stream.normal_pair(np.array(words, np.uint64), np.float32(1))


def test_normals_pass_moment_tail_and_correlation_checks():
    scores, _ = normals.scores(1e7)
    assert len(scores) > 30
    assert {name: z for name, z in scores.items() if abs(z) > normals.bound(len(scores))} == {}


def test_words_with_no_second_key_are_the_published_splitmix64():
    z = np.uint64(1234567) + np.arange(1, 4, dtype=np.uint64) * stream.GOLDEN
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert stream.words(z, np.uint64(0)).tolist() == expected


def test_polynomials_agree_with_box_muller_in_float64():
    words = np.random.default_rng(0).integers(0, 2**64, 10**5, dtype=np.uint64)
    words[:31] = 2 ** np.arange(31, dtype=np.uint64)  # the far tail
    low, high = (words % 2**32).astype(float), (words >> 32).astype(np.uint32).view(np.int32)
    u = (np.float32(low // 2) + np.float32(0.5)).astype(float) / 2**31
    radius, angle = np.sqrt(-2 * np.log(u)) * (1 - 2 * (low % 2)), high / 2**31 * np.pi / 2
    np.testing.assert_allclose(pair(words), radius * [np.cos(angle), np.sin(angle)], atol=2e-6)


def test_normals_reach_beyond_six_sigma_on_both_sides():
    far = np.sqrt(-2 * np.log(0.5 / 2**31))  # Box and Muller's radius for the smallest uniform
    first, _ = pair([0, 1])
    _, second = pair([2**63, 2**63 + 1])
    np.testing.assert_allclose([*first, *second], [far, -far, -far, far], rtol=1e-6)
    assert min(first[0], -first[1]) > 6.6


@pytest.mark.parametrize("engine", ["numpy", "auto"])
def test_both_engines_turn_the_rarest_word_into_the_farthest_normal(engine):
    x, keys = np.zeros((1, 2), np.float32), np.zeros((1, 2), np.uint64)  # the first word is 0
    get_engine(engine).advance(x, np.zeros(2, np.float32), np.float32(1), keys, range(1))
    np.testing.assert_allclose(x[0], [0, np.sqrt(64 * np.log(2))], rtol=1e-6)


@given(st.integers(0, 2**64 - 1))
def test_every_word_gives_finite_normals(word):
    assert np.all(np.abs(pair([word, word | 0xFFFFFFFF])) < 6.67)


def test_start_uniforms_are_uniform_and_inside_the_interval():
    u = stream.start_uniforms(stream.run_keys(0, 10**4, 0.5, 1.0, range(10)), range(10**4))
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3


def test_stream_version_1_never_changes():
    """Stores mix old and new batches, so other bits need a new stream version."""
    x = sweep.simulate({}, N=101, h=0.125, sigma=0.5, runs=range(3), engine="numpy")
    assert (stream.VERSION, hashlib.sha256(x.tobytes()).hexdigest()[:16]) == (1, "e13a133c69c01986")
