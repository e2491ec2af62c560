"""What `sweep status` and `sweep plan` show: a sweep's progress and its cost, in words."""

import textwrap

from sweep._present.formats import for_terminal, terminal_width
from sweep._present.records import cell_keys, keyed_table
from sweep._present.tables import Column, Record, Table

_MAX_CELLS = 60  # A plan's table lists at most this many cells. Its JSON has them all.
_LABEL_WIDTH = 9  # The figures of a plan start in this column.


def status_table(status: Record) -> Table:
    """The runs that each cell has and wants, with notes on what to do about the rest."""
    done = status["batches_done"]
    total = status["batches_total"]
    damaged = status["batches_damaged"]

    notes = [f"{done} of {total} batches done."]
    if damaged:
        notes.append(
            f"{damaged} finished batches have lost a file. `sweep verify --repair` recomputes them."
        )
    elif done < total:
        notes.append("`sweep resume` computes the rest.")

    cells = status["cells"]
    runs = [f"{cell['runs_done']}/{cell['runs_total']}" for cell in cells]
    return _runs_table(cells, runs, notes)


def render_plan(plan: Record) -> str:
    """The plan's cells, and below them what it will cost."""
    lines = [for_terminal([plan_table(plan)]), ""]
    for label, cost in plan_costs(plan).items():
        line = label.ljust(_LABEL_WIDTH) + cost
        lines.append(textwrap.fill(line, terminal_width(), subsequent_indent=" " * _LABEL_WIDTH))
    return "\n".join(lines)


def plan_table(plan: Record) -> Table:
    cells = plan["cells"][:_MAX_CELLS]
    unlisted = len(plan["cells"]) - len(cells)
    notes = [f"and {unlisted:,} more"] if unlisted else []
    runs = [str(cell["runs"]) for cell in cells]
    return _runs_table(cells, runs, notes)


def plan_costs(plan: Record) -> dict[str, str]:
    """Each of the plan's costs in words, by its label."""
    from dask.utils import format_bytes, format_time

    duration = format_time(plan["seconds"])
    longest_batch = format_time(plan["longest_batch_seconds"])
    memory = format_bytes(plan["worker_memory_bytes"])
    store_size = format_bytes(plan["store_bytes"])
    return {
        "batches": f"{plan['batches']:,} to compute, of {plan['batch_size']} runs each",
        "time": f"{duration} on {plan['workers']} workers like this machine's cores; "
        f"the longest batch takes {longest_batch}",
        "memory": f"{memory} for each worker",
        "store": f"{store_size} in {plan['store_files']:,} files",
    }


def _runs_table(cells: list[Record], runs: list[str], notes: list[str]) -> Table:
    return keyed_table("", cells, cell_keys(cells[0]), [Column("runs", runs)], notes)
