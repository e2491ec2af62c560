"""Faults of earlier releases whose correction changes what a store would hold.

A store that a correction affects is marked with the correction's name when it is created, and a
cell is marked when it is added. An affected store or cell without the mark began with the fault.
It goes on with it, so that its runs stay alike, and the user is warned. Everything else computes
the same bits either way.

`CORRECTIONS` has a row for each fault. `numerics_for` turns a store's marks into the `Numerics`
that `Problem` requires.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace

from sweep._kernel.coefficients import needs_gaps
from sweep._kernel.precision import error_hides_float32, noise_hides_float32
from sweep._model.flux.flux import flux_as_written, flux_of
from sweep._model.numerics import CURRENT, Numerics
from sweep._model.problem import Problem
from sweep._model.tables import needs_splitting
from sweep._remarks import Kind, Remark
from sweep._spec.marks import REFERENCE_NODES, Marks, is_marked
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import scan_misses_feature, u_data
from sweep._spec.variant import Settings

# Up to so many particles, rounding that is far below a step's noise is far below the error too.
_FLOAT32_IS_SAFE_UP_TO = {"iid": 60_000, "lattice": 1000}

# Finding whether a reference lost a feature can cost as much as solving for it, so we remember.
_LOST_FEATURES: dict[Hashable, bool] = {}


@dataclass(frozen=True)
class Correction:
    """One fault. It affects either a whole store or single cells."""

    # This completes "A release before 0.2.0 began this store, and ...". It is empty if harmless.
    fault: str
    # The field of `Numerics` that keeps the fault. It is empty if no old code path is needed.
    kept_by: str
    # Whether two stores that differ in this mark alone can need different reference tables.
    alters_reference: bool
    affects_store: Callable[[Settings, Numerics], bool] | None = None
    affects_cell: Callable[[Settings, Numerics, Cell], bool] | None = None


def _flux_cancels(settings: Settings, numerics: Numerics) -> bool:
    return flux_as_written(settings.model, numerics).cancels


def _controls_a_corner(settings: Settings, numerics: Numerics) -> bool:
    return settings.measure.control and flux_of(settings.model, numerics).has_corner


def _means_need_splitting(settings: Settings, numerics: Numerics) -> bool:
    return needs_splitting(settings.model, settings.measure)


def _own_step_draws_a_lattice(settings: Settings, numerics: Numerics) -> bool:
    return bool(settings.scheme.step) and settings.scheme.noise == "lattice"


def _replays_a_lattice(settings: Settings, numerics: Numerics) -> bool:
    """Whether a store with lattice noise has functions of the user's.

    We recognise a user's function by repeating stored runs with it. It may magnify a change in
    rounding, so these stores keep the old Φ⁻¹.
    """
    has_functions = settings.scheme.step or settings.measure.observables
    return settings.scheme.noise == "lattice" and bool(has_functions)


def _tables_need_gaps(settings: Settings, numerics: Numerics) -> bool:
    return needs_gaps(settings.model, numerics)


def _scan_misses_a_feature(settings: Settings, numerics: Numerics) -> bool:
    return scan_misses_feature(settings.model)


def _float32_shows(settings: Settings, numerics: Numerics, cell: Cell) -> bool:
    """Whether an earlier release chose float32 for a cell whose errors show its rounding."""
    scheme = settings.scheme
    if _FLOAT32_IS_SAFE_UP_TO[scheme.noise] >= cell.N:
        return False
    problem = Problem.of(settings.model, numerics)
    if not noise_hides_float32(problem, scheme, cell):
        return False
    return not error_hides_float32(problem, scheme, cell)


def _reference_lost_a_feature(settings: Settings, numerics: Numerics, cell: Cell) -> bool:
    """Whether an earlier release's reference for this cell lacks a feature at a measured time."""
    model = settings.model
    if not u_data(model) or model.interval:  # No release with this fault had walls.
        return False
    times = tuple(all_times(settings.measure, model.T))
    key = (model.model_dump_json(), numerics, cell.sigma, times)
    if key not in _LOST_FEATURES:
        _LOST_FEATURES[key] = _lost_a_feature(Problem.of(model, numerics), cell.sigma, times)
    return _LOST_FEATURES[key]


def _lost_a_feature(problem: Problem, sigma: float, times: Iterable[float]) -> bool:
    if not problem.is_signed:
        return False
    # SciPy is slow to import.
    from sweep._model.reference.solve import earlier_releases_lost_a_feature

    return any(earlier_releases_lost_a_feature(problem, sigma, t) for t in times)


