"""The NumPy engine: the kernel's formulas, in pieces whose temporaries stay in the cache."""

from sweep._engines.numpy import distances, steps
from sweep._kernel.engine import Engine

ENGINE = Engine("numpy", steps.advance, distances.distances)
