"""Particles and functions on the control variate's uniform grid."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray

# A position within its cell is a whole number of 1/UNIT, so sums do not depend on their order.
BITS = 20
UNIT = 2**BITS
_RANKS_AT_ONCE = 2**16  # This keeps temporaries from growing with N.


class Cells(NamedTuple):
    """The cells between the nodes low + j·dx, and the particles that are counted in them."""

    low: float
    dx: float
    size: int  # the number of cells
    periodic: bool  # If so, the cells make up one period.
    level: float  # the staircase's level left of all its particles
    cuts: Array  # Sign k fills the columns from cuts[k] up to cuts[k + 1].
    variations: FloatArray  # the sum of each sign's steps in one run


def cell_means(cells: Cells, x: Array, displacement: Array) -> FloatArray:
    """Ĝ(x) and Ĝ(x + displacement), as two rows: the runs' mean staircase, averaged over each cell.

    `displacement` has a row for each run, or one for all.
    """
    means = np.full((2, cells.size), cells.level)
    columns_by_sign = itertools.pairwise(cells.cuts)
    for (start, stop), variation in zip(columns_by_sign, cells.variations, strict=True):
        counts = np.zeros((2, cells.size), np.int64)
        for first in range(start, stop, _RANKS_AT_ONCE):
            columns = slice(first, min(first + _RANKS_AT_ONCE, stop))
            before = x[:, columns].astype(np.float64) - cells.low
            after = before + displacement[:, columns]
            counts[0] += _mean_counts(cells, before)
            counts[1] += _mean_counts(cells, after)
        particles = len(x) * (stop - start)
        means += variation * (counts / (UNIT * particles))
    return means


def _mean_counts(cells: Cells, y: FloatArray) -> Array:
    """The mean over each cell of the count of particles below, in units of 1/UNIT.

    The positions y are measured from the first node. Those outside the grid are brought in by whole
    periods, or else count as lying at its ends.
    """
    span = cells.size * UNIT
    scaled = y * (UNIT / cells.dx)
    if cells.periodic:
        scaled -= span * np.floor(scaled * (1 / span))
    place = scaled.clip(0, span - 1).astype(np.int64).ravel()
    cell = place >> BITS
    within_cell = place & (UNIT - 1)
    # A particle counts fully in each later cell, and in its own for the part on its right.
    up_to_cells_end = np.bincount(cell, minlength=cells.size).cumsum()
    return UNIT * up_to_cells_end - np.bincount(cell, within_cell, cells.size).astype(np.int64)


def transport(mass: FloatArray, moves: Array, first: int, nodes: int) -> Array:
    """Move the masses of the nodes from `first` on, and spread each over its three nearest nodes.

    The weights keep a mass's mean and add no variance, so the grid causes no diffusion.
    """
    origin = np.arange(first, first + len(mass))
    destination = (origin + moves.astype(np.float64)).clip(1, nodes - 2)
    nearest = (destination + 0.5).astype(np.int64)
    f = destination - nearest

    to_left = f * (f - 1) / 2
    to_nearest = 1 - f * f
    to_right = f * (f + 1) / 2
    shares = mass[:, None] * np.stack([to_left, to_nearest, to_right], axis=1)
    receivers = nearest[:, None] + (-1, 0, 1)
    return np.bincount(receivers.ravel(), shares.ravel(), nodes)


def transport_on_period(mass: FloatArray, moves: Array) -> Array:
    """`transport` on a grid with room at each end, which is then folded back into the period."""
    nodes = len(mass)
    room = math.ceil(np.abs(moves).max()) + 2
    unrolled = transport(mass, moves, room, nodes + 2 * room)
    node_in_period = np.arange(-room, nodes + room) % nodes
    return np.bincount(node_in_period, unrolled)


def integrate_to(
    points: FloatArray, nodes: FloatArray, means: FloatArray, order: int
) -> FloatArray:
    """∫f from the first node to each point, for a smooth f with these means between the nodes.

    The integral is exact at the nodes. Lagrange's formula interpolates through the `order` nearest.
    """
    dx = (nodes[-1] - nodes[0]) / len(means)
    at_nodes = np.r_[0, dx * means.cumsum()]
    place = (points - nodes[0]) / dx
    half = order // 2
    stencil = place.astype(np.int64)[:, None] + np.arange(1 - half, 1 + half)

    distances = place - stencil.T
    weights = np.ones(stencil.shape)
    for j, other in itertools.permutations(range(order), 2):
        weights[:, j] *= distances[other] / (j - other)
    return (weights * at_nodes[stencil]).sum(axis=1)
