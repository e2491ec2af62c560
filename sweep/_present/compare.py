"""The result of `sweep.compare` as records, and as a table that says which variant is better."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from sweep._present.numbers import estimates, figure
from sweep._present.records import cell_header, keyed_table, point_records, shown
from sweep._present.tables import DATA_FORMATS, as_data, rendered
from sweep._spec.reported import ERRORS

_PAIRED = "Runs are paired, and each difference has its 95% interval."
_UNPAIRED = (
    "This error is not a mean over runs, so the comparison is unpaired: it combines the two 95% "
    "intervals, which is conservative."
)
_UNDECIDED = "Where the interval holds 0 or is missing, these runs cannot tell which is better."


def render_comparison(
    found: xr.Dataset, format: str, t: str | None = None, notes: Sequence[str] = ()
) -> str:
    """The cells that both variants have. Only JSON and CSV list the baseline itself."""
    error, dimension = ERRORS[found.attrs["error"]], found.attrs["dimension"]
    ordered = found.sortby("h", ascending=False).transpose(..., "sigma", "h", "N")
    rows = [row for row in point_records(ordered, "difference") if row["runs"]]
    if format in DATA_FORMATS:
        return as_data(rows, format)
    rows = [row for row in rows if row["verdict"] != "baseline"]
    ends = [(row["difference"], row["difference_low"], row["difference_high"]) for row in rows]
    columns = {
        "difference": estimates(ends),
        "ratio": [figure(row["ratio"], 3) for row in rows],
        "verdict": [row["verdict"] for row in rows],
    }
    keys = [*error.dims, *cell_header(dict.fromkeys([*found.runs.dims, *found.coords])), "runs"]
    baseline = shown(dimension, found.attrs["baseline"])
    title = f"Difference in {error.label}{f' at t = {t}' if t else ''} from the baseline {baseline}"
    meaning = [_PAIRED if found.attrs["paired"] else _UNPAIRED]
    meaning += [_UNDECIDED] if "cannot tell" in columns["verdict"] else []
    table = replace(keyed_table(title, rows, keys, columns), notes=meaning)
    return rendered([table], format, notes)
