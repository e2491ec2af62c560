"""`sweep.table`: what a command prints, as a value for a script or a notebook."""

import math
import os
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd
import xarray as xr

from sweep._analysis.errors import error_table
from sweep._analysis.origin import origin_of
from sweep._analysis.results import Results, with_grid
from sweep._analysis.results import results as checked_results
from sweep._analysis.selection import at_time
from sweep._exceptions import InputError
from sweep._present.compare import differences_listing, rivals
from sweep._present.errors import cells_listing, tidy_errors
from sweep._present.formats import as_html, render
from sweep._present.orders import result_listing
from sweep._present.records import cell_records, viscosity_key
from sweep._present.remarks import remarks_on
from sweep._present.tables import Listing, Record, folded
from sweep._process_state import warnings_kept
from sweep._remarks import warn
from sweep._spec.reported import ERRORS
from sweep._store.description import Description
from sweep._store.reading import open_contents

_WHAT_IT_TAKES = (
    "Give a store, its dataset, or what sweep.errors, sweep.rates, sweep.local_orders or "
    "sweep.compare gave, with all its variables and coordinates."
)
_NOISE_KEYS = ("sigma", "sigma2", "nu")
# Each kind of result is known by these variables.
_OF_RATES = {"order", "order_low", "order_high", "settled", "points", "note"}
_OF_LOCAL_ORDERS = {"order", "order_low", "order_high", "error", "error_low", "error_high", "note"}
_OF_COMPARE = {"difference", "difference_low", "difference_high", "ratio", "runs", "verdict"}


class ResultTable:
    """Results as a command shows them. It prints as text, and is HTML in a notebook."""

    def __init__(
        self, listing: Listing, rows: list[Record], for_paper: Callable[[], Listing] | None = None
    ) -> None:
        self._listing = listing
        self._rows = rows
        self._for_paper = for_paper

    def __repr__(self) -> str:
        return render(self._listing, "table")

    def _repr_html_(self) -> str:
        return as_html(map(folded, self._listing.tables_with_cautions()))

    def to_pandas(self) -> pd.DataFrame:
        """The numbers in full, with one row for each cell, or for each line of fitted orders."""
        return pd.DataFrame([_plain_row(row) for row in self._rows])

    def to_markdown(self) -> str:
        """The tables and their notes, as `--format markdown` prints them."""
        return render(self._listing, "markdown")

    def to_latex(self) -> str:
        """The tables as `--format latex` prints them. Cautions are raised as warnings."""
        with warnings_kept:
            listing = self._for_paper() if self._for_paper else self._listing
            warn(listing.remarks, stacklevel=2)
            return render(listing, "latex")


def table(results: Results, errors: str | Iterable[str] | None = None) -> ResultTable:
    """The table that the command line prints, with its notes.

    Parameters
    ----------
    results : path or xarray.Dataset
        A store or its dataset, for the table of `sweep errors`. Or what `errors`, `rates`,
        `local_orders` or `compare` gave. A `sel` of any of these datasets will do.
    errors : str or list of str, optional
        The columns of a table of errors, such as ``["w1", "l2"]``. By default they are the strong
        and weak errors, and whatever else the sweep asked to measure. The exact W1 then stands in
        for the paper's strong estimator if that is over 10% off.

    Returns
    -------
    ResultTable
        It prints as the command does, and is HTML in a notebook. `to_latex()` and `to_markdown()`
        give text. `to_pandas()` gives the numbers, with one row for each cell. Its errors are
        those at T, unless you select a time first, as in ``sweep.errors(ds).sel(t=0.5)``.

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 400], "h": "1/8", "nu": 0.1}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> print(sweep.table(ds, "w1"))
    Errors at T: h = 1/8, nu = 0.1, runs = 20
    ...
    >>> list(sweep.table(ds, "w1").to_pandas())
    ['N', 'h', 'nu', 'runs', 'w1_error', 'w1_low', 'w1_high']
    """
    with warnings_kept:
        if isinstance(results, str | os.PathLike):
            contents = open_contents(results)
            of_store = error_table(checked_results(contents.dataset))
            return _of_errors(of_store, cell_records(of_store, contents.asked), errors)

        if not isinstance(results, xr.Dataset):
            raise InputError(f"A {type(results).__name__} has no table. {_WHAT_IT_TAKES}")
        if "order" in results or "difference" in results:
            if errors is not None:
                raise InputError(
                    "errors = ... chooses the columns of a table of errors. For orders or a "
                    'comparison, name the error earlier, as in sweep.rates(ds, "w1").'
                )
            return _of_orders_or_differences(results)
        if "done" in results:
            return _of_selected_errors(error_table(checked_results(results)), errors)
        if "runs" in results and Description.of(results).has_settings:
            return _of_selected_errors(results, errors)
        if "exact" in results:
            raise InputError("A profile is a curve, and has no table. Use its to_dataframe().")
        raise InputError(f"This dataset has no table. {_WHAT_IT_TAKES}")


