"""The arrays that a variant leaves in the store: their names, dimensions and descriptions."""

from typing import Literal, NamedTuple

from sweep._spec.reported import BINS, CONTROL_TERMS, ERRORS, ReportedError
from sweep._spec.sections.measure import all_times
from sweep._spec.sections.model import u_data
from sweep._spec.variant import Settings
from sweep._time_axis import timed

# Each dimension has a length, or a list of labels.
Coordinates = dict[str, int | list[str] | list[float]]


class Quantity(NamedTuple):
    """One array that each batch stores."""

    dims: tuple[str, ...]  # The first is "run" for a value per run, or "batch" for a sum over runs.
    dtype: Literal["float64", "int64", "bool"]
    description: str

    @property
    def is_sum(self) -> bool:
        return self.dims[0] == "batch"

    def over_time(self) -> "Quantity":
        """The same quantity, with a value for each time that is measured."""
        first, *others = self.dims
        return self._replace(dims=(first, "t", *others))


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
# Data that is given as u may be signed, and N·Fᴺ is then no whole number.
_SUMS_OF_U = _SUMS | {
    "cdf_count": Quantity(("batch", "k"), "float64", "N times the sum over runs of F^N at weak_x")
}


def quantities(settings: Settings) -> dict[str, Quantity]:
    """What each batch with these settings stores."""
    stored = {}
    for error in ERRORS.values():
        if error.option and not getattr(settings.measure, error.option):
            continue
        quantity = _source_of(error, settings)
        stored[error.source] = quantity
        if settings.measure.times and not error.over_paths:
            stored[timed(error.source)] = quantity.over_time()
    return stored


def _source_of(error: ReportedError, settings: Settings) -> Quantity:
    """The quantity that this error is estimated from."""
    if error.per_run:
        return Quantity(("run", *error.dims), "float64", error.per_run)
    if u_data(settings.model):
        return _SUMS_OF_U[error.source]
    return _SUMS[error.source]


def public_tables(settings: Settings) -> dict[str, tuple[str, ...]]:
    """The reference's arrays that the dataset shows, with their dimensions after sigma."""
    shown = {"weak_x": ("k",), "weak_weight": ("k",), "bin_end": ("bin",), "reference_error": ()}
    if settings.measure.test_functions:
        shown["test_exact"] = ("function",)
    if u_data(settings.model):
        shown["weak_level"] = ("k",)

    if settings.measure.times:
        for name, dims in list(shown.items()):
            shown[timed(name)] = ("t", *dims)

    if u_data(settings.model):  # These do not change with time.
        shown |= {"u_offset": (), "u_scale": (), "u_variation": ()}
    return shown


def labels(settings: Settings) -> Coordinates:
    """The dimensions of the `quantities`, besides those of the grid, the runs and the batches."""
    possible: Coordinates = {
        "k": settings.measure.K,
        "bin": BINS,
        "statistic": ["area", "gap"],
        "observable": list(settings.measure.observables),
        "term": CONTROL_TERMS,
        "t": all_times(settings.measure, settings.model.T),
        "function": list(settings.measure.test_functions),
    }
    used: set[str] = set()
    for quantity in quantities(settings).values():
        used.update(quantity.dims)
    return {dim: label for dim, label in possible.items() if dim in used}
