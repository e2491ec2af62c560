"""What a store shows, in a few sentences that claim no more than the intervals do."""

from collections import Counter, defaultdict

from scipy.stats import binom

from sweep._present.numbers import Estimate, estimates, figure, order_interval, without_rounding
from sweep._present.plots.axes import SYMBOLS
from sweep._present.records import shown, viscosity_key
from sweep._present.tables import Record
from sweep._remarks import Kind
from sweep._spec.reported import ERRORS
from sweep._spec.sections.scheme import Scheme

_MOST_NAMED = 4  # Any more variants than this are counted, and not named.
_FALSE_ALARMS = 0.05  # This share of 95% intervals misses the true difference.

_AXIS_NAMES = {"N": "in N", "h": "in h", "path": "in N, with h tied to it"}


def _listed(items: list[str]) -> str:
    """The items as one phrase. Semicolons part them, since they may hold commas."""
    if len(items) <= 2:
        return " and ".join(items)
    return "; ".join(items[:-1]) + f"; and {items[-1]}"


def _named(record: Record, keys: list[str]) -> str:
    return ", ".join(f"{SYMBOLS.get(key, key)} = {shown(key, record[key])}" for key in keys)


def _varying(records: list[Record], study_dims: list[str]) -> list[str]:
    """Those of a study's settings, and the noise, that tell these records apart."""
    keys = [*study_dims, viscosity_key(records[0])]
    return [key for key in keys if len({record[key] for record in records}) > 1]


# The size of the error


def on_size(cells: list[Record], error_name: str, study_dims: list[str]) -> str:
    """The error in the finest of these finished cells, or its range over the variants there."""
    error = ERRORS[error_name]
    finest = max(cells, key=lambda cell: (cell["N"], -cell["h"]))
    there = [cell for cell in cells if (cell["N"], cell["h"]) == (finest["N"], finest["h"])]
    opening = f"At {_named(finest, ['N', 'h'])}, the {error.label}"
    if len(there) > 1:
        sizes = [cell[error.variable] for cell in there]
        over = _listed([SYMBOLS.get(key, key) for key in _varying(there, study_dims)])
        span = f"from {figure(min(sizes), 3)} to {figure(max(sizes), 3)}"
        return f"{opening} is {span}, depending on {over}."

    estimate = Estimate(finest[error.variable], finest[error.low], finest[error.high])
    if finest["sigma"] == 0:
        estimate = without_rounding(estimate)
    [size] = estimates([estimate])
    variant = _named(finest, _varying(cells, study_dims))
    return f"{opening} is {size}{f' for {variant}' if variant else ''}."


# Orders


def on_orders(lines: list[Record], study_dims: list[str]) -> list[str]:
    """Paragraphs on each error and axis, from the finest line that gives each variant an order."""
    lines_by_subject = defaultdict(list)
    for line in lines:
        lines_by_subject[line["error"], line["along"]].append(line)
    measured_first = sorted(lines_by_subject.values(), key=_have_no_order)
    paragraphs = []
    for of_subject in measured_first:
        paragraphs += _on_order(of_subject, study_dims)
    return paragraphs


def _have_no_order(lines: list[Record]) -> bool:
    return all(line["order"] is None for line in lines)


def _on_order(lines: list[Record], study_dims: list[str]) -> list[str]:
    """The paragraphs on these lines, which are of one error along one axis."""
    keys = _varying(lines, study_dims)
    lines_by_variant = defaultdict(list)
    for line in lines:
        lines_by_variant[_named(line, keys)].append(line)
    chosen = {name: max(own, key=_fineness) for name, own in lines_by_variant.items()}

    # Variants of which the same can be said share a paragraph.
    groups: dict[tuple[bool, str], dict[str, Record]] = defaultdict(dict)
    for name, line in chosen.items():
        groups[line["order"] is None, _verdict(line)][name] = line

    subject = f"The {ERRORS[lines[0]['error']].label}"
    axis = _AXIS_NAMES[lines[0]["along"]]
    paragraphs = []
    for (lacks_order, verdict), group in sorted(groups.items()):
        if not lacks_order:
            paragraphs.append(f"{subject} has order {_orders(group, axis, len(chosen))}. {verdict}")
        elif len(group) == len(chosen):
            paragraphs.append(f"{subject} shows no order {axis}: {verdict}")
        else:
            variants = _variants(list(group), len(chosen))
            paragraphs.append(f"{subject} shows no order {axis} for {variants}: {verdict}")
    return paragraphs


def _fineness(line: Record) -> tuple[bool, float]:
    """The key that prefers a line with an order, and then one that the other axis harms least."""
    has_order = line["order"] is not None
    if line["along"] == "N":
        return has_order, -line["h"]
    if line["along"] == "h":
        return has_order, line["N"]
    return has_order, 0


def _variants(names: list[str], total: int) -> str:
    if len(names) > _MOST_NAMED:
        return f"{len(names)} of the {total} variants"
    return _listed(names)


