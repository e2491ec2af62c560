"""Errors of the solvers must not pass for results, and stores that hold one must say so."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import sweep
from experiments import experiment_of
from kept_faults import (
    CONTROLLED_CORNER,
    DISTANT_ATOMS,
    GROWN_WITH_FAULTS,
    totals,
    two_draws,
    with_grid,
)
from support import ROOT, cli, small, unpacked
from sweep._cautions import old_faults, store_remarks
from sweep._corrections import store_marks, with_cell_marks
from sweep._remarks import Kind
from sweep._spec.variant import cells
from sweep._store.sharing.merge import merge

SIGMA = math.sqrt(0.2)
FAR_STATES = {"flux": "u^2/2", "states": [1e6 + 1, 1e6]}
FAR_ATOMS = {"flux": "linear", "initial": {"atoms": [0, 5000]}}
LATTICE = {"noise": "lattice"}


def two_steps_with_a_corner(x, level, left, right):
    """F after two steps of h = 1/2 from the point mass, if λ jumps at this level, by quadrature."""
    s = SIGMA * math.sqrt(0.5)
    parts = (level, left / 2), (1 - level, right / 2)
    jump = optimize.brentq(
        lambda y: sum(w * stats.norm.cdf(y, m, s) for w, m in parts) - level, -5, 5, xtol=1e-14
    )

    def integrand(y, speed):
        density = sum(w * stats.norm.pdf(y, m, s) for w, m in parts)
        return density * stats.norm.cdf(x[:, None], y + speed / 2, s)

    sides = (-4, jump, left), (jump, 4, right)
    return sum(integrate.fixed_quad(integrand, a, b, (speed,), n=80)[0] for a, b, speed in sides)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flux", "level", "left", "right"),
    [("abs(u-0.3)", 0.3, -1, 1), ("-abs(u-0.3)", 0.3, 1, -1), ("max(u-0.5, 0)", 0.5, 0, 1)],
)
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_the_limit_of_a_flux_with_a_corner_lies_within_its_own_estimate(flux, level, left, right):
    """Both areas are measured from the same reference, so its error cancels."""
    spec = sweep.Spec(**small(N=1, h=0.5, model={"flux": flux}, measure={"control": True}))
    solved = experiment_of(dict(spec))
    [table], (area, _, estimate) = solved.tables.by_time, solved.control.limit[0]
    points, weights = np.polynomial.legendre.leggauss(4)
    width = np.diff(table.edges)[:, None]
    x = table.edges[:-1, None] + width * (points + 1) / 2 + table.shift
    F = two_steps_with_a_corner(x.ravel(), level, left, right).reshape(x.shape)
    true_area = (F * weights * width / 2).sum(axis=1) - np.diff(table.at_edges[1])
    assert np.abs(area[1:-1] - true_area).sum() < estimate.sum() < 1e-5


@pytest.mark.parametrize("scheme", [{}, {"rank_base": 0}, {"drift": "pointwise"}])
@pytest.mark.parametrize(
    ("far", "near", "speed"),
    [
        (FAR_STATES, {"flux": "u^2/2", "states": [1, 0]}, 1e6),
        (FAR_STATES | {"states": [-1e6, 1 - 1e6]}, {"flux": "u^2/2"}, -1e6),
        ({"flux": "abs(u - 0.3) + 1e12"}, {"flux": "abs(u - 0.3)"}, 0),
    ],
)
def test_a_constant_in_the_states_or_the_flux_only_moves_the_particles(far, near, speed, scheme):
    moved, plain = (
        sweep.simulate({"model": model, "scheme": scheme}, N=20_000, h=1, sigma=SIGMA)
        for model in (far, near)
    )
    assert np.abs(moved - speed - plain).max() < 1e-6  # float32's rounding


def test_a_sampled_flux_whose_values_cancel_is_refused():
    with pytest.raises(sweep.InputError, match="Give it as a formula"):
        sweep.reference({"model": FAR_STATES | {"flux": lambda u: u * u / 2}}, sigma=1)


def test_distant_atoms_are_as_accurate_as_one():
    N = 100_000
    [x] = sweep.simulate({"model": FAR_ATOMS, "scheme": LATTICE}, N=2 * N, h=1, sigma=SIGMA)
    quantiles = stats.norm.ppf((np.arange(N) + 0.5) / N, 1, SIGMA)
    near, far = np.abs(x.reshape(2, N) - [[0], [5000]] - quantiles).mean(axis=1)
    assert far < 2 * near
    assert len(np.unique(x)) == 2 * N


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("x > 0.8", stats.norm.sf(0.8, 1, SIGMA)),
        ("sign(0.3 - x)", 2 * stats.norm.cdf(0.3, 1, SIGMA) - 1),
        ("0.8 < x < 0.8001", np.diff(stats.norm.cdf([0.8, 0.8001], 1, SIGMA))[0]),
        ("tanh(1e6 * (x - 0.8))", 2 * stats.norm.sf(0.8, 1, SIGMA) - 1),
        ("max(x - 1, 0)", SIGMA / math.sqrt(2 * math.pi)),
    ],
)
@pytest.mark.filterwarnings("ignore:The mean of the test function")
def test_the_exact_mean_of_a_rough_test_function(formula, exact):
    spec = sweep.Spec(**small(model={"flux": "linear"}, measure={"test_functions": {"f": formula}}))
    assert experiment_of(dict(spec)).tables.by_time[0].test_exact == pytest.approx(
        [exact], abs=2e-8
    )


def test_exact_means_at_time_zero_under_a_table_of_two_rows(tmp_path):
    (tmp_path / "uniform.csv").write_text("x,F\n0,0\n1,1\n")
    measure = {"times": [0], "test_functions": {"a": "abs(x - 0.3)", "b": "sin(9 * x)"}}
    model = {"flux": "linear", "initial": {"table": str(tmp_path / "uniform.csv")}}
    start = experiment_of(small(model=model, measure=measure)).tables.by_time[0]
    assert start.test_exact == pytest.approx([0.29, (1 - math.cos(9)) / 9], abs=1e-9)


@pytest.mark.parametrize("draws", [2, 5])
def test_several_lattice_draws_add_up_to_a_normal(draws):
    def step(x, drift, h, sigma, normals):
        return x + sigma * (h / draws) ** 0.5 * sum(normals() for _ in range(draws))

    N = 2**14
    x = sweep.simulate({"scheme": LATTICE | {"step": step}}, N=N, h=1, sigma=1, runs=range(4))
    distances = np.abs(x - stats.norm.ppf((np.arange(N) + 0.5) / N)).mean(axis=1)
    assert distances.mean() < 1.28 / math.sqrt(N)  # the mean W1 of independent normals


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"flux": "u^2/2", "states": [-1, 2]}},
        {"model": {"flux": "buckley-leverett"}, "measure": {"control": True}},
        {"model": {"flux": "u^1.5"}, "measure": {"control": True}},
        {"model": {"flux": lambda u: 3 * u + 7}, "measure": {"control": True}},
        {"model": {"flux": "abs(u - 0.3)"}},
        {"measure": {"test_functions": {"f": "abs(x)"}}},
        {"scheme": LATTICE, "N": 10**6},
        {"scheme": {"step": two_draws}},
    ],
)
def test_sweeps_that_were_right_get_no_mark(changes):
    spec = sweep.Spec(**small(**changes))
    assert with_cell_marks(store_marks(spec), spec, cells(spec)) == {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("format-1-huge-states", "drift is spoilt"),
        ("format-1-controlled-corner", "weak_N"),
        ("format-1-jumping-function", "test function"),
        ("format-1-two-draws", "same lattice"),
        ("format-1-distant-atoms", "float32"),
    ],
)
def test_an_old_store_keeps_its_fault_and_says_so(run, tmp_path, name, fault):
    spec, variable = GROWN_WITH_FAULTS[name]
    as_released = json.loads((ROOT / "tests/stores/grown-with-faults.json").read_text())[name]
    unpacked(name, tmp_path / "old")
    with pytest.warns(sweep.SweepWarning, match=f"{fault}.*new store"):
        old = run(spec, "old", engine="numpy")
    new = run(spec, "new", engine="numpy")

    # New tables are solved on this machine, so their last digits may differ from the release's.
    same_as_released = pytest.approx(as_released, rel=1e-6, abs=1e-8)
    assert totals(old[variable]) == same_as_released
    assert totals(new[variable]) != same_as_released

    [remark] = old_faults(old)
    assert remark.kind is Kind.OLD_FAULT
    assert fault in remark.sentence
    assert old_faults(new) == []

    for pair in ("old", "new"), ("new", "old"):
        with pytest.raises(sweep.InputError, match=r"fault of a release before 0\.2\.0"):
            merge([tmp_path / folder for folder in pair], tmp_path / "both")
    merge([tmp_path / "new"], tmp_path / "copy")
    assert sweep.open(tmp_path / "copy").attrs == new.attrs


@pytest.mark.slow
def test_a_new_cell_of_an_old_store_has_the_precision_that_it_needs(run, tmp_path):
    unpacked("format-1-distant-atoms", tmp_path / "store")
    N = 20_000
    larger = with_grid(DISTANT_ATOMS, N=N)
    with pytest.warns(sweep.SweepWarning, match="float32"):
        grown = run(larger, engine="numpy")

    # The old store keeps SciPy's Φ⁻¹, which moves a particle by 1e-7. float32 moves it by 1e-4.
    new = run(larger, "new", engine="numpy")
    assert totals(grown.w1.sel(N=N)) == pytest.approx(totals(new.w1), abs=1e-6)
    assert len(old_faults(grown)) == 1
    assert old_faults(grown.sel(N=N)) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.usefixtures("rough_references_for_one_test")
def test_remarks_follow_a_study_into_its_export_and_its_errors(run, tmp_path):
    unpacked("format-1-controlled-corner", tmp_path / "store")
    ds = run(CONTROLLED_CORNER | {"model": {"flux": ["burgers", "abs(u-0.5)"]}}, engine="numpy")
    cli("export", tmp_path / "store", tmp_path / "study.nc")
    for study in ds, sweep.open(tmp_path / "study.nc"), sweep.errors(ds):
        kinds = {remark.kind for remark in store_remarks(study)}
        assert kinds == {Kind.HYPOTHESIS, Kind.LIMITATION, Kind.OLD_FAULT}
        assert [len(old_faults(study.sel(flux=f))) for f in study.flux.values] == [1, 0, 0]
        assert [r.kind for r in store_remarks(study.sel(flux="burgers"))] == [Kind.LIMITATION]


@pytest.mark.parametrize("attrs", [{}, {"spec": "["}, {"spec": json.dumps({"model": {}})}])
def test_a_dataset_without_settings_has_no_remarks(attrs):
    assert store_remarks(xr.Dataset(attrs=attrs)) == []
