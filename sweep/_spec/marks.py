"""A store's record of the corrections that it computes with. `sweep/_corrections.py` has them."""

from sweep._spec.sections.grid import Cell

Marks = dict[str, list[Cell]]  # the cells that have each correction; an empty list means all

# This correction is of the reference, which the cells of one σ share. They all have it, or none.
REFERENCE_NODES = "reference_nodes"


def is_marked(marks: Marks, name: str, cell: Cell | None) -> bool:
    return name in marks and (not marks[name] or cell in marks[name])
