"""The exact solution. Start with `solve.py`, which chooses a method and checks its result.

| File | Gives |
|---|---|
| `cole_hopf.py` | Cole and Hopf's formula, for a quadratic flux |
| `closed_form.py` | That formula as a table, which must not step over a narrow bump |
| `quantiles.py` | The solver for monotone data, with noise or without |
| `grid.py` | The solver for signed data, and between walls: `volumes.py` on a `moving_mesh.py` |
| `level_table.py` | Λ and D for `volumes.py`, from tables |
| `entropy.py` | The solver for signed data without noise, by the front tracking of `fronts.py` |
| `fallback.py` | A rough solution where those stall, from the scheme of `monotone.py` |
| `passes.py` | The groups of times that a solver reaches in one pass |
| `self_check.py` | A test of any of their tables against what the equation conserves |
"""
