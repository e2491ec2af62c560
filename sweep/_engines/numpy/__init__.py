"""The NumPy engine: the kernel's formulas, in pieces whose temporaries stay in the cache."""

from functools import partial

from sweep._engines.numpy import distances, sort, steps
from sweep._kernel.engine import Engine
from sweep._kernel.signs import Staircase
from sweep._model.domain import Line

ENGINE = Engine(
    "numpy",
    advance=steps.advance,
    domains=(Line,),
    distances=distances.distances,
    arranged=partial(Staircase.arranged, sort=sort.sort_rows),
)
