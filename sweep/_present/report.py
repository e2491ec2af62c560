"""One self-contained HTML page for one or more stores."""

import base64
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import jinja2
import xarray as xr
from matplotlib.axes import Axes

from sweep._analysis.errors import errors
from sweep._analysis.orders.rates import default_axes, default_errors, default_rates
from sweep._analysis.results import allows_control, cell_dims, horizon, states
from sweep._analysis.selection import AXES, measured
from sweep._present.errors import error_tables, runs_needed
from sweep._present.orders import rate_records, rates_table
from sweep._present.paper import DISAGREEMENTS, comparisons
from sweep._present.plots import cell as cell_plots
from sweep._present.plots import errors as error_plots
from sweep._present.plots.axes import SYMBOLS
from sweep._present.plots.files import rendered
from sweep._present.problem import meanings, notation, problem, shown_settings
from sweep._present.records import cell_records
from sweep._present.remarks import all_remarks
from sweep._present.tables import Record, Table, folded
from sweep._spec.reported import ERRORS
from sweep._store.reading import Contents
from sweep._version import VERSION

MARK = '<meta name="generator" content="rank-sweep'
_PAPERS_PRECISION = "In this table, each ± is the precision as the paper defines it."


def _image(draw: Callable[..., object], *arguments: object) -> str:
    """The plot as a data URL. Inside an <img>, nothing in a figure can act on the page."""
    svg = rendered(partial(draw, *arguments), "svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _clear_biases(table: xr.Dataset, rows: list[Record]) -> list[Record]:
    """The cells whose bias neither a table nor a plot marks as unresolved."""
    noisy = measured(table, ERRORS["weak"]).noisy
    return [
        row
        for row in rows
        if row["weak_low"] and not runs_needed(row) and not noisy.loc[_cell(table, row)]
    ]


def _cell(table: xr.Dataset, row: Record) -> Record:
    return {name: row[name] for name in cell_dims(table)}


def _figures(ds: xr.Dataset, table: xr.Dataset, rows: list[Record]) -> Iterator[tuple[str, str]]:
    if not (finished := [row for row in rows if row["runs"]]):
        return
    for along in default_axes(table):
        for error in default_errors(table, along) + (["chaos"] if "chaos" in ds else []):
            yield _caption(error, along), _image(error_plots.errors, table, error, along)
    # The default errors include w1 only where Ψ is off, and it then takes the place of Ψ.
    distance = "w1" if "w1" in default_errors(table, "N") else "strong"
    for error in (distance, "weak") if "t" in table.dims else ():
        yield _caption(error, "time"), _image(error_plots.errors, table, error, "t")
    yield _caption(distance, "cost"), _image(error_plots.cost, table, distance)
    clear = _clear_biases(table, finished)
    chosen = max(clear or finished, key=lambda row: (row["weak_low"] or 0, row["runs"], row["N"]))
    cell, which = _cell(table, chosen), "the cell with the largest clear bias"
    if not clear:
        which = "one cell. No cell's bias is fully resolved"
    # A setting is not passed as a keyword, since a parameter may be named like an argument.
    one = ds.sel({name: [value] for name, value in cell.items()})
    yield f"The particles and the exact solution, for {which}.", _image(cell_plots.cdf, one)
    yield "That cell's bias along x.", _image(cell_plots.bias, one)


def _caption(error: str, along: str) -> str:
    if along == "cost":
        return f"The {ERRORS[error].label} against the cost of one run."
    axis = "N, with h tied to it" if along == "path" else along
    return f"The {ERRORS[error].label} against {axis}, with 95% intervals."


def _overlays(tables: dict[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    """Plots that compare the stores which measure at the same T, between the same states."""

    def draw(plot: Callable[..., object], names: list[str], *choices: str, ax: Axes) -> None:
        for name in names:
            plot(tables[name], *choices, ax=ax, label=name)

    groups: dict[str, list[str]] = {}
    for name, table in tables.items():
        groups.setdefault(str((horizon(table), states(table))), []).append(name)
    for names in (names for names in groups.values() if len(names) > 1):
        for along, error in itertools.product(AXES, ERRORS):
            varying = [name for name in names if along in default_axes(tables[name])]
            having = [name for name in varying if error in default_errors(tables[name], along)]
            if len(having) > 1:
                yield _caption(error, along), _image(draw, error_plots.errors, having, error, along)
        yield _caption("strong", "cost"), _image(draw, error_plots.cost, names)


def _settings(value: object, path: str = "") -> Iterator[list[str]]:
    if isinstance(value, dict) and isinstance(value.get("probe"), list):
        yield [path, f"the Python function {value['name']}"]
    elif isinstance(value, dict) and value:
        for key, item in value.items():
            yield from _settings(item, f"{path}.{key}" if path else key)
    else:
        yield [path, f"{value if isinstance(value, str) else json.dumps(value):.400}"]


def _provenance(contents: Contents) -> Table:
    found = contents.provenance().compute()
    engines = ", ".join(sorted(set(found.engine.values.ravel()) - {""})) or "none"
    rows = [
        [
            str(entry["started"]),
            "; ".join(" = ".join(pair) for pair in _settings(entry["asked"])),
            ", ".join(f"{name} {version}" for name, version in entry["versions"].items()),
        ]
        for entry in json.loads(found.attrs["history"])
    ]
    total = (
        f"{int(found.duration.count())} of {sum(contents.asked.values())} batches, "
        f"computed in {float(found.duration.sum()):.1f} s of workers' time. Engines: {engines}."
    )
    return Table(["started", "asked for", "versions"], rows, [total], "Provenance")


def _section(name: str, contents: Contents, table: xr.Dataset) -> Record:
    ds, rows = contents.dataset, cell_records(table, contents.asked)
    tables = list(error_tables(rows, can_control=allows_control(table)))
    settings, remarks = shown_settings(ds), all_remarks(table)
    if orders := [row for rates in default_rates(table) for row in rate_records(rates)]:
        tables.insert(0, rates_table(orders))
    published = [] if cell_dims(table)[:-3] else list(comparisons(settings, rows))
    published = [replace(one, notes=[_PAPERS_PRECISION]) for one in published]
    given = list(_settings(settings | {"batch_size": int(ds.attrs["batch_size"])}))
    return {
        "name": name,
        "problem": problem(ds),
        "cautions": [remark.sentence for remark in remarks],
        "notation": notation(ds),
        "meanings": meanings(ds),
        "figures": list(_figures(ds, table, rows)),
        "tables": [folded(_in_symbols(one)) for one in tables + published],
        "disagreements": DISAGREEMENTS if published else "",
        "details": [Table(["setting", "value"], given, title="Spec"), _provenance(contents)],
    }


def _in_symbols(table: Table) -> Table:
    return replace(table, header=[SYMBOLS.get(n, n) for n in table.header])


def _names(urls: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    for depth in itertools.count(1):
        names = ["/".join(url.split("/")[-depth:]) for url in urls]
        if len(set(names)) == len(set(urls)):
            break
    return names


def report(sources: Sequence[Contents]) -> str:
    named = dict(zip(_names([source.url for source in sources]), sources, strict=True))
    tables = {name: errors(contents.dataset) for name, contents in named.items()}
    sections = [_section(name, named[name], tables[name]) for name in named]
    if figures := list(_overlays(tables)):
        sections.append(dict.fromkeys(sections[0], ()) | {"name": "Comparison", "figures": figures})
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(sections=sections, version=VERSION)
