"""Each engine's step for particles of two signs against the plain one, bit for bit."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sweep._engines import get_engine
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.lattice import Lattice, lattice_normals
from sweep._kernel.particles import ParticleSystem
from sweep._kernel.signs import LevelTable, Sign, Staircase
from sweep._model.domain import Interval, Line, Period
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.schema import Spec, variants
from sweep._spec.variant import cells

pytestmark = pytest.mark.slow  # the first use of each precision compiles it

HUMP = {"flux": "u^3/3", "initial": {"u": "exp(-4*x^2)"}}
SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}


def crowd(rises, falls, runs, places, period, dtype, functions=1):
    """A staircase, tables and unsorted positions, which tie and meet the period's ends."""
    N = rises + falls
    signs = Sign(slice(0, rises), None, 1.3), Sign(slice(rises, N), None, -1.1)
    waves = [
        [lambda u, k=k, s=s: np.sin((5 + k) * u + s.height) for k in range(functions)]
        for s in signs
    ]
    tables = [LevelTable.of(own, sign.height) for own, sign in zip(waves, signs, strict=True)]
    x = np.random.default_rng(N).integers(-2 * places, 2 * places + 1, (runs, N)) / (2 * places)
    domain = Period(period) if period else Line()
    return Staircase(signs, domain, 0.4), tables, (x * (period or 1)).astype(dtype)


sizes = st.just(1) | st.integers(1, 40) | st.integers(40, 1500)
crowds = st.builds(
    crowd,
    sizes,
    sizes,
    st.sampled_from([1, 3, 37]),
    st.sampled_from([1, 5, 10**6]),
    st.sampled_from([0.0, 2.0, 0.7]),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([1, 2]),  # the second function is a volatility
)


@pytest.mark.parametrize("name", ["numpy", "numba"])
@given(crowds)
@example(crowd(1, 1, 37, 1, 0.7, np.float32))
@example(crowd(17, 8, 1, 1, 0.0, np.float32))  # a tie spans two vectors
def test_an_engine_arranges_particles_and_reads_their_levels_as_the_kernel_does(name, case):
    pytest.importorskip(name)
    (staircase, tables, x), engine = case, get_engine(name)
    found, x = engine.arranged(staircase, x.copy()), staircase.arranged(x.copy())
    np.testing.assert_array_equal(found, x, strict=True)
    for dtype in x.dtype, np.float64:
        found = engine.read(staircase, x, tables, 0.3, dtype)
        np.testing.assert_array_equal(found, staircase.read(x, tables, 0.3, dtype), strict=True)


