"""The errors of data that is given as u₀: monotone, signed, and both in one study."""

import numpy as np
import pytest
import xarray as xr

import sweep
from support import small
from sweep._analysis.profiles import one_cell, profiles
from sweep._analysis.results import is_signed, states
from sweep._analysis.selection import is_covered, measured
from sweep._cautions import store_remarks
from sweep._cli import upkeep
from sweep._spec.reported import ERRORS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.SweepWarning")]

MEASURE = {"K": 50, "control": True, "times": [0, 0.5]}
SINE = {"flux": "u^2/2", "initial": {"u": "1 - 2*sin(pi*x)"}, "period": [-1, 1]}


def spec(model, **changes):
    return small(**{"N": [6, 40], "h": 0.5, "model": model, "measure": MEASURE} | changes)


def test_monotone_u_has_the_errors_and_the_theorems_of_its_states(run):
    u = {"flux": "u^2/2", "initial": {"u": "2 - 3*clip(x, 0, 1)"}}
    law = {"flux": "u^2/2", "initial": {"law": "uniform"}, "states": [2, -1]}
    ours, theirs = sweep.errors(run(spec(u), "u")), sweep.errors(run(spec(law), "law"))
    xr.testing.assert_allclose(ours[list(theirs)], theirs, rtol=1e-4, atol=1e-5)
    assert states(ours) == states(theirs) == [2, -1]
    assert sweep.rates(ours, "w1").proved == 0.5


def test_errors_of_signed_data_are_those_of_the_simulated_staircases(run):
    settings = spec(SINE, N=6, measure={"K": 2000})
    ds, x = run(settings), np.linspace(-1, 1, 40001)
    errors, exact = sweep.errors(ds).squeeze(), sweep.reference(settings, 0.2**0.5)
    found = sweep.simulate(settings, N=6, h=0.5, sigma2=0.2, runs=range(6), staircase=True)
    u = np.array([levels[y.searchsorted(x, "right")] for y, levels in zip(*found, strict=True)])
    gaps = u - exact.solution(1, x)
    assert errors.w1_error == pytest.approx(np.trapezoid(abs(gaps), x).mean(), rel=1e-3)
    assert errors.l2_error == pytest.approx(np.trapezoid(gaps**2, x).mean(), rel=1e-3)
    assert errors.weak_error == pytest.approx(np.trapezoid(abs(gaps.mean(axis=0)), x), rel=0.01)
    assert [errors.u_offset, errors.u_scale, errors.u_variation] == pytest.approx([-1, 4, 8])
    along_x = profiles(one_cell(ds)[0])
    np.testing.assert_allclose(4 * along_x.exact - 1, exact.solution(1, along_x.x), atol=1e-5)


def test_each_variant_of_a_study_has_its_own_scale_and_theorems(run):
    def model(a):
        u = "2*(x < 0) + a*(abs(x + 1) < 0.5)"
        return {"flux": "u^2/2", "initial": {"u": u}, "parameters": {"a": a}}

    run(spec(model(0), sigma2=1))  # the other variant lacks this sigma
    errors = sweep.errors(run(spec(model([0, 1]))))
    for a in 0, 1:
        alone = sweep.errors(run(spec(model(a)), f"alone{a}"))
        own = errors.sel(a=a, drop=True).sel(sigma=alone.sigma)
        xr.testing.assert_allclose(own, alone, rtol=1e-12)
    assert is_signed(errors).values.tolist() == [False, True]
    assert is_covered(measured(errors, ERRORS["w1"], "sup")).values.tolist() == [True, False]
    np.testing.assert_equal(
        sweep.rates(errors, "w1").proved.max(["h", "sigma"]).values, [0.5, np.nan]
    )


def test_selections_keep_the_errors_or_are_refused(run):
    errors = sweep.errors(ds := run(spec(SINE)))
    xr.testing.assert_equal(sweep.errors(ds.sel(N=6, nu=0.1)), errors.sel(N=[6]))
    assert np.isnan(sweep.rates(errors[["runs", "w1_error", "w1_low", "w1_high"]], "w1").proved)
    with pytest.raises(sweep.InputError, match="u_scale"):
        sweep.errors(ds.drop_vars("u_scale"))
    with pytest.raises(sweep.InputError, match="`where`"):
        sweep.errors(ds.where(ds.sigma > 0))


def test_an_export_does_not_judge_the_flux_outside_the_range_of_its_data(run, tmp_path):
    model = {"flux": "abs(u - 0.3)", "initial": {"u": lambda x: 1 + np.clip(x, 0, 1)}}
    ds = run(spec(model, measure={"K": 50}))
    upkeep.export(str(tmp_path / "store"), tmp_path / "store.nc")
    assert store_remarks(sweep.open(tmp_path / "store.nc")) == store_remarks(ds) == []