def _orders(lines: dict[str, Record], axis: str, total: int) -> str:
    """The orders of these variants' lines, and where on the grid they were measured."""
    places = {_place(line) for line in lines.values()}
    shared_place = places.pop() if len(places) == 1 else ""
    if len(lines) > _MOST_NAMED:
        orders = [line["order"] for line in lines.values()]
        variants = _variants(list(lines), total)
        return f"{min(orders):.2f} to {max(orders):.2f} {axis}{shared_place}, for {variants}"

    phrases = []
    for name, line in lines.items():
        phrase = f"{line['order']:.2f} {order_interval(line['order_low'], line['order_high'])}"
        if name:
            phrase += f" for {name}"
        if not shared_place:
            phrase += _place(line)
        phrases.append(phrase)
    if total == 1:
        return f"{phrases[0]} {axis}{shared_place}"
    return f"{_listed(phrases)}, {axis}{shared_place}"


def _place(line: Record) -> str:
    if line["along"] == "N":
        return f" at {_named(line, ['h'])}"
    if line["along"] == "h" and ERRORS[line["error"]].depends_on_N:
        return f" at {_named(line, ['N'])}"
    return ""


def _verdict(line: Record) -> str:
    """How the line's order stands to the proved one, or else why the line has no order."""
    if line["order"] is None:
        return _why_no_order(line)

    proved = line["proved"]
    if not line["settled"]:
        doubt = "This is not settled, so the asymptotic order may differ"
        if proved:
            return f"{doubt}. The proved order is {proved:g}."
        return f"{doubt}. The paper proves no order here."

    if not proved:
        return "The paper proves no order here."
    low = line["order_low"]
    high = line["order_high"]
    if high is not None and high < proved:
        return f"This is below the proved order, {proved:g}."
    if low is not None and low > proved:
        return f"This is above the proved order, {proved:g}, which is a lower bound."
    return f"This agrees with the proved order, {proved:g}."


def _why_no_order(line: Record) -> str:
    fact_by_kind = {remark.kind: remark.fact for remark in line["remarks"]}
    if Kind.LOST_IN_NOISE in fact_by_kind and line["points"] < 2:
        return "noise hides it at these numbers of runs."
    reason = fact_by_kind.get(Kind.NO_ORDER, "too few points can be used.")
    return reason.removeprefix("No order: ")


# Comparisons


def on_comparison(records: list[Record]) -> str:
    """A paragraph on the records of `sweep compare`, for one error along one dimension."""
    first = records[0]
    dim = first["dimension"]
    baseline = f"{dim} = {shown(dim, first['baseline'])}"
    cells_by_rival = defaultdict(list)
    for record in records:
        if record["verdict"] != "baseline":
            cells_by_rival[_named(record, [dim])].append(record)

    if len(cells_by_rival) > _MOST_NAMED:
        every_cell = [cell for cells in cells_by_rival.values() for cell in cells]
        cells_by_rival.clear()
        cells_by_rival[f"another value of {dim}"] = every_cell

    # Two schemes compete on one problem. Of two problems, neither is better.
    is_scheme = dim in Scheme.model_fields
    words = {"better": "better", "worse": "worse"}
    if not is_scheme:
        words = {"better": "lower", "worse": "higher"}

    clauses = [f"{rival} {_outcome(cells, words)}" for rival, cells in cells_by_rival.items()]
    error = ERRORS[first["error"]]
    return f"Compared with {baseline} by the {error.label}, {'; '.join(clauses)}."


def _outcome(cells: list[Record], words: dict[str, str]) -> str:
    """What the intervals of these cells say of one variant, as the rest of a sentence about it."""
    total = len(cells)
    counts = Counter(cell["verdict"] for cell in cells)
    decided = [verdict for verdict in words if counts[verdict]]
    if not decided:
        return "cannot be told apart by these runs"

    phrases = []
    for verdict in decided:
        ratios = [cell["ratio"] for cell in cells if cell["verdict"] == verdict]
        phrases.append(f"{words[verdict]} in {_share(counts[verdict], total)}{_ratios(ratios)}")
    outcome = f"is {' and '.join(phrases)}"

    decided_count = sum(counts[verdict] for verdict in decided)
    if decided_count == total:
        return outcome
    chance_of_as_many = binom.sf(decided_count - 1, total, _FALSE_ALARMS)
    if chance_of_as_many > _FALSE_ALARMS:
        return f"{outcome}, which chance alone could give"
    return f"{outcome}, and these runs cannot tell in the rest"


def _share(count: int, total: int) -> str:
    if total == 1:
        return "the one cell that they share"
    if count == total:
        return f"all {total} cells" if total > 2 else "both cells"
    return f"{count} of {total} cells"


def _ratios(ratios: list[float | None]) -> str:
    """The range of the ratios in brackets, or nothing if noise hides any of them."""
    known = [ratio for ratio in ratios if ratio is not None]
    if len(known) < len(ratios):
        return ""
    ends = dict.fromkeys([figure(min(known), 3), figure(max(known), 3)])
    return f" ({' to '.join(ends)} times the error)"
