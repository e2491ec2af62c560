"""The random stream: every number is a pure function of a run's key and a counter.

Bits come from the SplitMix64 finaliser (Steele, Lea and Flood, 2014; constants by Stafford) with a
second key added between its rounds, so that two runs never walk the same sequence. Normals come
from Box-Muller, with polynomials in place of log and sin. Only integer operations and correctly
rounded + - * / sqrt appear, so every machine gives the same bits.

`words`, `normal_pair` and `normal_quantile` are written once for both engines: they take NumPy
arrays, or the symbolic vectors from which the Numba engine emits machine code. Start at `normals`.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sweep._arrays import Array, FloatArray

VERSION = 1  # Stores record it. Any change to the numbers below needs a new one.

Lanes = Any  # a NumPy array, or one of the Numba engine's vectors

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ (√5 − 1)/2, by which SplitMix64 advances its state
_START_COUNTER = np.uint64(2**63)  # Initial positions draw from counters that no step reaches.
_GRID_PARTICLE = 2**62  # The control's grid draws as the start of a particle that no run has.

# Constants are 0-d arrays, which NumPy takes in half the time of its scalars.
_u64 = partial(np.array, dtype=np.uint64)
_u32 = partial(np.array, dtype=np.uint32)
_i32 = partial(np.array, dtype=np.int32)
_f32 = partial(np.array, dtype=np.float32)

# Stafford's constants for the finaliser.
_SHIFTS = _u64(30), _u64(27), _u64(31)
_MIXERS = _u64(0xBF58476D1CE4E5B9), _u64(0x94D049BB133111EB)

# Shifts and masks that take a word or a float32 apart.
_HALF_WORD = _u64(32)
_ONE_BIT = _u32(1)
_SIGN_BIT = _u32(31)
_SIGN_SHIFT = _i32(31)
_SPARE_BITS = _u32(12)  # A uniform uses 52 of a word's 64 bits.
_EXPONENT_BITS = _i32(-(2**23))
_TOP_BITS = _i32(0x4F3504F2)  # These are the bits of the float just under 2³¹ √2.

_ONE = _f32(1)
_HALF = _f32(0.5)
_UNIT = _f32(2.0**-31)
_FINE_UNIT = _f32(2.0**-20)
_SCALED_ONE = _f32(2.0**31)
_LOG_256 = _f32(8 * math.log(2) / 2**23)

# Each polynomial's coefficients begin with the highest power.
# This is -16 atanh(s) / s, in powers of s².
_LOG = [_f32(-16 / n) for n in (7, 5, 3, 1)]
# This is sin(πa/4) / a on [-1, 1], in powers of a², to 3e-9.
_SINE = [_f32(c) for c in (-3.59543993e-05, 0.00249000696, -0.0807454348, 0.785398161)]
# −Φ⁻¹(p) / w is the ratio of these polynomials in w = −8 log 2p, to 8e-8 of itself for p from 2⁻⁵³
# to 1/2. They are a minimax fit by Lawson's iteration. No term is negative, so no digits cancel.
_ABOVE = [_f32(c) for c in (48.2175042, 52198.6034, 10079782.1, 524128335, 8381763080, 37285367100)]
_BELOW = [
    _f32(c) for c in (1, 4152.86132, 1786302.89, 184877575, 6026065710, 68375942800, 237995369000)
]


def run_keys(seed: int, N: int, h: float, sigma: float, runs: Sequence[int]) -> Array:
    """A 128-bit key for each run, as a (runs, 2) array."""
    cell = f"{seed} {N} {h.hex()} {sigma.hex()}"
    digests = []
    for run in runs:
        name = f"{cell} {run}".encode()
        digests.append(hashlib.blake2b(name, digest_size=16).digest())
    halves = np.frombuffer(b"".join(digests), "<u8")
    return halves.astype(np.uint64).reshape(-1, 2)


def normals(keys: Array, N: int, step: int, scale: float) -> Array:
    """The (runs, N) independent N(0, scale²) increments of one step, in the order of the ranks."""
    word_count = (N + 1) // 2
    counters = first_counter(step, N) + np.arange(word_count, dtype=np.uint64)
    pairs = normal_pair(step_words(keys, counters), np.float32(scale))
    interleaved = np.stack(pairs, axis=-1).reshape(len(keys), -1)
    return interleaved[:, :N]


def step_words(keys: Array, counters: Array) -> Array:
    """64 random bits for each run and each counter."""
    return words(keys[:, :1] + counters * GOLDEN, keys[:, 1:])


def substream(keys: Array, number: int) -> Array:
    """Keys of a further independent stream of the same runs. Number 0 is the runs' own."""
    return keys + np.array([0, number], np.uint64) * GOLDEN


