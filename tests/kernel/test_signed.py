"""Signed particles, for data that is not monotone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from experiments import experiment_of
from sweep._engines import get_engine
from sweep._kernel import stream

HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}, 0.05
SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}, 0.01 / np.pi
SAW = {"flux": "u^2/2", "initial": {"u": "x"}, "period": [1, 3]}, 0.05
STAIRS = {"flux": "u^2/2", "initial": {"u": "1 + 2*(x > 0) - 5*(x > 1)"}}, 0.05
PROBLEMS = {"hump": HUMP, "sine": SINE, "saw": SAW, "stairs": STAIRS}
FAST = {"splitting": "strang", "noise": "lattice"}
each_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def experiment(problem, N, h, scheme=(), **measure):
    grid = {"N": N, "h": h, "nu": problem[1]}
    spec = {"runs": 1, "model": problem[0], "grid": grid, "scheme": dict(scheme)}
    return experiment_of(spec | {"measure": {"K": 50} | measure})


def results(one, runs):
    return one.run(range(runs), get_engine("auto"), lambda work: None)


def staircases(one, runs, steps):
    """Each run's sorted x and its levels, in the user's own variables."""
    system = one.system
    [x] = system.evolve(next(system.blocks(range(runs))), [steps], get_engine("auto"), lambda _: 0)
    y, levels = system.staircase.from_left_to_right(x)
    return y + system.problem.shift(steps * one.cell.h), system.problem.to_u(levels)


def plain_run(x, w, normals, h, sigma, level, period, drift):
    """The scheme for f = u²/2 on [−1, 1], continued as straight lines, in O(N²)."""

    def f(u):
        return np.where(abs(u) < 1, u * u / 2, abs(u) - 0.5)

    for z in normals:
        left = level + (w @ x / 2 if period else 0)
        before = (x[:, None] > x) | ((x[:, None] == x) & np.tri(len(x), k=-1, dtype=bool))
        u = left + before @ w
        b = (f(u + w) - f(u)) / w if drift == "average" else np.clip(u + w, -1, 1)
        x = x + h * b + sigma * h**0.5 * z
        x = (x + 1) % 2 - 1 if period else x
        x = np.r_[np.sort(x[w > 0]), np.sort(x[w < 0])]
    return np.sort(x)


@pytest.mark.parametrize("drift", ["average", "pointwise"])
@pytest.mark.parametrize(("N", "rises"), [(2, 1), (7, 4), (40, 20)])
@pytest.mark.parametrize("period", [True, False])
def test_the_scheme_is_that_of_a_plain_implementation(period, N, rises, drift):
    """u₀ = x on (−1, 1) rises by 2. It falls by 2 at the period's end, or by 1 at each end."""
    model = {"flux": "u^2/2", "initial": {"u": "x * (abs(x) < 1)"}}
    one = experiment(
        (model | ({"period": [-1, 1]} if period else {}), 0.1), N, 1 / 4, {"drift": drift}
    )
    falls = np.arange(N - rises) + 0.5
    start = np.where(period | (falls <= (N - rises) / 2), -1.0, 1.0)
    x = np.r_[2 * (np.arange(rises) + 0.5) / rises - 1, start]
    w = np.r_[np.full(rises, 2 / rises), np.full(N - rises, -2 / (N - rises))]
    keys = stream.run_keys(0, *one.cell, [0])
    normals = [stream.normals(keys, N, n, 1.0)[0] for n in range(4)]
    expected = plain_run(x, w, normals, 1 / 4, one.cell.sigma, 0.0, period, drift)
    np.testing.assert_allclose(staircases(one, 1, 4)[0][0], expected, atol=2e-4)


@each_problem
@settings(max_examples=5)
@given(N=st.integers(2, 60), start=st.sampled_from(["optimal", "iid"]))
@pytest.mark.slow
def test_a_staircase_keeps_the_far_states_or_the_mean(problem, N, start):
    x, u = staircases(experiment(problem, N, 1 / 2, {"start": start}), 3, 2)
    if period := problem[0].get("period"):
        ends = np.tile(period, (3, 1))
        mean = (u * np.diff(np.c_[ends[:, 0], x, ends[:, 1]])).sum(axis=1) / 2
        np.testing.assert_allclose(mean, np.mean(period), atol=1e-6)  # 0 for the sine, 2 for x
        np.testing.assert_allclose(u[:, 0], u[:, -1], atol=1e-12)
    else:
        far = [0, 0] if problem is HUMP else [1, -2]
        np.testing.assert_allclose(u[:, [0, -1]], [far] * 3, atol=1e-12)


@each_problem
@pytest.mark.parametrize("N", [3, 50])
@pytest.mark.slow
def test_every_measurement_is_that_of_a_fine_grid(problem, N):
    one = experiment(problem, N, 1 / 4, {"start": "iid"}, times=[0], test_functions={"f": "cos(x)"})
    found, exact = results(one, 2), sweep.reference({"model": problem[0]}, one.cell.sigma)
    low, high = problem[0].get("period", [-6, 6])
    edges, dx = np.linspace(low, high, 120_001, retstep=True)
    x, (offset, top) = edges[1:] - dx / 2, one.system.problem.states
    for time, t in enumerate([0, 1]):
        table = one.tables.by_time[time]
        u = one.system.problem.to_u(table.profile.cdf(x - table.shift))
        np.testing.assert_allclose(u[::997], exact.solution(t, x[::997]), atol=1e-5)
        stairs = list(zip(*staircases(one, 2, 4 * t), strict=True))
        gap = np.array([levels[y.searchsorted(x)] - u for y, levels in stairs])
        close = {"atol": 10 * dx * (top - offset), "rtol": 0}  # the rule's error at the jumps
        np.testing.assert_allclose(found["w1_t"][:, time], abs(gap).sum(axis=1) * dx, **close)
        np.testing.assert_allclose(
            found["l2_squared_t"][:, time], (gap**2).sum(axis=1) * dx, 1e-3, 1e-3
        )
        areas = np.bincount((table.edges + table.shift).searchsorted(x), gap.sum(axis=0) * dx, 256)
        np.testing.assert_allclose(found["cdf_profile_t"][0, time, 0], areas, **close)
        at = table.thresholds + table.shift
        summed = sum(levels[y.searchsorted(at + 1e-12)] - offset for y, levels in stairs)
        np.testing.assert_allclose(
            found["cdf_count_t"][0, time] / N * (top - offset), summed, atol=1e-6
        )
        # By parts, ∫cos d(uᴺ − u) is ∫sin·(uᴺ − u), plus a term from the ends of a period.
        if "period" not in problem[0]:
            bias = gap @ np.sin(x) * dx / (top - offset)
            np.testing.assert_allclose(found["test_bias_t"][:, time, 0], bias, **close)


