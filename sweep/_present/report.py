"""One self-contained HTML page for one or more stores."""

import base64
import io
import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis.errors import errors
from sweep._analysis.rates import default_errors, default_rates
from sweep._present import plots
from sweep._present.errors import error_tables, records
from sweep._present.paper import DISAGREEMENTS, comparisons
from sweep._present.rates import rate_records, rates_table
from sweep._present.tables import Record, Table
from sweep._spec.reported import ERRORS
from sweep._store.dataset import as_dataset
from sweep._store.provenance import provenance
from sweep._store.store import Store
from sweep._version import VERSION

MARK = '<meta name="generator" content="rank-sweep'


def _image(draw: Callable[..., object]) -> str:
    """As a data URL: in an <img>, nothing in a figure can act on the page."""
    figure, buffer = Figure(figsize=(5.2, 3.8), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _figures(ds: xr.Dataset, table: xr.Dataset, rows: list[Record]) -> Iterator[tuple[str, str]]:
    if not (finished := [row for row in rows if row["runs"]]):
        return
    for along in (dim for dim in ("N", "h") if table.sizes[dim] > 1):
        for error in default_errors(table, along) + ["chaos"] * ("chaos" in ds):
            caption = f"The {ERRORS[error].label} against {along}, with 95% intervals."
            yield caption, _image(partial(plots.errors, table, error, along))
    yield "Strong error against the cost of one run.", _image(partial(plots.cost, table))
    clearest = max(finished, key=lambda row: (row["weak_low"] or 0, row["runs"]))
    cell = {name: clearest[name] for name in ("N", "h", "sigma")}
    yield "The cell with the largest clear bias.", _image(partial(plots.cdf, ds, **cell))
    yield "That cell's bias along x.", _image(partial(plots.bias, ds, **cell))


def _settings(value: object, path: str = "") -> Iterator[list[str]]:
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from _settings(item, f"{path}.{key}" if path else key)
    else:
        yield [path, f"{value if isinstance(value, str) else json.dumps(value):.400}"]


def _provenance(store: Store) -> Table:
    found = provenance(store.files.url).compute()
    engines = ", ".join(sorted(set(found.engine.values.ravel()) - {""})) or "none"
    rows = [
        [
            str(entry["started"]),
            "; ".join(" = ".join(pair) for pair in _settings(entry["asked"])),
            ", ".join(f"{name} {version}" for name, version in entry["versions"].items()),
        ]
        for entry in store.manifest.history
    ]
    total = (
        f"{int(found.duration.count())} of {sum(store.manifest.wanted().values())} batches, "
        f"computed in {float(found.duration.sum()):.1f} s of workers' time. Engines: {engines}."
    )
    return Table(["started", "asked for", "versions"], rows, [total])


def _section(store: Store) -> Record:
    ds, manifest = as_dataset(store), store.manifest
    table = errors(ds)
    rows = records(table, manifest.indices())
    tables = list(error_tables(rows))
    if orders := [row for rates in default_rates(table) for row in rate_records(rates)]:
        tables.insert(1, ("Orders of convergence", rates_table(orders)))
    published = list(comparisons(manifest.identity, rows))
    settings = manifest.identity | {"batch_size": manifest.batch_size}
    return {
        "name": store.files.url.rpartition("/")[2],
        "figures": list(_figures(ds, table, rows)),
        "tables": tables + published,
        "disagreements": DISAGREEMENTS if published else "",
        "details": [
            ("Spec", Table(["setting", "value"], list(_settings(settings)))),
            ("Provenance", _provenance(store)),
        ],
    }


def report(stores: Sequence[Store]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(sections=[_section(store) for store in stores], version=VERSION)
