"""Particles and functions on the control variate's uniform grid."""

import itertools

import numpy as np

from sweep._arrays import Array, FloatArray

# A position within its cell is a whole number of 1/UNIT, so sums do not depend on their order.
BITS = 20
UNIT = 2**BITS
_RANKS_AT_ONCE = 2**16  # This keeps temporaries from growing with N.


def deposit(x: Array, displacement: Array, low: float, dx: float, nodes: int) -> Array:
    """For x and for x + displacement: the mean over each cell of the count of particles below.

    The result is in units of 1/UNIT. Particles outside the grid count as lying at its ends.
    """
    sums = np.zeros((2, nodes), np.int64)
    for first in range(0, x.shape[1], _RANKS_AT_ONCE):
        columns = slice(first, first + _RANKS_AT_ONCE)
        before = x[:, columns].astype(np.float64) - low
        after = before + displacement[:, columns]
        sums[0] += _mean_counts(before, dx, nodes)
        sums[1] += _mean_counts(after, dx, nodes)
    return sums


def _mean_counts(y: FloatArray, dx: float, nodes: int) -> Array:
    """One row of `deposit`, for positions that are measured from the grid's first node."""
    scaled = y * (UNIT / dx)
    place = scaled.clip(0, nodes * UNIT - 1).astype(np.int64).ravel()
    cell = place >> BITS
    within_cell = place & (UNIT - 1)
    # A particle counts fully in each later cell, and in its own for the part on its right.
    up_to_cells_end = np.bincount(cell, minlength=nodes).cumsum()
    return UNIT * up_to_cells_end - np.bincount(cell, within_cell, nodes).astype(np.int64)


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

    weights = np.ones(stencil.shape)
    for j, other in itertools.permutations(range(order), 2):
        weights[:, j] *= (place - stencil[:, other]) / (j - other)
    return (weights * at_nodes[stencil]).sum(axis=1)
