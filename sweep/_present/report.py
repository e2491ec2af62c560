"""One self-contained HTML page for one or more stores."""

import base64
import io
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import jinja2
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.errors import errors
from sweep._analysis.rates import default_axes, default_errors, default_rates
from sweep._analysis.results import cell_dims
from sweep._analysis.selection import AXES, horizon, states
from sweep._present import plots
from sweep._present.errors import asked_cells, error_tables, records
from sweep._present.paper import DISAGREEMENTS, comparisons
from sweep._present.rates import rate_records, rates_table
from sweep._present.tables import Record, Table
from sweep._spec.reported import ERRORS
from sweep._store.dataset import settings_of, study_dataset
from sweep._store.provenance import provenance
from sweep._store.study import Study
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
    for along in default_axes(table):
        for error in default_errors(table, along) + ["chaos"] * ("chaos" in ds):
            yield _caption(error, along), _image(partial(plots.errors, table, error, along))
    yield "Strong error against the cost of one run.", _image(partial(plots.cost, table))
    clearest = max(finished, key=lambda row: (row["weak_low"] or 0, row["runs"]))
    cell = {name: clearest[name] for name in cell_dims(table)}
    yield "The cell with the largest clear bias.", _image(partial(plots.cdf, ds, **cell))
    yield "That cell's bias along x.", _image(partial(plots.bias, ds, **cell))


def _caption(error: str, along: str) -> str:
    axis = "N, with h tied to it" if along == "path" else along
    return f"The {ERRORS[error].label} against {axis}, with 95% intervals."


def _overlays(tables: dict[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    """Stores are comparable if they measure at the same T, between the same states."""

    def draw(plot: Callable[..., object], names: list[str], ax: Axes) -> None:
        for name in names:
            plot(tables[name], ax=ax, label=name)

    groups: dict[str, list[str]] = {}
    for name, table in tables.items():
        groups.setdefault(str((horizon(table), states(table))), []).append(name)
    for names in (names for names in groups.values() if len(names) > 1):
        for along, error in itertools.product(AXES, ERRORS):
            having = [
                name
                for name in names
                if along in default_axes(tables[name])
                and error in default_errors(tables[name], along)
            ]
            if len(having) > 1:
                plot = partial(plots.errors, error=error, along=along)
                yield _caption(error, along), _image(partial(draw, plot, having))
        yield "Strong error against the cost of one run.", _image(partial(draw, plots.cost, names))


def _settings(value: object, path: str = "") -> Iterator[list[str]]:
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from _settings(item, f"{path}.{key}" if path else key)
    else:
        yield [path, f"{value if isinstance(value, str) else json.dumps(value):.400}"]


def _provenance(study: Study) -> Table:
    found = provenance(study.files.url).compute()
    engines = ", ".join(sorted(set(found.engine.values.ravel()) - {""})) or "none"
    rows = [
        [
            str(entry["started"]),
            "; ".join(" = ".join(pair) for pair in _settings(entry["asked"])),
            ", ".join(f"{name} {version}" for name, version in entry["versions"].items()),
        ]
        for entry in json.loads(found.attrs["history"])
    ]
    asked = sum(sum(store.manifest.wanted().values()) for store in study.stores.values())
    total = (
        f"{int(found.duration.count())} of {asked} batches, "
        f"computed in {float(found.duration.sum()):.1f} s of workers' time. Engines: {engines}."
    )
    return Table(["started", "asked for", "versions"], rows, [total])


def _section(name: str, study: Study, ds: xr.Dataset, table: xr.Dataset) -> Record:
    rows = records(table, asked_cells(study))
    tables = list(error_tables(rows))
    if orders := [row for rates in default_rates(table) for row in rate_records(rates)]:
        tables.insert(1, ("Orders of convergence", rates_table(orders)))
    published = [] if study.catalogue.dimensions else list(comparisons(settings_of(ds), rows))
    settings = settings_of(ds) | {"batch_size": int(ds.attrs["batch_size"])}
    return {
        "name": name,
        "figures": list(_figures(ds, table, rows)),
        "tables": tables + published,
        "disagreements": DISAGREEMENTS if published else "",
        "details": [
            ("Spec", Table(["setting", "value"], list(_settings(settings)))),
            ("Provenance", _provenance(study)),
        ],
    }


def _names(urls: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    for depth in itertools.count(1):
        names = ["/".join(url.split("/")[-depth:]) for url in urls]
        if len(set(names)) == len(set(urls)):
            break
    return names


def report(studies: Sequence[Study]) -> str:
    named = dict(zip(_names([study.files.url for study in studies]), studies, strict=True))
    datasets = {name: study_dataset(study) for name, study in named.items()}
    tables = {name: errors(ds) for name, ds in datasets.items()}
    sections = [_section(name, named[name], datasets[name], tables[name]) for name in named]
    if figures := list(_overlays(tables)):
        blank: Record = {"tables": [], "disagreements": "", "details": []}
        sections.insert(0, {"name": "Comparison", "figures": figures} | blank)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(sections=sections, version=VERSION)
