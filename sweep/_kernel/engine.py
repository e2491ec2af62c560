"""The parts of the kernel that an engine may replace with faster code that gives the same bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from sweep._arrays import Array, FloatArray
from sweep._kernel import stream
from sweep._kernel.lattice import Lattice, lattice_normals
from sweep._kernel.measuring import grid, signed
from sweep._kernel.signs import LevelTable, Staircase
from sweep._model.domain import Domain
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable

# This is passed a step's number, and the displacement h·b that the step is about to add.
Watch = Callable[[int, Array], None]
_Read = Callable[[Staircase, Array, Sequence[LevelTable], float, DTypeLike], tuple[Array, ...]]
_FromLeftToRight = Callable[[Staircase, Array], tuple[FloatArray, FloatArray]]
_SignedIntegrals = Callable[[FloatArray, FloatArray, ReferenceTable], signed.Integrals]


def count_up_to(rows: Array, values: FloatArray) -> Array:
    """How many of each sorted row lie at or below each of the sorted values."""
    return np.array([row.searchsorted(values, "right") for row in rows])


def _no_distances(x: Array, exact: Profile) -> dict[str, FloatArray]:
    return {}


@dataclass(frozen=True)
class Engine:
    """`Engine()` replaces nothing, so it is the plain method that the others are tested against."""

    name: str = "plain"

    # advance(x, h·b, σ√h, keys, steps, volatility, lattice, domain) takes these `euler_step`s in
    # place, and confines and sorts the particles after each.
    advance: Callable[..., None] | None = None
    # advance_signed(staircase, x, tables, h, σ√h, keys, steps, lattice, watch) is the same for two
    # signs. It calls any `watch` before each step, when all of x is ready for that step.
    advance_signed: Callable[..., None] | None = None
    # The domains that those two loops are written for. On any other, the plain stepper is used.
    domains: tuple[type[Domain], ...] = ()

    # distances(x, exact) gives some of the monotone `ESTIMATORS` by name, in one pass.
    distances: Callable[[Array, Profile], dict[str, FloatArray]] = _no_distances

    # Each of the rest replaces the function that is its default.
    normals: Callable[[Array, int, int, float], Array] = stream.normals
    lattice_normals: Callable[[Array, int, int, float, Lattice], Array] = lattice_normals
    read: _Read = Staircase.read
    arranged: Callable[[Staircase, Array], Array] = Staircase.arranged
    count_up_to: Callable[[Array, FloatArray], Array] = count_up_to
    from_left_to_right: _FromLeftToRight = Staircase.from_left_to_right
    signed_integrals: _SignedIntegrals = signed.integrals
    rises_up_to: Callable[[FloatArray, FloatArray, FloatArray], FloatArray] = signed.rises_up_to
    cell_means: Callable[[grid.Cells, Array, Array], FloatArray] = grid.cell_means
    transport: Callable[[FloatArray, Array, int, int], FloatArray] = grid.transport
    transport_on_period: Callable[[FloatArray, Array], FloatArray] = grid.transport_on_period
