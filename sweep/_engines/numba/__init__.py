"""The Numba engine: the kernel's formulas as explicit vector instructions.

`steps.py` moves and sorts long runs, and `short_runs.py` many short ones at once. `signs.py`
finds the coefficients of signed particles. `sorts.py` chooses the sort for long runs. `simd.py`
lets the kernel's own functions emit the instructions, and `cache.py` keeps the compiled code.
"""

from sweep._engines.numba import distances, grid, search, signs, steps
from sweep._kernel.engine import Engine

ENGINE = Engine(
    "numba",
    steps.advance,
    distances.distances,
    steps.normals,
    search.count_up_to,
    grid.deposit,
    grid.transport,
    signs.read,
    signs.arranged,
    steps.advance_signed,
    steps.normals,
)
