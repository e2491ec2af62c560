"""One self-contained HTML page for one or more stores.

`report` makes a `Section` for each store, and the template `report.html` lays them out.
"""

import base64
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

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
from sweep._present.plots import errors as error_plots
from sweep._present.plots import solutions as cell_plots
from sweep._present.plots.axes import SYMBOLS
from sweep._present.plots.files import rendered
from sweep._present.problem import Definition, meanings, notation, problem, shown_settings
from sweep._present.records import cell_records
from sweep._present.remarks import all_remarks
from sweep._present.tables import Record, Table, folded
from sweep._spec.reported import ERRORS
from sweep._store.description import Description
from sweep._store.reading import Contents
from sweep._version import VERSION

# A file with this near its start is one of our reports, and may be replaced.
MARK = '<meta name="generator" content="rank-sweep'

_PAPERS_PRECISION = "In this table, each ± is the precision as the paper defines it."
_MAX_SETTING_CHARACTERS = 400  # A longer value is cut short.


class Picture(NamedTuple):
    caption: str
    image: str  # This is a data URL.


@dataclass(frozen=True)
class Section:
    """One part of the page, in the order in which it is shown."""

    name: str
    problem: list[Definition] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notation: str = ""
    meanings: list[Definition] = field(default_factory=list)
    figures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    disagreements: str = ""  # This explains any comparison with the published tables.
    details: list[Table] = field(default_factory=list)


def report(sources: Sequence[Contents]) -> str:
    """The page, with a section for each store and one that compares them if it can."""
    names = _short_names([source.url for source in sources])
    stores = dict(zip(names, sources, strict=True))
    errors_by_store = {name: errors(contents.dataset) for name, contents in stores.items()}

    sections = []
    for name, contents in stores.items():
        sections.append(_section(name, contents, errors_by_store[name]))
    overlays = list(_overlays(errors_by_store))
    if overlays:
        sections.append(Section("Comparison", figures=overlays))

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    layout = Path(__file__).with_name("report.html").read_text("utf-8")
    return environment.from_string(layout).render(sections=sections, version=VERSION)