@pytest.mark.parametrize("name", ["numpy", "numba"])
@given(crowds, st.sampled_from([0, 0.01, 3]))
@example(crowd(1, 1, 37, 1, 0.7, np.float32), 0)
@example(crowd(128, 128, 37, 5, 2.0, np.float64), 0.01)
@example(crowd(60, 41, 37, 5, 2.0, np.float32, 2), 0.01)
@example(crowd(300, 201, 3, 1, 0.0, np.float64, 2), 0.01)
@example(crowd(700, 601, 3, 1, 2.0, np.float64), 0)
@example(crowd(100, 1, 37, 5, 0.0, np.float32), 0.01)
def test_an_engines_steps_from_tied_positions_equal_plain_ones(name, case, scale):
    pytest.importorskip(name)
    staircase, tables, x = case
    x = staircase.arranged(x.copy())
    keys, found = stream.run_keys(0, 1, 1.0, 1.0, range(len(x))), x.copy()
    advance = get_engine(name).advance_signed
    advance(staircase, found, tables, 0.1, np.float32(scale), keys, range(2, 5))
    for n in range(2, 5):
        displacement, *factor = staircase.read(x, tables, 0.1, x.dtype)
        x += displacement + stream.normals(keys, x.shape[1], n, scale) * (
            factor[0] if factor else 1
        )
        staircase.arranged(x)
    np.testing.assert_array_equal(found, x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", ["zero", "least", "small", "large", "greatest"])
def test_numpy_reads_positions_of_any_size_in_the_kernels_order(size, dtype):
    """Zeros of both signs tie, and neighbouring floats do not."""
    limits = np.finfo(dtype)
    sizes = {
        "zero": 0,
        "least": limits.smallest_subnormal,
        "small": limits.smallest_normal * 2.0**31,
        "large": 2.0**32 - 512,
        "greatest": limits.max / 2,
    }
    value = dtype(sizes[size])
    values = np.array([value, np.nextafter(value, limits.max) if value else 0, 0, 1], dtype)
    staircase, tables, x = crowd(30, 21, 3, 1, 0.0, dtype)
    x = staircase.arranged(np.random.default_rng(0).choice(np.r_[values, -values], x.shape))

    found = get_engine("numpy").read(staircase, x, tables, 0.3, dtype)
    np.testing.assert_array_equal(found, staircase.read(x, tables, 0.3, dtype), strict=True)


@pytest.mark.parametrize("scale", [0, 3])
@pytest.mark.parametrize(("rises", "falls", "runs"), [(700, 601, 37), (40001, 33000, 2)])
def test_numpy_steps_in_pieces_between_walls_equal_plain_ones(rises, falls, runs, scale):
    on_line, tables, x = crowd(rises, falls, runs, 5, 0.0, np.float32)
    staircase = Staircase(on_line.signs, Interval(0.7, (0.4, 0.6)), 0.4)
    x = staircase.arranged(x)
    keys = stream.run_keys(0, 1, 1.0, 1.0, range(runs))
    lattice = Lattice(stream.GOLDEN, cut=rises)

    found = x.copy()
    advance = get_engine("numpy").advance_signed
    advance(staircase, found, tables, 0.1, np.float32(scale), keys, range(3), lattice)
    for n in range(3):
        [displacement] = staircase.read(x, tables, 0.1, x.dtype)
        x += displacement + lattice_normals(keys, x.shape[1], n, scale, lattice)
        staircase.arranged(x)
    np.testing.assert_array_equal(found, x)


@pytest.mark.parametrize("model", [HUMP, SINE], ids=["hump", "sine"])
@pytest.mark.parametrize(
    ("diffusion", "scheme", "N", "sigma", "dtype"),
    [
        ("1", {}, 2, 0.5, np.float32),
        ("1", {"splitting": "strang"}, 101, 0.5, np.float32),
        ("1", {"drift": "pointwise"}, 100, 1e-5, np.float64),
        ("1", {"noise": "lattice"}, 1301, 0.5, np.float32),
        ("0.5 + u^2", {"noise": "lattice"}, 102, 0.5, np.float32),
        ("1", {"splitting": "strang"}, 70001, 1e-5, np.float64),
        ("0.5 + u^2", {}, 101, 0.5, np.float32),
        ("0.5 + u^2", {"drift": "pointwise"}, 100, 1e-5, np.float64),
        ("0.5 + u^2", {}, 1301, 0.5, np.float32),
    ],
)
def test_signed_runs_and_their_displacements_have_the_plain_bits(
    engine, model, diffusion, scheme, N, sigma, dtype
):
    model, grid = model | {"diffusion": diffusion}, {"N": N, "h": 0.25, "sigma": sigma}
    [variant] = variants(Spec(runs=1, model=model, scheme=scheme, grid=grid))
    system = ParticleSystem(
        Problem.of(variant.model, CURRENT), variant.scheme, cells(variant)[0], 0
    )
    assert system.dtype == dtype

    def results(engine):
        keys, seen = next(system.blocks(range(40))), []
        watchers = None, lambda n, move, x, displacement: seen.append(displacement.copy())
        for watcher in watchers:
            seen += [x.copy() for x in system.evolve(keys, [1, 4], engine, lambda _: None, watcher)]
        return seen

    np.testing.assert_equal(results(engine), results(Engine()))
