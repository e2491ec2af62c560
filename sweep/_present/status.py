"""A sweep's progress and its plan, in words."""

from sweep._present.errors import cell_columns, cell_header
from sweep._present.tables import Record, Table, as_text

_MAX_CELLS = 60  # that a plan lists; its JSON has them all


def render_status(status: Record) -> str:
    rows = [[*cell_columns(c), f"{c['runs_done']}/{c['runs_total']}"] for c in status["cells"]]
    notes = [f"{status['batches_done']} of {status['batches_total']} batches done."]
    if status["batches_damaged"]:
        notes.append(
            f"{status['batches_damaged']} finished batches have lost a file. "
            "`sweep verify --repair` recomputes them."
        )
    elif status["batches_done"] < status["batches_total"]:
        notes.append("`sweep resume` computes the rest.")
    return as_text(Table([*cell_header(status["cells"][0]), "runs"], rows, notes))


def render_plan(plan: Record) -> str:
    from dask.utils import format_bytes, format_time

    rows = [[*cell_columns(cell), str(cell["runs"])] for cell in plan["cells"][:_MAX_CELLS]]
    more = [f"and {more:,} more cells" for more in [len(plan["cells"]) - _MAX_CELLS] if more > 0]
    return (
        f"{as_text(Table([*cell_header(plan['cells'][0]), 'runs'], rows, more))}\n\n"
        f"batches  {plan['batches']:,} to compute, of {plan['batch_size']} runs each\n"
        f"time     {format_time(plan['seconds'])} on {plan['workers']} workers like this machine's"
        f" cores; the longest batch takes {format_time(plan['longest_batch_seconds'])}\n"
        f"memory   {format_bytes(plan['worker_memory_bytes'])} for each worker\n"
        f"store    {format_bytes(plan['store_bytes'])} in {plan['store_files']:,} files"
    )