def _short_names(urls: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths = [url.split("/") for url in urls]
    depth = 1
    while True:
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(set(urls)):
            return names
        depth += 1


def _section(name: str, contents: Contents, table: xr.Dataset) -> Section:
    """The section of one store, whose errors are in `table`."""
    ds = contents.dataset
    records = cell_records(table, contents.asked)
    cautions = [remark.sentence for remark in all_remarks(table)]

    tables = []
    orders = rate_records(*default_rates(table))
    if orders:
        tables.append(rates_table(orders))
    tables += error_tables(records, can_control=allows_control(table))
    published = _beside_published(ds, table, records)
    tables = list(map(_for_the_page, tables + published))

    return Section(
        name,
        problem=problem(ds),
        cautions=cautions,
        notation=notation(ds),
        meanings=meanings(ds),
        figures=_figures(ds, table, records),
        tables=tables,
        disagreements=DISAGREEMENTS if published else "",
        details=[_settings_table(ds), _provenance(contents)],
    )


# Figures


def _figures(ds: xr.Dataset, table: xr.Dataset, records: list[Record]) -> list[Picture]:
    finished = [record for record in records if record["runs"]]
    if not finished:
        return []
    return [*_error_figures(ds, table), *_cell_figures(ds, table, finished)]


def _error_figures(ds: xr.Dataset, table: xr.Dataset) -> Iterator[Picture]:
    """The errors against each axis that varies, against time, and against cost."""
    for along in default_axes(table):
        names = list(default_errors(table, along))
        if "chaos" in ds:
            names.append("chaos")
        for error in names:
            yield Picture(_caption(error, along), _image(error_plots.errors, table, error, along))

    # The default errors include w1 only where Ψ is off, and it then takes the place of Ψ.
    distance = "w1" if "w1" in default_errors(table, "N") else "strong"
    if "t" in table.dims:
        for error in distance, "weak":
            yield Picture(_caption(error, "time"), _image(error_plots.errors, table, error, "t"))
    yield Picture(_caption(distance, "cost"), _image(error_plots.cost, table, distance))


def _cell_figures(ds: xr.Dataset, table: xr.Dataset, finished: list[Record]) -> list[Picture]:
    """The solution and the bias of the cell in which the bias is plainest."""
    clear = _with_clear_bias(table, finished)
    if clear:
        description = "the cell with the largest clear bias"
    else:
        description = "one cell. No cell's bias is fully resolved"
    record = max(clear or finished, key=_plainness_of_bias)

    # The cell is not passed as keywords, since a parameter may be named like an argument.
    cell = ds.sel({dim: [record[dim]] for dim in cell_dims(table)})
    caption = f"The particles and the exact solution, for {description}."
    return [
        Picture(caption, _image(cell_plots.cdf, cell)),
        Picture("That cell's bias along x.", _image(cell_plots.bias, cell)),
    ]


def _with_clear_bias(table: xr.Dataset, records: list[Record]) -> list[Record]:
    """The cells whose bias neither a table nor a plot marks as unresolved."""
    noisy_in_plots = measured(table, ERRORS["weak"]).noisy
    clear = []
    for record in records:
        if not record["weak_low"] or runs_needed(record):
            continue
        labels = {dim: record[dim] for dim in cell_dims(table)}
        if not noisy_in_plots.loc[labels]:
            clear.append(record)
    return clear


def _plainness_of_bias(record: Record) -> tuple[float, int, int]:
    """The key that sorts cells by the least that their bias can be, then by runs and by N."""
    return record["weak_low"] or 0, record["runs"], record["N"]


def _overlays(errors_by_store: dict[str, xr.Dataset]) -> Iterator[Picture]:
    """Plots that compare the stores which measure at the same T, between the same states."""
    groups: dict[str, dict[str, xr.Dataset]] = {}
    for name, table in errors_by_store.items():
        what_is_measured = str((horizon(table), states(table)))
        groups.setdefault(what_is_measured, {})[name] = table

    for group in groups.values():
        if len(group) < 2:
            continue
        for along, error in itertools.product(AXES, ERRORS):
            having = {name: table for name, table in group.items() if _plots(table, error, along)}
            if len(having) > 1:
                image = _image(_overlay, error_plots.errors, having, error, along)
                yield Picture(_caption(error, along), image)
        yield Picture(_caption("strong", "cost"), _image(_overlay, error_plots.cost, group))


def _plots(table: xr.Dataset, error: str, along: str) -> bool:
    """Whether this error is among those that are plotted along this axis by default."""
    return along in default_axes(table) and error in default_errors(table, along)


def _overlay(
    plot: Callable[..., object], errors_by_store: dict[str, xr.Dataset], *arguments: str, ax: Axes
) -> None:
    for name, table in errors_by_store.items():
        plot(table, *arguments, ax=ax, label=name)


def _image(draw: Callable[..., object], *arguments: object) -> str:
    """The plot as a data URL. Inside an <img>, nothing in a figure can act on the page."""
    svg = rendered(partial(draw, *arguments), "svg")
    encoded = base64.b64encode(svg).decode()
    return f"data:image/svg+xml;base64,{encoded}"


def _caption(error: str, along: str) -> str:
    label = ERRORS[error].label
    if along == "cost":
        return f"The {label} against the cost of one run."
    axis = "N, with h tied to it" if along == "path" else along
    return f"The {label} against {axis}, with 95% intervals."


# Tables


def _for_the_page(table: Table) -> Table:
    """The table with symbols in its header, and with its constant keys in its title."""
    header = [SYMBOLS.get(heading, heading) for heading in table.header]
    return folded(replace(table, header=header))


def _beside_published(ds: xr.Dataset, table: xr.Dataset, records: list[Record]) -> list[Table]:
    """The comparisons with the paper's tables. A study of several variants has none."""
    listed_settings = cell_dims(table)[:-3]
    if listed_settings:
        return []
    published = comparisons(shown_settings(ds), records)
    return [replace(comparison, notes=[_PAPERS_PRECISION]) for comparison in published]


def _settings_table(ds: xr.Dataset) -> Table:
    settings = shown_settings(ds).table | {"batch_size": Description.of(ds).batch_size}
    return Table(["setting", "value"], list(_setting_rows(settings)), title="Spec")


def _setting_rows(value: object, path: str = "") -> Iterator[list[str]]:
    """The dotted path and the text of each setting in a nested dict."""
    if not isinstance(value, dict) or not value:
        text = value if isinstance(value, str) else json.dumps(value)
        yield [path, text[:_MAX_SETTING_CHARACTERS]]
    elif isinstance(value.get("probe"), list):  # A user's function is stored with a probe.
        yield [path, f"the Python function {value['name']}"]
    else:
        for key, item in value.items():
            yield from _setting_rows(item, f"{path}.{key}" if path else key)


def _provenance(contents: Contents) -> Table:
    """A row for each time that the store was asked for runs, and a note on the work done."""
    provenance = contents.provenance().compute()
    rows = []
    for entry in json.loads(provenance.attrs["history"]):
        request = [f"{path} = {text}" for path, text in _setting_rows(entry["asked"])]
        versions = [f"{package} {version}" for package, version in entry["versions"].items()]
        rows.append([str(entry["started"]), "; ".join(request), ", ".join(versions)])

    done = int(provenance.duration.count())
    asked = sum(contents.asked.values())
    seconds = float(provenance.duration.sum())
    engine_names = set(provenance.engine.values.ravel()) - {""}
    engines = ", ".join(sorted(engine_names)) or "none"
    note = (
        f"{done} of {asked} batches, computed in {seconds:.1f} s of workers' time. "
        f"Engines: {engines}."
    )
    return Table(["started", "asked for", "versions"], rows, [note], "Provenance")
