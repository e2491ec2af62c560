"""The control variate for the weak error."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import control as benchmark
import sweep
from support import MEAN_FIELD, assert_same, interrupted, own_client, small
from sweep._kernel.measuring import grid

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
ON = {"K": 50, "control": True}
EVERYTHING = small(
    N=[5, 300],
    h=0.25,
    model={"initial": {"atoms": [0, 1]}},
    scheme={"start": "iid", "ties": "max", "drift": "pointwise"},
    measure=ON | {"times": [0, 0.5], "test_functions": {"mean": "x"}, "chaos": True},
)


def cells_of(low, dx, count, cuts, variations, periodic=False):
    return grid.Cells(low, dx, count, periodic, 0.25, np.array(cuts), np.array(variations))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("N", "rows"), [(2, 1), (63, 2), (401, 1), (100000, 2)])
def test_the_cell_means_are_the_mean_staircases_in_either_engine(engine, N, rows, periodic, dtype):
    rng = np.random.default_rng(N)
    x = np.sort(2 * rng.standard_normal((2, N))).astype(dtype)
    moves = (rng.random((rows, N)) / 100).astype(dtype)
    rises = 2 * N // 3
    cells = cells_of(-2.0, 0.25, 16, [0, rises, N], [1.0, -0.5], periodic)
    means = grid.cell_means(cells, x, moves)
    np.testing.assert_array_equal(engine.cell_means(cells, x, moves), means)

    heights = np.where(np.arange(N) < rises, 1 / rises, -0.5 / (N - rises))
    right_edges = -2 + 0.25 * np.arange(1, 16)
    for row, y in zip(means, (x.astype(float), x.astype(float) + moves), strict=True):
        inside = (y + 2) % 4 - 2 if periodic else y
        ramps = np.clip((right_edges[:, None, None] - inside) / 0.25, 0, 1)
        np.testing.assert_allclose(row[:-1], 0.25 + (ramps @ heights).mean(axis=1), atol=1e-6)


def test_millions_of_particles_in_one_cell_do_not_overflow_its_count(engine):
    x = np.full((1, 5 * 2**20), 0.96875, np.float32)
    cells = cells_of(0.0, 1.0, 3, [0, x.size], [1.0])
    means = engine.cell_means(cells, x, x)
    np.testing.assert_array_equal(means - cells.level, [[0.03125, 1, 1], [0, 0.0625, 1]])


@pytest.mark.parametrize("whole_move", [0, 3, -7, 45])
def test_transport_on_a_period_comes_round_in_either_engine(engine, whole_move):
    rng = np.random.default_rng(0)
    mass = rng.standard_normal(20)
    moves = np.full(20, whole_move, np.float32)
    moved = engine.transport_on_period(mass, moves)
    np.testing.assert_array_equal(moved, np.roll(mass, whole_move))

    moves += rng.uniform(-8, 8, 20)
    moved = engine.transport_on_period(mass, moves)
    np.testing.assert_array_equal(moved, grid.transport_on_period(mass, moves))
    assert moved.sum() == pytest.approx(mass.sum())


@given(st.integers(0, 99))
def test_transport_keeps_three_moments_in_either_engine(engine, seed):
    rng = np.random.default_rng(seed)
    mass, moves = rng.standard_normal(20), rng.uniform(-8, 8, 20).astype(np.float32)
    moved, to = grid.transport(mass, moves, 10, 40), np.arange(10.0, 30) + moves
    np.testing.assert_array_equal(engine.transport(mass, moves, 10, 40), moved)
    for power in range(3):
        assert moved @ np.arange(40) ** power == pytest.approx(mass @ to**power)


@pytest.mark.slow
def test_the_control_changes_no_other_variable_and_no_estimate_of_the_papers(run):
    ds = run(EVERYTHING)
    plain = run(EVERYTHING | {"measure": EVERYTHING["measure"] | {"control": False}}, "plain")
    assert set(ds) - set(plain) == {"control", "control_t"}
    xr.testing.assert_equal(ds[list(plain)], plain)
    names = ["weak_error", "weak_precision", "weak_error_t", "strong_error"]
    xr.testing.assert_equal(sweep.errors(ds)[names], sweep.errors(plain)[names])
    assert "control" not in plain.attrs["spec"]
    with pytest.raises(sweep.InputError, match="control = True differs from the store's default"):
        run(EVERYTHING, "plain")


@pytest.mark.slow
def test_the_control_depends_on_neither_engine_nor_workers_nor_interruptions(run, client, tmp_path):
    interrupted(EVERYTHING, tmp_path / "cut", client)
    [solved] = (tmp_path / "cut").glob("_sweep/tables/control-*")  # one for both values of N
    solved.write_bytes(b"rot")
    with own_client() as one:
        resumed = sweep.resume(tmp_path / "cut", one, "numpy", progress=False)
    assert_same(resumed, run(EVERYTHING))


@pytest.mark.slow
def test_the_parts_due_to_h_and_to_N_have_their_known_values(run):
    """N times the second is about 0.15 at h = 1/4 and 0.19 at 1/16, from a separate prototype."""
    ds = run(small(N=[100, 400, 1600], h=[1 / 4, 1 / 16], runs=400, batch_size=20, measure=ON))
    found = sweep.errors(ds).squeeze()
    assert abs(found.weak_h_error - [MEAN_FIELD[16], MEAN_FIELD[4]]).max() < 1e-6
    assert (
        abs(found.N * found.weak_N_error - [0.19, 0.15])
        < 0.01 + 2 * found.N * found.weak_N_precision
    ).all()
    assert (found.weak_N_precision < 0.15 * found.weak_N_error).all()
    assert benchmark.variance_ratio(ds.isel(N=[2], h=[0])) > 1600
    fit = sweep.rates(found, "weak_N")
    assert (
        (fit.order_low > 0.8) & (fit.order_low < 1) & (fit.order_high > 1) & (fit.order_high < 1.2)
    ).all()
    assert "the floor of 0.0082 that h sets" in sweep.rates(found, "w1").note.sel(h=1 / 16).item()
    assert (
        sweep.plot.errors(found, "weak_N").lines[0].get_ydata().tolist()
        == found.weak_N_error.sel(h=1 / 16).values.tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize("problem", benchmark.PROBLEMS)
def test_the_controlled_estimate_agrees_with_brute_force(client, problem):
    ds = benchmark.brute_force(problem, 40000, client)
    assert benchmark.largest_z(ds) < stats.t.isf(0.0005 / 32, 39)
    assert benchmark.variance_ratio(ds) > 1


@pytest.mark.slow
@pytest.mark.parametrize("case", benchmark.EXACT)
def test_the_controlled_intervals_cover_the_exact_answers(client, case):
    assert min(benchmark.covered(case, 20, client).values()) >= stats.binom.ppf(0.001, 20, 0.95)


@pytest.mark.slow
def test_at_an_earlier_time_the_control_estimates_a_sweep_that_ends_there(run):
    spec = EVERYTHING | {"runs": 400, "batch_size": 20}
    timed = sweep.errors(run(spec | {"measure": ON | {"times": [0, 0.5]}}))
    ended = sweep.errors(run(spec | {"model": spec["model"] | {"T": 0.5}, "measure": ON}, "half"))
    for name in "weak_binned", "weak_h_error", "weak_N_error":
        np.testing.assert_allclose(timed[f"{name}_t"].sel(t=0.5), ended[name], atol=1e-5)
        assert (timed[f"{name}_t"].sel(t=0) == 0).all()  # an iid start has no bias


@pytest.mark.slow
def test_a_target_can_be_the_part_due_to_N(run):
    target = {"precision": 0.1, "max_runs": 2000, "error": "weak_N"}
    spec = small(N=50, h=0.25, runs=20, batch_size=5, target=target)
    found = sweep.errors(run(spec | {"measure": ON}))
    assert 20 < found.runs < 2000
    assert found.weak_N_precision <= 0.1 * found.weak_N_error
    with pytest.raises(sweep.InputError, match="needs control = true"):
        run(spec)


@pytest.mark.slow
def test_where_the_control_cannot_help_the_user_is_told_before_the_sweep(run, tmp_path):
    for change in {"sigma2": 1e-10}, {"h": 1e-5}:
        with pytest.raises(sweep.InputError, match=r"measure.control: .* The limits are 131,072"):
            run(small(measure=ON, **change))
    assert not (tmp_path / "store").exists()
    # This is Student's law with two degrees of freedom, which has a mass of 10⁻⁷ beyond 2,200.
    model = {"flux": "linear", "initial": {"cdf": "(1 + x / sqrt(2 + x^2)) / 2"}}
    spec = small(N=20, h=0.5, runs=200, batch_size=10, model=model, scheme={"start": "iid"})
    with pytest.warns(sweep.SweepWarning, match="cannot cover the initial law's tails"):
        assert sweep.errors(run(spec | {"measure": ON})).weak_low == 0
