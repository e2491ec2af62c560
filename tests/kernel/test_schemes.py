"""Strang's splitting, alone and with lattice noise."""

import numpy as np
import pytest
from scipy import stats

import control as control_benchmark
import sweep
from support import small
from sweep._kernel import stream

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
STRANG, LATTICE = {"splitting": "strang"}, {"noise": "lattice"}
WAVE = {"flux": "cubic", "initial": {"cdf": "(1 + exp(-20*x))^(-1/2)"}}


@pytest.mark.parametrize(
    ("model", "known"), [({}, [2.542e-3, 1.444e-4, 6.8e-6]), (WAVE, [4.518e-2, 4.182e-3, 2.894e-4])]
)
def test_strang_with_infinite_N_has_the_values_of_a_separate_prototype(model, known):
    spec = {"model": model, "scheme": STRANG}
    found = [sweep.mean_field_error(spec, 1 / n, 0.2**0.5) for n in (4, 16, 64)]
    np.testing.assert_allclose(found, known, rtol=0.02)


@pytest.mark.parametrize("N", [1, 7, 300])
def test_strang_is_half_the_noise_then_the_drift_then_the_other_half(N):
    keys, x, b = stream.run_keys(0, N, 0.25, 0.5, [0]), np.zeros(N), 1 - (np.arange(N) + 0.5) / N
    for move, (drift, variance) in enumerate([(0, 0.5), (b, 1), (b, 1), (b, 1), (b, 0.5)]):
        x = np.sort(x + 0.25 * drift + 0.25 * variance**0.5 * stream.normals(keys, N, move, 1)[0])
    np.testing.assert_allclose(sweep.simulate({"scheme": STRANG}, N, 0.25, 0.5)[0], x, atol=1e-6)


@pytest.mark.parametrize("scheme", [STRANG, LATTICE, STRANG | LATTICE], ids=str)
def test_engines_agree_and_a_run_does_not_depend_on_its_company(scheme):
    for N in 9, 700:
        together = sweep.simulate({"scheme": scheme}, N, 0.25, 0.5, range(40), "auto")
        alone = sweep.simulate({"scheme": scheme}, N, 0.25, 0.5, [39, 3], "numpy")
        np.testing.assert_array_equal(alone, together[[39, 3]])


@pytest.mark.slow
def test_under_strang_earlier_times_equal_sweeps_that_end_there_and_change_no_run(run):
    spec, measure = small(scheme=STRANG, h=0.25), {"K": 50, "control": True}
    timed = run(spec | {"measure": measure | {"times": [0.25, 0.5]}})
    for T in 0.25, 1:
        ended = run(spec | {"model": {"T": T}, "measure": measure}, f"until {T}")
        np.testing.assert_allclose(timed.w1_t.sel(t=T), ended.w1, rtol=1e-9)
        a, b = sweep.errors(timed).sel(t=T), sweep.errors(ended)
        # The control's grid depends on T, which moves the estimate by a small part of its noise.
        assert (abs(a.weak_N_error_t - b.weak_N_error) < 0.1 * b.weak_N_precision).all()
        np.testing.assert_allclose(a.weak_h_error_t, b.weak_h_error, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [STRANG | {"start": "iid"}, STRANG | LATTICE], ids=str)
def test_the_control_follows_the_other_schemes(run, scheme):
    spec = small(N=50, h=0.25, runs=4000, batch_size=100, model={"initial": {"atoms": [0, 1]}})
    ds = run(spec | {"scheme": scheme, "measure": {"K": 50, "control": True}})
    assert control_benchmark.largest_z(ds) < stats.t.isf(0.0005 / 16, 39)
    assert control_benchmark.variance_ratio(ds) > (1 if "noise" in scheme else 50)


@pytest.mark.slow
@pytest.mark.parametrize("model", [{}, WAVE], ids=["burgers", "wave"])
def test_strang_has_order_two_and_no_order_is_claimed_as_proved(run, model):
    steps = [1 / 4, 1 / 6, 1 / 9] if not model else [1 / 12, 1 / 18, 1 / 27]
    spec = small(N=100000, h=steps, runs=10, batch_size=1, model=model, scheme=STRANG | LATTICE)
    errors = sweep.errors(run(spec))
    fit = sweep.rates(errors, "weak", "h")
    assert abs(fit.order - 2) < 0.25
    assert fit.proved.isnull().all()
    lines = sweep.plot.errors(errors, along="h").lines
    assert not any("proved" in line.get_label() for line in lines)
