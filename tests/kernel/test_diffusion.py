"""Diffusion that depends on the rank, and no diffusion at all."""

import numpy as np
import pytest

import sweep
from experiments import experiment_of
from sweep._engines import get_engine
from sweep._kernel import stream

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

SIGMA, NU = 0.2**0.5, 0.1
# Each has a model, its σ, the exact u at time 1, and a separate prototype's errors in h.
EXACT = {
    "uniform": (
        {"flux": "0", "diffusion": "u * (1 - u)"},
        SIGMA,
        lambda x: np.clip(0.5 + x / (2 * SIGMA * 0.5**0.5), 0, 1),
        {4: 8.4e-3, 16: 2.06e-3, 64: 5.2e-4},
    ),
    "atlas": (
        {"flux": "u * (1 - u)", "diffusion": "u", "initial": {"law": "expon", "scale": NU}},
        SIGMA,
        lambda x: -np.expm1(-np.maximum(x, 0) / NU),
        {4: 6.14e-2, 16: 1.56e-2, 64: 3.93e-3},
    ),
    "barenblatt": (
        {"flux": "0", "diffusion": "2 * u", "initial": {"u": "max(0, 1 - x^2/12)"}},
        2**0.5,
        lambda x: 2 ** (-1 / 3) * np.maximum(0, 1 - x * x / (12 * 2 ** (2 / 3))),
        {4: 7.00e-2, 16: 1.71e-2},
    ),
    # A stationary law has ν d(F) F′ = Λ(F), which the logistic law meets if Λ = d·u(1 − u).
    "positive": (
        {
            "flux": "(1 + 3*u) * u * (1 - u)",
            "diffusion": "1 + 3*u",
            "initial": {"law": "logistic", "scale": NU},
        },
        SIGMA,
        lambda x: 1 / (1 + np.exp(-x / NU)),
        {},
    ),
}
FRONT = {"flux": "buckley-leverett", "initial": {"law": "uniform"}}
X = np.linspace(-6, 6, 600_001) + 1e-9


def experiment(model, N, h, sigma, tables=None, **scheme):
    grid = {"N": N, "h": h, "sigma": sigma}
    return experiment_of({"runs": 1, "model": model, "scheme": scheme, "grid": grid}, tables)


def w1(one, runs):
    return one.run(range(runs), get_engine("auto"), lambda work: None)["w1"]


@pytest.mark.parametrize(("model", "sigma", "exact", "in_h"), EXACT.values(), ids=EXACT)
@pytest.mark.slow
def test_the_reference_and_the_orders_are_those_of_exact_solutions(model, sigma, exact, in_h):
    solved = experiment(model, 2, 1, sigma)
    tables, to_u = solved.tables, solved.system.problem.to_u
    [table] = tables.by_time
    error = np.trapezoid(abs(to_u(table.profile.cdf(X - table.shift)) - exact(X)), X)
    assert error < min(1e-5, 2 * table.reference_error)
    for steps, known in in_h.items():
        found = w1(experiment(model, 100_000, 1 / steps, sigma, tables, noise="lattice"), 1)
        assert found == pytest.approx(known, rel=0.05)
    few, many = (w1(experiment(model, N, 1 / 512, sigma, tables), 100) for N in (64, 1024))
    spread = np.hypot(few.std() / few.mean(), many.std() / many.mean()) / 10 / np.log(16)
    order = np.log(few.mean() / many.mean()) / np.log(16)
    assert order == pytest.approx(0.5, abs=4 * spread + 0.02)  # the 0.02 is for h's floor


@pytest.mark.parametrize("ties", ["ordinal", "max"])
@pytest.mark.parametrize(("drift", "level"), [("average", 0.5), ("pointwise", 1)])
def test_each_rank_has_its_own_volatility(drift, level, ties):
    """d = 1 + u between the states 3 and 1, so its mean over a step is its value at the middle."""
    model = {"flux": "0", "diffusion": "1 + u", "states": [3, 1]}
    found = sweep.simulate({"model": model, "scheme": {"drift": drift, "ties": ties}}, 6, 0.5, 0.7)
    d, keys, x = 4 - 2 * (np.arange(6) + level) / 6, stream.run_keys(0, 6, 0.5, 0.7, [0]), 0
    for n in range(2):
        own = d[-1] if n == 0 and ties == "max" else d
        x = np.sort(x + 0.7 * np.sqrt(0.5 * own) * stream.normals(keys, 6, n, 1.0))
    np.testing.assert_allclose(found, x, atol=1e-5)


