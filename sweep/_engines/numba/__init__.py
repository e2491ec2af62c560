"""The Numba engine: the kernel's formulas as explicit vector instructions.

`steps.py` moves and sorts long runs, and `short_runs.py` many short ones at once. `signs.py`
finds the coefficients of signed particles. `sorts.py` chooses the sort for long runs. `simd.py`
lets the kernel's own functions emit the instructions, and `cache.py` keeps the compiled code.
"""

from sweep._engines.numba import distances, grid, search, signs, steps
from sweep._kernel.engine import Engine
from sweep._model.domain import Line, Period

ENGINE = Engine(
    "numba",
    advance=steps.advance,
    advance_signed=steps.advance_signed,
    domains=(Line, Period),
    distances=distances.distances,
    normals=steps.normals,
    lattice_normals=steps.normals,
    read=signs.read,
    arranged=signs.arranged,
    count_up_to=search.count_up_to,
    deposit=grid.deposit,
    transport=grid.transport,
)
