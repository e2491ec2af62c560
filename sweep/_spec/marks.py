"""A store's record of the corrections that it computes with.

A correction is a fix that changes results, so a store that was begun before it goes on without it.
`sweep/_corrections.py` lists the corrections. Their record is defined here, because the store reads
it and knows nothing of the model.
"""

from sweep._spec.sections.grid import Cell

# The cells that have each correction, by its name. An empty list means that all the cells have it.
Marks = dict[str, list[Cell]]

# This correction is of the reference, which the cells of one σ share. They all have it, or none.
REFERENCE_NODES = "reference_nodes"


def is_marked(marks: Marks, name: str, cell: Cell | None) -> bool:
    """Whether the cell has this correction, or, for no cell, whether all the cells have it."""
    if name not in marks:
        return False
    marked_cells = marks[name]
    return not marked_cells or cell in marked_cells
