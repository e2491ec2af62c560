"""`sweep.report`, which makes a `Section` for each store. `page.html` lays them out."""

import json
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from sweep._analysis.checks import strong_or_w1
from sweep._analysis.compare import comparison
from sweep._analysis.errors import error_table
from sweep._analysis.orders.rates import default_axes, rate_table
from sweep._analysis.results import allows_control, cell_dims, results
from sweep._exceptions import InputError
from sweep._present.compare import differences_listing
from sweep._present.errors import error_tables, runs_needed
from sweep._present.orders import rate_records, rates_table
from sweep._present.output import begins_with, creating
from sweep._present.paper import DISAGREEMENTS, comparisons
from sweep._present.plots.axes import SYMBOLS
from sweep._present.problem import Definition, meanings, notation, problem, shown_settings
from sweep._present.records import cell_records, shown, viscosity_key
from sweep._present.remarks import all_remarks
from sweep._present.report import figures, findings
from sweep._present.report.advice import Advice
from sweep._present.report.figures import Picture
from sweep._present.report.sweep_files import Recipe, recipe
from sweep._present.tables import Listing, Record, Table, folded
from sweep._process_state import warnings_kept
from sweep._remarks import Kind, Remark
from sweep._spec.sections.scheme import Scheme
from sweep._store.files.folder import StoreLike
from sweep._store.manifest import JsonObject
from sweep._store.reading import Contents, open_contents
from sweep._version import VERSION

# A file with this near its start is one of our reports, and may be replaced.
_MARK = '<meta name="generator" content="rank-sweep'

_MOST_OPEN_ROWS = 16  # A longer comparison is folded, as the full tables are.

_PAPERS_PRECISION = "In this table, each ± is the precision as the paper defines it."
_W1_IN_PLACE_OF_PSI = (
    "The paper's estimator Ψ of the strong error is over 10% off here, so this report gives the "
    "exact mean W1 in its place."
)
_TRY_CONTROL = (
    "Noise hides some weak errors. Before adding runs, set control = true under [measure], in a "
    "new store."
)


@dataclass(frozen=True)
class Section:
    """One store's part of the page, in the order in which it is shown."""

    name: str
    problem: list[Definition]
    findings: list[str]
    cautions: list[str]
    solutions: list[Picture]
    errors: list[Picture]
    comparisons: list[Table]
    costs: list[Picture]
    notation: str
    meanings: list[Definition]
    tables: list[Table]
    notes: list[str]  # These concern all the tables.
    recipe: Recipe
    versions: list[str]


