"""What `sweep compare` shows: a table that says which of a study's variants is better."""

import xarray as xr

from sweep._analysis.compare import comparison
from sweep._analysis.errors import error_table
from sweep._analysis.results import results
from sweep._exceptions import InputError
from sweep._present.numbers import Estimate, estimates, figure
from sweep._present.records import keyed_table, point_records, shown, viscosity_key
from sweep._present.remarks import remarks_on
from sweep._present.tables import Column, Listing, Record, Table
from sweep._remarks import Remark
from sweep._spec.reported import ERRORS

_GRID_KEYS = ("N", "h", "sigma", "sigma2", "nu")

_PAIRED = "Runs are paired, and each difference has its 95% interval."
_UNPAIRED = (
    "This error is not a mean over runs, so the comparison is unpaired: it combines the two 95% "
    "intervals, which is conservative."
)
_UNDECIDED = "Where the interval holds 0 or is missing, these runs cannot tell which is better."


def comparison_listing(
    store: str,
    dimension: str,
    error: str = "w1",
    baseline: str | None = None,
    t: str | None = None,
) -> Listing:
    """The cells that a variant shares with the baseline. Only the records list the baseline."""
    ds = results(store)
    errors = error_table(ds)
    differences = comparison(ds, errors, dimension, error, baseline, t)
    if not rivals(_records(differences)):
        raise InputError(
            f"{store}: no cell has finished runs of both {differences.baseline} and another "
            f"{dimension}. Finish the sweep with `sweep resume`."
        )
    return differences_listing(differences, t, remarks_on(errors, [differences.error]))


def differences_listing(
    differences: xr.Dataset, t: float | str | None, remarks: list[Remark]
) -> Listing:
    """The listing of what `sweep.compare` gave, or of a selection from it."""
    records = _records(differences)
    if not rivals(records):
        raise InputError(
            f"No cell of these results has runs of both {differences.baseline} and another "
            f"{differences.dimension}, so there is no table."
        )
    return Listing([_table(differences, rivals(records), t)], records, remarks)


def rivals(records: list[Record]) -> list[Record]:
    """The records that are not the baseline's own."""
    return [record for record in records if record["verdict"] != "baseline"]


def _records(differences: xr.Dataset) -> list[Record]:
    if "h" in differences.dims:
        differences = differences.sortby("h", ascending=False)
    ordered = differences.transpose(..., "sigma", "h", "N", missing_dims="ignore")
    return [record for record in point_records(ordered, "difference") if record["runs"]]


def _table(differences: xr.Dataset, records: list[Record], t: float | str | None) -> Table:
    attrs = differences.attrs
    error = ERRORS[attrs["error"]]
    baseline = shown(attrs["dimension"], attrs["baseline"])
    when = f" at t = {t}" if t is not None else ""
    title = f"Difference in {error.label}{when} from the baseline {baseline}"

    coordinates = list(dict.fromkeys(map(str, [*differences.runs.dims, *differences.coords])))
    settings = [key for key in coordinates if key not in (*_GRID_KEYS, *error.dims)]
    keys = [*error.dims, *settings, "N", "h", viscosity_key(records[0]), "runs"]

    sizes = [_difference(record) for record in records]
    ratios = [figure(record["ratio"], 3) for record in records]
    verdicts = [record["verdict"] for record in records]
    columns = [
        Column("difference", estimates(sizes)),
        Column("ratio", ratios),
        Column("verdict", verdicts),
    ]

    notes = [_PAIRED if attrs["paired"] else _UNPAIRED]
    if "cannot tell" in verdicts:
        notes.append(_UNDECIDED)
    return keyed_table(title, records, keys, columns, notes)


def _difference(record: Record) -> Estimate:
    return Estimate(record["difference"], record["difference_low"], record["difference_high"])
