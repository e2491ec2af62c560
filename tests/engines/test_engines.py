"""Each engine against the kernel's plain functions, bit for bit."""

import numpy as np
import pytest

from support import experiment
from sweep._kernel import stream
from sweep._kernel.engine import Engine
from sweep._kernel.lattice import Lattice, generator, lattice_normals

pytestmark = pytest.mark.usefixtures("rough_references")


def check_against_the_plain_kernel(engine, one, runs):
    def results(engine):
        keys, stops = next(one.system.blocks(runs)), [one.system.steps]
        [x] = one.system.evolve(keys, stops, engine, lambda work: None)
        return one.run(runs, engine, lambda work: None) | {"positions": x}

    np.testing.assert_equal(results(engine), results(Engine()))


def check_positions(engine, system, runs):
    keys = next(system.blocks(range(runs)))
    found, expected = (
        list(system.evolve(keys, [system.steps], one, lambda work: None))
        for one in (engine, Engine())
    )
    np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("N", [1, 2, 17, 64, 65, 257, 3201, 32769, 70001, 131073])
@pytest.mark.parametrize(("sigma", "dtype"), [(0.5, np.float32), (1e-5, np.float64)])
def test_an_engine_gives_the_plain_kernels_bits(engine, N, sigma, dtype):
    one = experiment({}, N=N, h=0.25, sigma=sigma)
    assert one.system.dtype == dtype
    check_against_the_plain_kernel(engine, one, range(3))


@pytest.mark.parametrize("N", [1, 2, 3, 33, 100, 255, 256, 701])
@pytest.mark.parametrize("sigma", [0.5, 1e-5])
def test_many_short_runs_give_the_plain_kernels_bits(engine, N, sigma):
    one = experiment({"scheme": {"ties": "max"}}, N=N, h=0.25, sigma=sigma)
    check_against_the_plain_kernel(engine, one, range(70))


@pytest.mark.slow
@pytest.mark.parametrize(("N", "runs"), [(1, 70), (101, 70), (65, 3), (3201, 3), (70001, 1)])
@pytest.mark.parametrize(("scheme", "sigma"), [({}, 0.5), ({"ties": "max"}, 1e-5)])
def test_a_diffusion_gives_the_plain_kernels_bits(engine, N, runs, scheme, sigma):
    spec = {"model": {"diffusion": "0.5 + u^2"}, "scheme": scheme}
    check_positions(engine, experiment(spec, N=N, h=0.25, sigma=sigma).system, runs)


@pytest.mark.slow
@pytest.mark.parametrize(("N", "runs"), [(100, 40), (20001, 1)])
@pytest.mark.parametrize("flux", ["u", "u^2/2", "-u^2/2", "abs(u - 0.5)"])
def test_tied_particles_with_no_noise_give_the_plain_kernels_bits(engine, N, runs, flux):
    one = experiment({"model": {"flux": flux}}, N=N, h=0.125, sigma=0)
    check_positions(engine, one.system, runs)


@pytest.mark.slow
@pytest.mark.parametrize(("N", "runs"), [(1, 70), (101, 70), (65, 3), (3201, 3), (70001, 1)])
@pytest.mark.parametrize(
    ("model", "scheme", "sigma"),
    [
        ({}, {"splitting": "strang"}, 0.5),
        ({}, {"ties": "max"}, 1e-5),
        ({"diffusion": "0.5 + u^2"}, {}, 0.5),
    ],
)
def test_lattice_noise_gives_the_plain_kernels_bits(engine, N, runs, model, scheme, sigma):
    spec = {"model": model, "scheme": scheme | {"noise": "lattice"}}
    check_positions(engine, experiment(spec, N=N, h=0.25, sigma=sigma).system, runs)


@pytest.mark.parametrize(("N", "cut", "draw"), [(1, 1, 0), (63, 1, 1), (200, 129, 2)])
def test_an_engine_draws_the_plain_kernels_lattices(engine, N, cut, draw):
    arguments = stream.run_keys(3, N, 0.5, 1.0, range(4)), N, 7, 0.3, Lattice(generator(draw), cut)
    np.testing.assert_array_equal(engine.lattice_normals(*arguments), lattice_normals(*arguments))


@pytest.mark.parametrize("N", [1, 63, 200])
def test_an_engine_draws_the_plain_kernels_normals(engine, N):
    keys = stream.run_keys(3, N, 0.5, 1.0, range(4))
    np.testing.assert_array_equal(engine.normals(keys, N, 7, 0.3), stream.normals(keys, N, 7, 0.3))