def report(stores: StoreLike | Iterable[StoreLike], path: str | os.PathLike[str]) -> Path:
    """Write one web page on a study, for a reader who did not run it.

    The page works offline. It gives the equation and the findings, then the plots, the comparisons
    and the tables, and last a sweep file that repeats the study. Any advice on how to improve the
    study is printed, and stays off the page.

    Parameters
    ----------
    stores : str or path, or a list of them
        A store, its zip or its export. Each of several has a section, and plots compare those
        with the same T and states.
    path : str or path
        The page, whose name must end with ``.html``. It replaces only an earlier report.

    Returns
    -------
    pathlib.Path
        The page's path.

    Examples
    --------
    >>> spec = {"runs": 1, "grid": {"N": 10, "h": 0.5, "sigma": 0}, "model": {"flux": "u^2/2"}}
    >>> _ = sweep.run(spec, "fan.zarr", progress=False)
    >>> page = sweep.report("fan.zarr", "fan.html")
    >>> "the mean W1 is 0.025" in page.read_text("utf-8")
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("A report's path is the name of a file, such as report.html.")
    output = Path(path).expanduser()
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report is a web page. End its name with .html.")

    with warnings_kept:
        sources = [open_contents(store) for store in _listed_stores(stores)]
        with creating(output, replace=begins_with(output, _MARK)) as partial:
            text, advice = _page(sources)
            partial.write_text(text, "utf-8")
    for note in advice:
        print(f"Advice: {note}")
    return output


def _listed_stores(stores: object) -> list[StoreLike]:
    locations: list[Any] = [stores]
    if isinstance(stores, Iterable) and not isinstance(stores, str | xr.Dataset):
        locations = list(stores)
    if not locations or not all(isinstance(store, str | os.PathLike) for store in locations):
        raise InputError(
            "A report needs the path of a store, or a list of them. A dataset will not do, since "
            "it lacks the store's history."
        )
    return locations


def _page(sources: Sequence[Contents]) -> tuple[str, list[str]]:
    """The page, and the advice that was left off it."""
    names = _short_names([source.url for source in sources])
    stores = dict(zip(names, sources, strict=True))
    errors_by_store = {name: error_table(results(store.dataset)) for name, store in stores.items()}

    sections = []
    all_advice = []
    for name, contents in stores.items():
        advice = Advice()
        sections.append(_section(name, contents, errors_by_store[name], advice))
        prefix = f"{name}: " if len(stores) > 1 else ""
        all_advice += [prefix + note for note in advice.notes]

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    layout = Path(__file__).with_name("page.html").read_text("utf-8")
    text = environment.from_string(layout).render(
        sections=sections,
        overlays=list(figures.overlays(errors_by_store)),
        most_open_rows=_MOST_OPEN_ROWS,
        version=VERSION,
    )
    return text, all_advice


def _short_names(urls: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths = [url.split("/") for url in urls]
    depth = 1
    while True:
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(set(urls)):
            return names
        depth += 1


def _section(name: str, contents: Contents, table: xr.Dataset, advice: Advice) -> Section:
    """The section of one store, whose errors are in `table`."""
    ds = contents.dataset
    cells = cell_records(table, contents.asked)
    finished = [cell for cell in cells if cell["runs"]]
    lines = _orders(table)
    compared = _comparisons(ds, table)
    provenance = contents.provenance().compute()
    history = json.loads(provenance.attrs["history"])

    remarks = [remark for remark in all_remarks(table) if remark.kind is not Kind.PSI_IS_OFF]
    cautions = _on_unfinished(contents, provenance)
    notes = []
    for remark in remarks:
        # No finding or plot rests on the paper's φ, which only the tables show.
        if remark.kind.is_routine or remark.kind is Kind.PHI_IS_OFF:
            notes.append(remark.fact)
        else:
            cautions.append(remark)

    if allows_control(table) and "weak_N_error" not in table and any(map(runs_needed, finished)):
        advice.add(_TRY_CONTROL)
    tables = [rates_table([_without_advice(line, advice) for line in lines])] if lines else []
    tables += error_tables(cells, can_control=False)
    published = _beside_published(ds, table, cells)
    if published:
        notes.append(DISAGREEMENTS)

    comparison_tables = [part for listing in compared for part in listing.tables]
    compares_schemes = any(dim in Scheme.model_fields for dim in _compared_dims(table))
    # Along a single axis, the plot against cost would repeat the one against that axis.
    has_costs = compares_schemes and len(default_axes(table)) > 1

    definitions = [*problem(ds), _noise(cells)]
    findings = _findings(table, finished, lines, compared)
    facts_of_cautions = [caution.fact for caution in advice.taken_from(cautions)]
    solution_figures = figures.solutions(ds, table, finished)
    error_figures = list(figures.error_figures(table)) if finished else []
    comparisons = [_for_the_page(part) for part in comparison_tables]
    cost_figures = [figures.cost_figure(table)] if has_costs else []
    shown_tables = [_for_the_page(part) for part in tables + published]
    return Section(
        name,
        problem=definitions,
        findings=findings,
        cautions=facts_of_cautions,
        solutions=solution_figures,
        errors=error_figures,
        comparisons=comparisons,
        costs=cost_figures,
        notation=notation(ds),
        meanings=meanings(ds),
        tables=shown_tables,
        notes=notes,
        recipe=recipe(contents, history),
        versions=_versions(provenance, history),
    )


def _noise(cells: list[Record]) -> Definition:
    key = viscosity_key(cells[0])
    values = [shown(key, value) for value in sorted({cell[key] for cell in cells})]
    term = "Viscosity" if key == "nu" else "Noise"
    return Definition(term, f"{SYMBOLS[key]} = {' or '.join(values)}")


# The findings


def _orders(table: xr.Dataset) -> list[Record]:
    """A record for each line of the grid, for each error that the page plots."""
    fits = []
    for along in default_axes(table):
        for error in figures.distinct_errors(table, along):
            fits.append(rate_table(table, error, along, None))
    return rate_records(*fits)


def _compared_dims(table: xr.Dataset) -> list[str]:
    return [dim for dim in cell_dims(table)[:-3] if table.sizes[dim] > 1]


def _comparisons(ds: xr.Dataset, table: xr.Dataset) -> list[Listing]:
    """What `sweep compare` gives for each list. Schemes are compared in the weak error too."""
    listings = []
    for dim in _compared_dims(table):
        names = ["w1", "weak"] if dim in Scheme.model_fields else ["w1"]
        for error in names:
            differences = comparison(ds, table, dim, error, baseline=None, t=None)
            with suppress(InputError):  # The variants may have no finished cell in common.
                listings.append(differences_listing(differences, t=None, remarks=[]))
    return listings


def _findings(
    table: xr.Dataset, finished: list[Record], lines: list[Record], compared: list[Listing]
) -> list[str]:
    if not finished:
        return ["No run has finished yet."]
    study_dims = cell_dims(table)[:-3]
    strong = strong_or_w1(table)

    paragraphs = findings.on_orders(lines, study_dims)
    if not lines:
        paragraphs.append("No order can be measured, since neither N nor h varies in these runs.")
    paragraphs += [findings.on_comparison(listing.records) for listing in compared]
    paragraphs.append(findings.on_size(finished, strong, study_dims))
    if strong == "w1":
        paragraphs.append(_W1_IN_PLACE_OF_PSI)
    return paragraphs


def _on_unfinished(contents: Contents, provenance: xr.Dataset) -> list[Remark]:
    done = int(provenance.duration.count())
    asked = sum(contents.asked.values())
    if done >= asked:
        return []
    fact = f"Only {done} of the {asked} batches of runs have finished, so the numbers will change."
    return [Remark(Kind.LIMITATION, fact, advice="Use `sweep resume` to finish them.")]


# Tables


def _without_advice(line: Record, advice: Advice) -> Record:
    """The record of an order, with only what its remarks say of the results."""
    remarks = [remark for remark in line["remarks"] if remark.kind is not Kind.TRY_CONTROL]
    return line | {"remarks": advice.taken_from(remarks)}


def _for_the_page(table: Table) -> Table:
    """The table with symbols in its header, and its constant keys in its title."""
    header = [SYMBOLS.get(heading, heading) for heading in table.header]
    return folded(replace(table, header=header))


def _beside_published(ds: xr.Dataset, table: xr.Dataset, records: list[Record]) -> list[Table]:
    """The comparisons with the paper's tables. A study of several variants has none."""
    listed_settings = cell_dims(table)[:-3]
    if listed_settings:
        return []
    published = comparisons(shown_settings(ds), records)
    return [replace(comparison, notes=[_PAPERS_PRECISION]) for comparison in published]


# The versions


def _versions(provenance: xr.Dataset, history: list[JsonObject]) -> list[str]:
    """A sentence for each set of versions that computed runs, and one on the work done."""
    days_by_versions: dict[str, list[str]] = {}
    for entry in history:
        versions = ", ".join(f"{package} {number}" for package, number in entry["versions"].items())
        day, _, _ = str(entry["started"]).partition("T")
        days_by_versions.setdefault(versions, []).append(day)

    sentences = []
    for versions, days in days_by_versions.items():
        when = f"on {days[0]}" if days[0] == days[-1] else f"from {days[0]} to {days[-1]}"
        sentences.append(f"Computed {when}, with {versions}.")

    engines = sorted(set(provenance.engine.values.ravel()) - {""})
    if engines:
        seconds = float(provenance.duration.sum())
        sentences.append(f"It took {seconds:.1f} s of workers' time, on {' and '.join(engines)}.")
    return sentences
