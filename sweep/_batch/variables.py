"""The arrays that a batch leaves in the store."""

from typing import NamedTuple

from sweep._spec.reported import BINS, CONTROL_TERMS, ERRORS
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import u_data
from sweep._spec.variant import Variant
from sweep._time_axis import timed

Coordinates = dict[str, int | list[str] | list[float]]


class Quantity(NamedTuple):
    dims: tuple[str, ...]  # "run" first for a value per run, "batch" for a sum over runs
    dtype: str
    description: str


_SUMS = {
    "cdf_count": Quantity(("batch", "k"), "int64", "particles at or below weak_x"),
    "cdf_profile": Quantity(
        ("batch", "statistic", "bin"),
        "float64",
        "sums over runs of the integral of F^N - F over each bin, and of |F^N - F| at its end",
    ),
    "control": Quantity(
        ("batch", "term", "bin"),
        "float64",
        "sums over runs of integrals over each bin: the controlled F^N - F, the same for the "
        "scheme with infinite N, its absolute value, the grids' estimated error, and the part of "
        "the first that lies outside the control's grid",
    ),
}
_SUMS_OF_U = {
    "cdf_count": Quantity(("batch", "k"), "float64", "N times the sum over runs of F^N at weak_x")
}


def quantities(variant: Variant) -> dict[str, Quantity]:
    """What each batch of this sweep stores. Chaos is measured over whole paths, not at a time."""
    found, sums = {}, _SUMS | (_SUMS_OF_U if u_data(variant.model) else {})
    for error in ERRORS.values():
        if not error.option or getattr(variant.measure, error.option):
            per_run = Quantity(("run", *error.dims), "float64", error.per_run)
            found[error.source] = kind = sums.get(error.source, per_run)
            if variant.measure.times and error.option != "chaos":
                found[timed(error.source)] = kind._replace(dims=(kind.dims[0], "t", *kind.dims[1:]))
    return found


def public_tables(variant: Variant) -> dict[str, tuple[str, ...]]:
    """The reference's arrays that the dataset shows, with their dimensions after sigma."""
    shown = {"weak_x": ("k",), "weak_weight": ("k",), "bin_end": ("bin",), "reference_error": ()}
    shown |= {"test_exact": ("function",)} if variant.measure.test_functions else {}
    of_u = u_data(variant.model)
    shown |= {"weak_level": ("k",)} if of_u else {}
    shown |= {timed(name): ("t", *shown[name]) for name in shown if variant.measure.times}
    return shown | ({"u_offset": (), "u_scale": (), "u_variation": ()} if of_u else {})


def labels(variant: Variant) -> Coordinates:
    """The quantities' other dimensions: a length, or a list of labels."""
    known: Coordinates = {
        "k": variant.measure.K,
        "bin": BINS,
        "statistic": ["area", "gap"],
        "observable": list(variant.measure.observables),
        "term": CONTROL_TERMS,
        "t": all_times(variant.measure, variant.model.T),
        "function": list(variant.measure.test_functions),
    }
    used = {dim for kind in quantities(variant).values() for dim in kind.dims}
    return {dim: label for dim, label in known.items() if dim in used}
