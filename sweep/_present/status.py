"""A sweep's progress and its plan, in words."""

import textwrap

from sweep._present.records import cell_columns, cell_header
from sweep._present.tables import Record, Table, rendered, terminal_width

_MAX_CELLS = 60  # that a plan lists; its JSON has them all


def _cells(cells: list[Record], runs: list[str], notes: list[str]) -> str:
    header = cell_header(cells[0])
    rows = [[*cell_columns(cell), count] for cell, count in zip(cells, runs, strict=True)]
    return rendered([Table([*header, "runs"], rows, notes, keys=len(header))], "table")


def render_status(status: Record) -> str:
    notes = [f"{status['batches_done']} of {status['batches_total']} batches done."]
    if status["batches_damaged"]:
        notes.append(
            f"{status['batches_damaged']} finished batches have lost a file. "
            "`sweep verify --repair` recomputes them."
        )
    elif status["batches_done"] < status["batches_total"]:
        notes.append("`sweep resume` computes the rest.")
    cells = status["cells"]
    return _cells(cells, [f"{cell['runs_done']}/{cell['runs_total']}" for cell in cells], notes)


def render_plan(plan: Record) -> str:
    from dask.utils import format_bytes, format_time

    cells, more = plan["cells"][:_MAX_CELLS], len(plan["cells"]) - _MAX_CELLS
    lines = [
        f"batches  {plan['batches']:,} to compute, of {plan['batch_size']} runs each",
        f"time     {format_time(plan['seconds'])} on {plan['workers']} workers like this machine's"
        f" cores; the longest batch takes {format_time(plan['longest_batch_seconds'])}",
        f"memory   {format_bytes(plan['worker_memory_bytes'])} for each worker",
        f"store    {format_bytes(plan['store_bytes'])} in {plan['store_files']:,} files",
    ]
    listed = _cells(cells, [str(c["runs"]) for c in cells], [f"and {more:,} more"] * (more > 0))
    wrapped = (textwrap.fill(line, terminal_width(), subsequent_indent=" " * 9) for line in lines)
    return "\n".join([listed, "", *wrapped])
