"""A sweep's progress and its plan, in words."""

import textwrap

from sweep._present.records import cell_header, keyed_table
from sweep._present.tables import Record, rendered, terminal_width

_MAX_CELLS = 60  # A plan's table lists at most this many cells. Its JSON has them all.


def _cells(cells: list[Record], runs: list[str], notes: list[str]) -> str:
    return rendered([keyed_table("", cells, cell_header(cells[0]), {"runs": runs})], "table", notes)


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
    notes = [f"and {more:,} more"] if more > 0 else []
    listed = _cells(cells, [str(cell["runs"]) for cell in cells], notes)
    wrapped = (textwrap.fill(line, terminal_width(), subsequent_indent=" " * 9) for line in lines)
    return "\n".join([listed, "", *wrapped])
