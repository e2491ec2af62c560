"""Each distinct reference of a study is solved once, on the workers if that saves time."""

import pytest
import xarray as xr

import sweep
from support import small
from sweep._execution import coordinator, references


@pytest.fixture
def solved_here(monkeypatch):
    found = []

    def counting(problem, measure, sigma, usual=references.reference_tables):
        found.append((problem.model.flux, sigma))
        return usual(problem, measure, sigma)

    monkeypatch.setattr(references, "reference_tables", counting)
    monkeypatch.delattr(coordinator, "solve_reference")
    return found


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr(references, "_CLOSED_FORM", references._SOLVER)


def tiny(**changes):
    return small(runs=2, grid={"N": 5, "h": 1, "sigma": [1, 2]}, **changes)


def test_equal_models_share_a_reference_wherever_they_stand(run, solved_here):
    model = {"flux": ["burgers", "linear"]}
    run(tiny(model=model, scheme={"ties": ["ordinal", "max"]}))
    study = run(tiny(model=model, scheme={"ties": "max", "noise": ["iid", "lattice"]}))
    assert sorted(solved_here) == [("burgers", 1), ("burgers", 2), ("linear", 1), ("linear", 2)]
    alone = run(tiny(model={"flux": "linear"}, scheme={"ties": "max"}), "alone")
    shared = study.sel(flux="linear", ties="max", noise="iid", drop=True)
    xr.testing.assert_equal(shared.w1, alone.w1)


def test_workers_solve_the_same_references_and_their_warnings_arrive(
    run, tmp_path, solved_here, costly
):
    spec = tiny(measure={"K": 50, "test_functions": {"pole": "1/x"}})
    with pytest.warns(sweep.SweepWarning, match="pole") as from_workers:
        there = run(spec)
    assert not solved_here
    with pytest.warns(sweep.SweepWarning, match="pole") as from_here:
        here = sweep.run(spec, tmp_path / "here", progress=False)
    assert len(solved_here) == 2
    assert {str(w.message) for w in from_workers} == {str(w.message) for w in from_here}
    xr.testing.assert_identical(here.compute(), there.compute())


def test_a_workers_refusal_arrives_and_leaves_no_store(run, tmp_path, solved_here, costly):
    with pytest.raises(sweep.InputError, match="root"):
        run(tiny(measure={"test_functions": {"root": "sqrt(x)"}}))
    assert not solved_here
    with pytest.raises(sweep.InputError):
        sweep.open(tmp_path / "store")
    assert run(tiny(model={"flux": "linear"})).done.all()