def uniforms(bits: Array) -> FloatArray:
    """One uniform from each word of 64 bits. They lie strictly between 0 and 1."""
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def words(z: Lanes, second_key: Lanes) -> Lanes:
    """64 random bits from z = first key + counter * GOLDEN."""
    z = (z ^ (z >> _SHIFTS[0])) * _MIXERS[0] + second_key
    z = (z ^ (z >> _SHIFTS[1])) * _MIXERS[1]
    return z ^ (z >> _SHIFTS[2])


def normal_pair(word: Lanes, scale: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent float32 N(0, scale²) numbers from each word. They reach 6.66 scale."""
    low, high = _halves(word)

    # The low half gives the radius, which is twice Box and Muller's. Its last bit is a random sign,
    # which turns the half circle below into a whole one.
    k = _to_float(low >> _ONE_BIT)
    radius = np.sqrt(_minus_8_log(k + _HALF)) * scale
    radius = _negated_if_odd(radius, low)

    # The high half gives the angle. This is the sine of half of it, which lies in [-π/4, π/4].
    sine = _odd_polynomial(_SINE, _to_float(high) * _UNIT)
    square = sine * sine
    second = sine * np.sqrt(_ONE - square) * radius
    first = radius * (_HALF - square)
    return first, second


def normal_quantile(word: Lanes) -> Lanes:
    """Φ⁻¹ of the `uniforms` of these words, in float32. The word ~w gives exactly minus w's."""
    low, high = _halves(word)

    # `upper` is all ones for a uniform above 1/2. Flipping every bit of such a word gives the mass
    # p of the nearer tail, with all its digits.
    upper = (high.view(np.int32) >> _SIGN_SHIFT).view(np.uint32)
    whole = _to_float(high ^ upper)
    fraction = _to_float((low ^ upper) >> _SPARE_BITS)

    w = _minus_8_log(whole + (fraction + _HALF) * _FINE_UNIT)
    z = _polynomial(_ABOVE, w) / _polynomial(_BELOW, w) * w
    return _negated_if_odd(z, upper ^ _ONE_BIT)


def _halves(word: Lanes) -> tuple[Lanes, Lanes]:
    """The low and the high 32 bits of each word."""
    return word.astype(np.uint32), (word >> _HALF_WORD).astype(np.uint32)


def _to_float(bits: Lanes) -> Lanes:
    """32 bits, read as a signed integer and rounded to float32."""
    return bits.view(np.int32).astype(np.float32)


def _negated_if_odd(value: Lanes, bits: Lanes) -> Lanes:
    """Each float32 value, with its sign flipped where the last of these 32 bits is set."""
    return (value.view(np.uint32) ^ (bits << _SIGN_BIT)).view(np.float32)


def _minus_8_log(scaled: Lanes) -> Lanes:
    """-8 log u for u = scaled / 2³¹, from u = m 2⁻ᵉ with m within √2 of 1."""
    bits = scaled.view(np.int32)
    e = (_TOP_BITS - bits) & _EXPONENT_BITS  # times 2²³, where a float keeps its exponent
    m = (bits + e).view(np.float32)  # times 2³¹, which cancels in s
    s = (m - _SCALED_ONE) / (m + _SCALED_ONE)
    return _odd_polynomial(_LOG, s) + e.astype(np.float32) * _LOG_256


def _odd_polynomial(coefficients: Sequence[Array], x: Lanes) -> Lanes:
    """x times the polynomial in x² that has these coefficients."""
    return _polynomial(coefficients, x * x) * x


def _polynomial(coefficients: Sequence[Array], x: Lanes) -> Lanes:
    """The polynomial's value, by Horner's rule."""
    total = x * coefficients[0]
    for c in coefficients[1:-1]:
        total = (total + c) * x
    return total + coefficients[-1]


def first_counter(step: int, N: int) -> int:
    """The counter of the word whose two normals move the particles of rank 1 and 2 at this step."""
    return step * ((N + 1) // 2)


def start_uniforms(keys: Array, particles: range) -> FloatArray:
    """(runs, particles) uniforms strictly inside (0, 1), for an iid start."""
    counters = np.arange(particles.start, particles.stop, dtype=np.uint64) + _START_COUNTER
    return uniforms(step_words(keys, counters))


def grid_offset(key: Array) -> float:
    """A uniform in (−1/2, 1/2) for the control variate, from a counter that no particle uses."""
    uniform = start_uniforms(key[None], range(_GRID_PARTICLE, _GRID_PARTICLE + 1))
    return float(uniform[0, 0]) - 0.5
