"""Each domain's `confine_particles`, compiled.

The kind of domain is a value and not a type, so one compiled loop serves all of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from sweep._arrays import Array
from sweep._engines.numba.cache import compiled
from sweep._model.domain import Domain, Interval, Line, Period

DOMAINS = (Line, Period, Interval)  # These are the domains that `Bounds` can describe.


class Bounds(NamedTuple):
    """A domain in the form that compiled code takes."""

    length: Any  # in the type of the positions; 0 for the whole line
    has_walls: bool


def bounds_of(domain: Domain, x: Array) -> Bounds:
    """The bounds of this domain, for positions of the type of x."""
    if isinstance(domain, Interval):
        return Bounds(domain.length_for(x), has_walls=True)
    if isinstance(domain, Period):
        return Bounds(x.dtype.type(domain.length), has_walls=False)
    return Bounds(x.dtype.type(0), has_walls=False)


@compiled
def _wrap(x: Any, length: Any) -> None:
    """`Period.confine_particles` for a flat array."""
    kind = x.dtype.type
    inverse = kind(1) / length
    half = length / kind(2)
    for i in range(len(x)):
        position = x[i] - length * np.rint(x[i] * inverse)
        x[i] = min(max(position, -half), half)


@compiled
def _mirror(x: Any, length: Any) -> None:
    """`Interval.confine_particles` for a flat array."""
    kind = x.dtype.type
    inverse = kind(1) / length
    half = length / kind(2)
    for i in range(len(x)):
        walls_passed = np.rint(x[i] * inverse)
        position = x[i] - length * walls_passed
        pairs = walls_passed * kind(0.5)
        if pairs != np.rint(pairs):
            position = -position
        x[i] = min(max(position, -half), half)


@njit(inline="always")
def confine(x: Any, bounds: Any) -> None:
    """Bring the positions of a flat array into these bounds, from within a compiled loop."""
    if bounds.has_walls:
        _mirror(x, bounds.length)
    elif bounds.length:
        _wrap(x, bounds.length)


def confine_runs(x: Array, domain: Domain) -> None:
    """`domain.confine_particles` for a block of runs."""
    length, has_walls = bounds_of(domain, x)
    if has_walls:
        _mirror(x.reshape(-1), length)
    elif length:
        _wrap(x.reshape(-1), length)
    else:
        domain.confine_particles(x)
