"""Faults of earlier releases whose correction changes what a store would hold.

A store that a correction affects is marked with its name when it is created, or a cell when it is
added. An affected store or cell without the mark began with the fault. It goes on with it, so that
its runs stay alike, and is warned of. Everything else computes the same bits either way.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from sweep._kernel.coefficients import needs_gaps
from sweep._kernel.precision import error_hides_float32, noise_hides_float32
from sweep._model.expectation import needs_splitting
from sweep._model.flux.flux import flux_as_written, flux_of
from sweep._model.problem import Problem
from sweep._remarks import Kind, Remark
from sweep._spec.marks import REFERENCE_NODES, Marks, is_marked
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import scan_misses_feature, u_data
from sweep._spec.variant import Variant

# Finding whether a reference lost a feature can cost as much as solving for it, so we remember.
_LOST_FEATURES: dict[Hashable, bool] = {}


class Correction(NamedTuple):
    fault: str  # completes "An earlier release began this store, and ..."; empty if it is harmless
    affects_store: Callable[[Variant], bool] | None = None
    affects_cell: Callable[[Variant, Cell], bool] | None = None


def _float32_shows(variant: Variant, cell: Cell) -> bool:
    if (1000 if variant.scheme.noise == "lattice" else 60_000) >= cell.N:
        return False  # rounding that is far below a step's noise is then far below the error too
    system = Problem.of(variant.model), variant.scheme, cell
    return noise_hides_float32(*system) and not error_hides_float32(*system)


def _replays_lattice(variant: Variant) -> bool:
    """A user's functions are known by the runs that they repeat, and may magnify any rounding."""
    has_functions = variant.scheme.step or variant.measure.observables
    return variant.scheme.noise == "lattice" and bool(has_functions)


def _reference_lost_a_feature(variant: Variant, cell: Cell) -> bool:
    if not u_data(variant.model):
        return False
    model = variant.model
    times = tuple(all_times(variant.measure, model.T))
    key = model.model_dump_json(), model._faults, cell.sigma, times
    if key not in _LOST_FEATURES:
        _LOST_FEATURES[key] = _lost_a_feature(Problem.of(model), cell.sigma, times)
    return _LOST_FEATURES[key]


def _lost_a_feature(problem: Problem, sigma: float, times: Iterable[float]) -> bool:
    if not problem.is_signed:
        return False
    from sweep._model.reference.solve import earlier_releases_lost_a_feature  # SciPy is slow

    return any(earlier_releases_lost_a_feature(problem, sigma, t) for t in times)


CORRECTIONS = {
    "cancellation": Correction(
        "its drift is spoilt by rounding, as the flux's values are huge beside their differences. "
        "Its errors may be too large, the more so at large N",
        lambda variant: flux_as_written(variant.model).cancels,
    ),
    "corner": Correction(
        "its scheme with N = ∞ stepped over the jump in the flux's derivative. The split into "
        "weak_h and weak_N is off by more than their intervals allow",
        lambda variant: variant.measure.control and flux_of(variant.model).has_corner,
    ),
    "test_functions": Correction(
        "the exact mean of a test function that jumps, or of any at time 0 from a table, came "
        "from too coarse a rule. Its bias is off by that rule's error",
        lambda variant: needs_splitting(variant.model, variant.measure),
    ),
    "lattice_draws": Correction(
        "every call of normals() within a step got the same lattice, shifted. If your step calls "
        "it only once, the results are right. Otherwise they do not converge",
        lambda variant: bool(variant.scheme.step) and variant.scheme.noise == "lattice",
    ),
    "lattice_rounding": Correction("", _replays_lattice),  # Φ⁻¹ came from SciPy
    "level_table": Correction(
        "its signed particles read their drift and their noise from a table that smooths over a "
        "corner of the flux or a jump of the diffusion. Its errors stop falling at large N",
        lambda variant: needs_gaps(variant.model),
    ),
    "narrow_features": Correction(
        "its table of model.initial.u lacks a narrow feature of the formula. Its runs and its "
        "reference are those of the data without that feature",
        lambda variant: scan_misses_feature(variant.model),
    ),
    "float32": Correction(
        "its positions are in float32, whose rounding adds to the errors",
        affects_cell=_float32_shows,
    ),
    REFERENCE_NODES: Correction(
        "its reference solution lost a narrow feature of the data. Its errors, and "
        "reference_error too, are wrong",
        affects_cell=_reference_lost_a_feature,
    ),
}


