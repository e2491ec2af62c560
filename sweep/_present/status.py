"""A store's progress in words."""

from typing import Any

from sweep._present.errors import CELL_HEADER, cell_columns
from sweep._present.tables import Table, as_text


def render_status(status: dict[str, Any]) -> str:
    rows = [[*cell_columns(c), f"{c['runs_done']}/{c['runs_total']}"] for c in status["cells"]]
    notes = [f"{status['batches_done']} of {status['batches_total']} batches done."]
    if status["batches_damaged"]:
        notes.append(
            f"{status['batches_damaged']} finished batches have lost a file. "
            "`sweep verify --repair` recomputes them."
        )
    elif status["batches_done"] < status["batches_total"]:
        notes.append("`sweep resume` computes the rest.")
    return as_text(Table([*CELL_HEADER, "runs"], rows, notes))