# The keys are the marks that stores hold, so they never change.
CORRECTIONS = {
    "cancellation": Correction(
        "its drift is spoilt by rounding, as the flux's values are huge beside their differences. "
        "Its errors may be too large, the more so at large N",
        kept_by="cancelling_flux",
        alters_reference=True,
        affects_store=_flux_cancels,
    ),
    "corner": Correction(
        "its scheme with N = ∞ stepped over the jump in the flux's derivative. The split into "
        "weak_h and weak_N is off by more than their intervals allow",
        kept_by="unsplit_corner",
        alters_reference=True,
        affects_store=_controls_a_corner,
    ),
    "test_functions": Correction(
        "the exact mean of a test function that jumps, or of any at time 0 from a table, came "
        "from too coarse a rule. Its bias is off by that rule's error",
        kept_by="coarse_means",
        alters_reference=True,
        affects_store=_means_need_splitting,
    ),
    "lattice_draws": Correction(
        "every call of normals() within a step got the same lattice, shifted. If your step calls "
        "it only once, the results are right. Otherwise they do not converge",
        kept_by="repeated_lattice",
        alters_reference=False,
        affects_store=_own_step_draws_a_lattice,
    ),
    "lattice_rounding": Correction(
        "",
        kept_by="scipy_lattice",
        alters_reference=False,
        affects_store=_replays_a_lattice,
    ),
    "level_table": Correction(
        "its signed particles read their drift and their noise from a table that smooths over a "
        "corner of the flux or a jump of the diffusion. Its errors stop falling at large N",
        kept_by="gapless_tables",
        alters_reference=False,
        affects_store=_tables_need_gaps,
    ),
    "narrow_features": Correction(
        "its table of model.initial.u lacks a narrow feature of the formula. Its runs and its "
        "reference are those of the data without that feature",
        kept_by="plain_scan",
        alters_reference=True,
        affects_store=_scan_misses_a_feature,
    ),
    "float32": Correction(
        "its positions are in float32, whose rounding adds to the errors",
        kept_by="unchecked_float32",
        alters_reference=False,
        affects_cell=_float32_shows,
    ),
    # A wrong reference stays in its store as it was written, and is never solved for again. Every
    # store needs the same new tables, and `holds_wrong_reference` says which old ones to distrust.
    REFERENCE_NODES: Correction(
        "its reference solution lost a narrow feature of the data. Its errors, and "
        "reference_error too, are wrong",
        kept_by="",
        alters_reference=False,
        affects_cell=_reference_lost_a_feature,
    ),
}


def numerics_for(settings: Settings, marks: Marks, cell: Cell | None = None) -> Numerics:
    """The faults that a store with these marks keeps, in this cell or in what its cells share."""
    unmarked = [
        correction
        for name, correction in CORRECTIONS.items()
        if correction.kept_by and not is_marked(marks, name, cell)
    ]
    possible = Numerics(**{correction.kept_by: True for correction in unmarked})

    # A store also lacks the mark of a correction that it does not need. That fault must not reach
    # something that the store never computed, such as the scheme with N = ∞ if it has no control.
    not_needed = {
        correction.kept_by: False
        for correction in unmarked
        if correction.affects_store and not correction.affects_store(settings, possible)
    }
    return replace(possible, **not_needed)


def store_marks(settings: Settings) -> Marks:
    """The marks of a new store, before it has any cell."""
    return {
        name: []
        for name, correction in CORRECTIONS.items()
        if correction.affects_store and correction.affects_store(settings, CURRENT)
    }


def with_cell_marks(
    marks: Marks, settings: Settings, new: list[Cell], old: Iterable[Cell] = ()
) -> Marks:
    """The marks of a store that had the `old` cells, once it has the `new` ones too."""
    numerics = numerics_for(settings, marks)

    # A new cell is measured against the reference that is stored for its σ, if there is one.
    old_sigmas = {cell.sigma for cell in old if not is_marked(marks, REFERENCE_NODES, cell)}
    with_new_reference = [cell for cell in new if cell.sigma not in old_sigmas]

    for name, correction in CORRECTIONS.items():
        if correction.affects_cell is None:
            continue
        cells = with_new_reference if name == REFERENCE_NODES else new
        corrected = [cell for cell in cells if correction.affects_cell(settings, numerics, cell)]
        if corrected:
            marks = marks | {name: [*marks.get(name, []), *corrected]}
    return marks


def reference_marks(marks: Marks) -> list[str]:
    """The names of those marks in which two stores must agree to share a reference."""
    irrelevant = {name for name, row in CORRECTIONS.items() if not row.alters_reference}
    return sorted(marks.keys() - irrelevant)


def holds_wrong_reference(settings: Settings, marks: Marks, cells: Iterable[Cell]) -> bool:
    """Whether any of these cells of a store is measured against a reference that lost a feature."""
    numerics = numerics_for(settings, marks)
    unmarked = (cell for cell in cells if not is_marked(marks, REFERENCE_NODES, cell))
    return any(_reference_lost_a_feature(settings, numerics, cell) for cell in unmarked)


def faults_held(settings: Settings, marks: Marks, cells: Iterable[Cell]) -> list[Remark]:
    """A remark for each fault in these cells of a store."""
    numerics = numerics_for(settings, marks)
    remarks = []
    for name, correction in CORRECTIONS.items():
        if not correction.fault:
            continue
        if correction.affects_cell is None:
            if getattr(numerics, correction.kept_by):
                remarks.append(_remark(correction.fault))
            continue
        unmarked = [cell for cell in cells if not is_marked(marks, name, cell)]
        spoilt = [cell for cell in unmarked if correction.affects_cell(settings, numerics, cell)]
        if not spoilt:
            continue
        fault = f"{correction.fault} at {min(spoilt)}"
        others = len(spoilt) - 1
        if others:
            fault += f" and {others} more cells"
        remarks.append(_remark(fault))
    return remarks


def _remark(fault: str) -> Remark:
    return Remark(
        Kind.OLD_FAULT,
        f"A release before 0.2.0 began this store, and {fault}. Further runs keep this fault, so "
        "that old and new are not mixed.",
        advice="Run the sweep into a new store to correct it.",
    )