def store_marks(variant: Variant) -> Marks:
    """The marks of a new store, before it has any cell."""
    return {n: [] for n, c in CORRECTIONS.items() if c.affects_store and c.affects_store(variant)}


def with_cell_marks(
    marks: Marks, variant: Variant, new: list[Cell], old: Iterable[Cell] = ()
) -> Marks:
    """The marks of a store that had the `old` cells, once it has the `new` ones too."""
    variant = as_begun(variant, marks)
    old_references = {cell.sigma for cell in old if not is_marked(marks, REFERENCE_NODES, cell)}
    for name, correction in CORRECTIONS.items():
        if not correction.affects_cell:
            continue
        cells = new
        if name == REFERENCE_NODES:  # A new cell is measured against the reference that is stored.
            cells = [cell for cell in new if cell.sigma not in old_references]
        if corrected := [cell for cell in cells if correction.affects_cell(variant, cell)]:
            marks = marks | {name: [*marks.get(name, []), *corrected]}
    return marks


def holds_wrong_reference(variant: Variant, marks: Marks, cells: Iterable[Cell]) -> bool:
    """Whether any of these cells of a store is measured against a reference that lost a feature."""
    variant = as_begun(variant, marks)
    unmarked = (cell for cell in cells if not is_marked(marks, REFERENCE_NODES, cell))
    return any(_reference_lost_a_feature(variant, cell) for cell in unmarked)


def as_begun(variant: Variant, marks: Marks, cell: Cell | None = None) -> Variant:
    """The variant that computes as the store with these marks, or this cell of it, began."""
    model = variant.model.model_copy()
    model._faults = frozenset(name for name in CORRECTIONS if not is_marked(marks, name, cell))
    if not _replays_lattice(variant):
        model._faults -= {"lattice_rounding"}
    return variant.model_copy(update={"model": model})


def with_faults_held(variant: Variant, marks: Marks, cell: Cell) -> Variant:
    """The variant as this cell of the store began, with only the faults that affect the store.

    A store also lacks the mark of a correction that it does not need. That fault must not reach
    something that the store never computed, such as the scheme with N = ∞ if it has no control.
    """
    begun = as_begun(variant, marks, cell)
    not_needed = {
        name
        for name, correction in CORRECTIONS.items()
        if correction.affects_store and not correction.affects_store(begun)
    }
    begun.model._faults -= not_needed
    return begun


def faults_held(variant: Variant, marks: Marks, cells: Iterable[Cell]) -> list[Remark]:
    """A remark for each fault in these cells of a store."""
    variant, remarks = as_begun(variant, marks), []
    for name, (fault, affects_store, affects_cell) in CORRECTIONS.items():
        if fault and affects_store and name not in marks and affects_store(variant):
            remarks.append(_remark(fault))
        elif affects_cell:
            spoilt = [
                c for c in cells if not is_marked(marks, name, c) and affects_cell(variant, c)
            ]
            if spoilt:
                others = f" and {len(spoilt) - 1} more cells" if spoilt[1:] else ""
                remarks.append(_remark(f"{fault} at {min(spoilt)}{others}"))
    return remarks


def _remark(fault: str) -> Remark:
    return Remark(
        Kind.OLD_FAULT,
        f"An earlier release began this store, and {fault}. Further runs keep this fault, so that "
        "old and new are not mixed. Run the sweep into a new store to correct it.",
    )
