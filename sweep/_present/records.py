"""Results as one plain dict for each cell, line or point, which JSON and the tables read."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sweep._arrays import Array
from sweep._present.tables import Column, Record, Table
from sweep._spec.values import show_step
from sweep._store.description import in_own_viscosity

if TYPE_CHECKING:
    import xarray as xr


def cell_records(
    errors: "xr.Dataset", cells: Collection[tuple[object, ...]] | None = None
) -> list[Record]:
    """One record for each of these cells, or for all, with N varying fastest and h falling."""
    errors = in_own_viscosity(errors)
    dims = [str(dim) for dim in errors.runs.dims]
    axes = {dim: errors[dim].values.tolist() for dim in errors.dims}
    viscosities = {}
    for name in "sigma2", "nu":
        if name in errors.coords:
            viscosities[name] = errors[name].values.tolist()

    # Indexing xarray for each cell would be slow, so the arrays are taken out once.
    arrays = {}
    inner_labels = {}
    for variable, array in errors.data_vars.items():
        arrays[variable] = array.values
        inner_dims = array.dims[len(dims) :]
        inner_labels[variable] = [axes[dim] for dim in inner_dims]

    records = []
    for index in sorted(np.ndindex(errors.runs.shape), key=_reading_order):
        record = {dim: axes[dim][i] for dim, i in zip(dims, index, strict=True)}
        if cells is not None and tuple(record.values()) not in cells:
            continue
        sigma_index = index[-1]
        for name, along_sigma in viscosities.items():
            record[name] = along_sigma[sigma_index]
        for variable, values in arrays.items():
            record[str(variable)] = _nested(values[index], inner_labels[variable])
        records.append(record)
    return records


def _reading_order(index: tuple[int, ...]) -> tuple[int, ...]:
    """The key that sorts cells by variant, then by sigma, then by falling h, and then by N."""
    *variant, N, h, sigma = index
    return (*variant, sigma, -h, N)


def _nested(values: Array, labels: list[list[object]]) -> object:
    """The values as nested dicts by label, with None for NaN, which JSON lacks."""
    if not labels:
        return values.item() if np.isfinite(values) else None
    outer, *inner = labels
    return {str(label): _nested(part, inner) for label, part in zip(outer, values, strict=True)}


def point_records(results: "xr.Dataset", variable: str = "order") -> list[Record]:
    """One record for each element of the variable. None stands for NaN and for no limit."""
    results = in_own_viscosity(results)
    array = results[variable]
    records = []
    for index in np.ndindex(array.shape):
        point = results.isel(dict(zip(array.dims, index, strict=True)))
        record = dict(results.attrs)
        for name in (*point.coords, *point.data_vars):
            record[str(name)] = point[name].item()
        records.append({key: _finite_or_none(value) for key, value in record.items()})
    return records


def _finite_or_none(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def profile_records(profile: "xr.Dataset") -> list[Record]:
    """One record for each x of a cell's mean solution. None stands for NaN."""
    frame = profile.to_dataframe().reset_index()
    with_none = frame.astype(object).where(frame.notna(), None)
    return with_none.to_dict("records")


def viscosity_key(keys: Collection[str]) -> str:
    """The key under which a table shows the noise. It is nu if the results have that."""
    return "nu" if "nu" in keys else "sigma2"


def cell_keys(keys: Iterable[str]) -> list[str]:
    """Those of a record's keys that name its cell: a study's settings, and then the grid."""
    keys = list(keys)
    settings = keys[: keys.index("N")]  # They stand first in a record.
    return [*settings, "N", "h", viscosity_key(keys)]


def shown(name: str, value: object) -> str:
    """The text that shows a setting or a value of the grid."""
    if not isinstance(value, float):
        return str(value)
    if name == "h":
        return show_step(value)
    return f"{value:.10g}"


def keyed_table(
    title: str,
    records: list[Record],
    keys: list[str],
    columns: Sequence[Column],
    notes: Sequence[str] = (),
) -> Table:
    """A table that shows these keys of each record, and then the columns."""
    header = keys + [column.heading for column in columns]
    rows = []
    for number, record in enumerate(records):
        row = [shown(key, record[key]) for key in keys]
        row += [column.cells[number] for column in columns]
        rows.append(row)
    return Table(header, rows, list(notes), title, keys=len(keys))