def _of_errors(
    errors: xr.Dataset, records: list[Record], names: str | Iterable[str] | None, when: str = "T"
) -> ResultTable:
    chosen = None
    if names is not None:
        is_list = isinstance(names, Iterable) and not isinstance(names, str)
        chosen = [str(name) for name in names] if is_list else [str(names)]

    listing = partial(cells_listing, errors, records, chosen=chosen, when=when)
    return ResultTable(listing(), tidy_errors(records, chosen), partial(listing, for_paper=True))


def _of_selected_errors(errors: xr.Dataset, names: str | Iterable[str] | None) -> ResultTable:
    """The table of the cells that have runs. A dataset does not say which others were asked for."""
    errors = _with_selected_labels(with_grid(errors, per_sigma=[]))
    when = "T"
    if "t" in errors.coords and "t" not in errors.dims:
        when = f"t = {errors.t.item():g}"
        errors = at_time(errors, None)

    records = [record for record in cell_records(errors) if record["runs"]]
    if not records:
        raise InputError("No cell of these results has finished runs, so there is no table.")
    return _of_errors(errors, records, names, when)


def _with_selected_labels(errors: xr.Dataset) -> xr.Dataset:
    """The errors, with each dimension back that selecting one variant or one function took."""
    for dim in Description.of(errors).variants[0].labels:
        if dim in errors.coords and dim not in errors.dims:
            errors = errors.expand_dims(dim)

    for error in ERRORS.values():
        for dim in error.dims:
            if dim in errors.coords and dim not in errors.dims:
                names = [name for name in errors if str(name).startswith(f"{error.name}_")]
                expanded = errors[names].expand_dims(dim, axis=-1)
                errors = errors.drop_vars(dim).assign(expanded.data_vars)
    return errors


def _of_orders_or_differences(result: xr.Dataset) -> ResultTable:
    variables = set(result)
    is_whole = any(needed <= variables for needed in (_OF_RATES, _OF_LOCAL_ORDERS, _OF_COMPARE))
    has_noise = {"sigma", "sigma2"} <= set(result.coords)
    if not (is_whole and has_noise and "error" in result.attrs):
        raise InputError(f"This dataset has no table. {_WHAT_IT_TAKES}")

    origin = origin_of(result)
    t = origin.t if origin else None
    remarks = remarks_on(origin.errors, [result.attrs["error"]]) if origin else []
    if "difference" in result:
        listing = differences_listing(result, t, remarks)
        records = rivals(listing.records)
    else:
        listing = result_listing(result, t, remarks, origin.remarks_by_note if origin else {})
        records = listing.records
    return ResultTable(listing, [_tidy_point(record, result) for record in records])


def _tidy_point(record: Record, result: xr.Dataset) -> Record:
    """A record of an order or of a difference, with its labels first and one name for the noise."""
    grid = [key for key in ("N", "h") if key in record]
    settings = [str(key) for key in result.coords if key not in (*grid, *_NOISE_KEYS)]
    labels = [*settings, *grid, viscosity_key(record)]
    others = [key for key in record if key not in (*labels, *_NOISE_KEYS)]
    return {key: record[key] for key in labels + others}


def _plain_row(row: Record) -> Record:
    """The row with NaN for None, so that a column of numbers has a numerical type."""
    return {key: math.nan if value is None else value for key, value in row.items()}