@pytest.mark.parametrize(
    ("problem", "scheme", "N", "mean", "margin"),
    [
        (HUMP, {}, 100, 0.109, 0.003),
        (HUMP, {}, 1600, 0.0269, 0.0014),
        (HUMP, FAST, 100, 0.0564, 0.0009),
        (HUMP, FAST, 1600, 0.0057, 0.0002),
        (SINE, {}, 100, 0.0701, 0.0015),
        (SINE, {}, 1600, 0.0187, 0.0006),
        (SINE, FAST, 100, 0.0491, 0.0008),
        (SINE, FAST, 1600, 0.0055, 0.0001),
    ],
)
@pytest.mark.slow
def test_the_mean_error_is_that_of_a_separate_prototype(problem, scheme, N, mean, margin):
    w1 = results(experiment(problem, N, 1 / 64, scheme), 100)["w1"]
    assert abs(w1.mean() - mean) < 3.5 * np.hypot(margin / 1.96, w1.std() / 10)


@pytest.mark.parametrize(
    ("problem", "splitting", "known"),
    [
        (HUMP, "euler", [2.057e-2, 5.122e-3, 1.281e-3, 3.203e-4]),
        (HUMP, "strang", [2.524e-3, 1.636e-4, 1.026e-5, 6.41e-7]),
        (SINE, "euler", [6.10e-2, 1.623e-2, 4.139e-3, 1.052e-3]),
        (SINE, "strang", [5.27e-2, 9.88e-3, 1.046e-3, 7.59e-5]),
    ],
)
@pytest.mark.slow
def test_the_error_with_infinite_N_is_that_of_a_separate_prototype(problem, splitting, known):
    spec, sigma = {"model": problem[0], "scheme": {"splitting": splitting}}, (2 * problem[1]) ** 0.5
    found = [sweep.mean_field_error(spec, 1 / steps, sigma) for steps in (4, 16, 64, 256)]
    np.testing.assert_allclose(found, known, rtol=1e-3, atol=4e-8)  # the reference's own error


@each_problem
@pytest.mark.parametrize("scheme", [{"start": "iid"}, FAST], ids=["iid", "fast"])
@pytest.mark.slow
def test_the_control_keeps_the_mean_and_removes_most_of_the_noise(problem, scheme):
    one, engine = experiment(problem, 400, 1 / 8, scheme, control=True), get_engine("auto")
    batches = [one.run(range(n, n + 5), engine, lambda work: None) for n in range(0, 300, 5)]
    plain, controlled = (
        np.array([batch[name][0, 0].cumsum()[15:-15:15] for batch in batches])
        for name in ("cdf_profile", "control")
    )
    control = plain - controlled
    assert (abs(control.mean(axis=0)) < 4.5 * control.std(axis=0) / 60**0.5 + 1e-6).all()
    assert controlled.var(axis=0).sum() < plain.var(axis=0).sum() / (3 if scheme is FAST else 20)


@pytest.mark.parametrize("flux", ["abs(u - 0.3)", "buckley-leverett"])
@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_many_particles_near_the_scheme_with_infinite_N(flux):
    """Both areas are measured from the same reference, so its error cancels."""
    model = {"flux": flux, "initial": {"u": "(x > 0) * (x < 0.5)"}, "period": [-1, 1]}
    found = results(experiment((model, 0.1), 40_000, 1 / 4, {"noise": "lattice"}, control=True), 4)
    area, limit = found["control"][0, :2] / 4
    assert abs(area - limit).sum() < 0.01 * abs(limit).sum()


@each_problem
@pytest.mark.parametrize("noise", ["iid", "lattice"])
@pytest.mark.slow
def test_a_users_euler_step_sees_sorted_runs_and_equals_the_built_in_one(problem, noise):
    def euler(x, drift, h, sigma, normals):
        assert (np.diff(x) >= 0).all()
        return x + h * drift + sigma * h**0.5 * normals()

    ours, theirs = (
        staircases(experiment(problem, 12, 1 / 4, {"noise": noise, "step": step}), 3, 4)
        for step in (None, euler)
    )
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4)


@pytest.mark.parametrize("flux", ["u^2/2", "u^3"])
@pytest.mark.slow
def test_a_wave_that_has_died_out_is_measured_against_its_mean(flux):
    one = experiment((SINE[0] | {"flux": flux}, 10), 10, 1 / 2, control=True)
    x, u = staircases(one, 3, 2)
    widths = np.diff(np.pad(x, ((0, 0), (1, 1)), constant_values=(-1, 1)))
    np.testing.assert_allclose(results(one, 3)["w1"], (abs(u) * widths).sum(axis=1), atol=1e-6)