@pytest.mark.parametrize("one", ["1", 1, "1.0", lambda u: 1])
def test_a_diffusion_of_1_is_the_sweep_without_it(one):
    spec = {"runs": 1, "grid": {"N": 5, "h": 0.5, "sigma": 1}}
    assert (
        sweep.Spec(**spec, model={"diffusion": one}).model_dump() == sweep.Spec(**spec).model_dump()
    )


@pytest.mark.parametrize("model", [{}, {"initial": {"u": "sin(pi*x)^2"}, "period": [0, 1]}])
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_diffusion_of_4_has_the_errors_of_twice_the_sigma(model):
    scaled = w1(experiment(model | {"diffusion": "4"}, 50, 1 / 4, 0.2), 400)
    doubled = w1(experiment(model, 50, 1 / 4, 0.4), 400)
    assert abs(scaled.mean() - doubled.mean()) < 4 * np.hypot(scaled.std(), doubled.std()) / 20


@pytest.mark.parametrize("initial", ["dirac", {"u": "exp(-x^2)"}])
def test_a_users_step_gets_each_particles_sigma(initial):
    def euler(x, drift, h, sigma, normals):
        return x + h * drift + sigma * h**0.5 * normals()

    model = {"initial": initial, "diffusion": lambda u: u * u}
    ours, theirs = (
        sweep.simulate({"model": model, "scheme": {"step": s}}, 9, 0.25, 1) for s in (None, euler)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("d", "cause"),
    [
        ("u - 2.5", "negative at u = 2"),
        ("2.5 - u", "negative at u = 3"),
        ("1 / (u - 2)", "unbounded near u = 2"),
        ("-log(3 - u)", "unbounded near u = 3"),
        ("abs(u - 2.3)^-0.5", "unbounded near u = 2.3"),
        (lambda u: 1 / (u - 2), "not finite at u = 2"),
        ("sqrt(2.5 - u)", "undefined at u = 2.5"),
        ("0", "set grid.sigma = 0"),
    ],
)
def test_a_diffusion_that_cannot_be_used_is_refused_with_the_place(d, cause):
    with pytest.raises(sweep.InputError, match=f"diffusion.*{cause}"):
        sweep.reference({"model": {"flux": "u", "states": [2, 3], "diffusion": d}}, 1)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        ({}, lambda x: x > 0.5),
        ({"flux": "u^2/2", "states": [-1, 2]}, lambda x: x.clip(-1, 2)),
        ({"flux": "abs(u - 0.3)"}, lambda x: 0.3 * (x > -1) + 0.7 * (x > 1)),
        ({"flux": "u", "initial": {"atoms": [0, 2]}}, lambda x: 0.5 * (x > 1) + 0.5 * (x > 3)),
    ],
)
def test_without_viscosity_the_reference_is_the_entropy_solution(model, exact):
    found = sweep.reference({"model": model}, 0).solution(1, X)
    assert np.trapezoid(abs(found - exact(X)), X) < 1e-8


@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_the_inviscid_front_has_a_prototypes_values_and_is_the_limit_of_viscous_ones():
    inviscid, viscous = (sweep.reference({"model": FRONT}, sigma) for sigma in (0, 1e-3))
    np.testing.assert_allclose(
        inviscid.quantile(1, [0.1, 0.3, 0.9]), [0.3677, 1.5485, 1.8677], atol=5e-5
    )
    assert np.trapezoid(abs(inviscid.cdf(1, X) - viscous.cdf(1, X)), X) < 1e-4
    for steps, known in {4: 0.0689, 16: 0.0138, 64: 0.0035}.items():
        first, second = w1(experiment(FRONT, 4096, 1 / steps, 0), 2)
        assert first == second == pytest.approx(known, abs=5e-5)
        assert w1(experiment(FRONT, 4096, 1 / steps, 1e-3), 1) == pytest.approx(first, abs=5e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_a_periodic_wave_with_a_diffusion_follows_explicit_differences():
    model = {"flux": "u^2/2", "diffusion": "2 + u", "initial": {"u": "sin(pi*x)"}, "period": [0, 2]}
    x, dx, dt = np.arange(400) / 200, 1 / 200, 1 / 20_000
    u = np.sin(np.pi * x)
    for _ in range(20_000):
        f, D = u * u / 2, 2 * u + u * u / 2
        carried = (np.roll(f, -1) - np.roll(f, 1)) / (2 * dx)
        u = u + dt * (0.05 * (np.roll(D, -1) - 2 * D + np.roll(D, 1)) / dx**2 - carried)
    one = experiment(model, 20_000, 1 / 256, 0.1**0.5, noise="lattice")
    found = one.system.problem.to_u(one.tables.by_time[0].profile.cdf(x - 1))
    assert abs(found - u).sum() * dx < 1e-4
    assert w1(one, 1) < 0.005
