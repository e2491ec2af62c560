"""The Numba engine: the kernel's formulas as explicit vector instructions.

Start with `steps.py`, which moves and sorts long runs. `short_runs.py` does so for many short ones
at once, `signs.py` finds the coefficients of signed particles, and `bounds.py` keeps the particles
on a period or between walls. `measuring.py` and `measuring_signed.py` measure runs, and `grid.py`
serves the control.

`sorts.py` chooses the sort for long runs: its own, or `simd_sort.py`. Both end in `networks.py`.
`simd.py` lets the kernel's own functions emit the instructions, and `cache.py` keeps the result.

A function marked `@intrinsic` runs while Numba compiles. Its arguments are types, and its inner
`emit` writes the instructions for the values of those types.
"""

from sweep._engines.numba import bounds, grid, measuring, measuring_signed, signs, steps
from sweep._kernel.engine import Engine

ENGINE = Engine(
    "numba",
    advance=steps.advance,
    advance_signed=steps.advance_signed,
    domains=bounds.DOMAINS,
    distances=measuring.distances,
    normals=steps.normals,
    lattice_normals=steps.normals,
    read=signs.read,
    arranged=signs.arranged,
    count_up_to=measuring.count_up_to,
    from_left_to_right=measuring_signed.from_left_to_right,
    signed_integrals=measuring_signed.integrals,
    rises_up_to=measuring_signed.rises_up_to,
    cell_means=grid.cell_means,
    transport=grid.transport,
    transport_on_period=grid.transport_on_period,
)
