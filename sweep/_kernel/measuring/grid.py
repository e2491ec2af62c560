"""Particles and functions on the control variate's uniform grid."""

import numpy as np

from sweep._arrays import Array, FloatArray

BITS = 20  # a position within its cell is a whole number, so sums do not depend on their order
UNIT = 2**BITS
_PIECE = 2**16  # ranks at a time, so that temporaries do not grow with N


def deposit(x: Array, displacement: Array, low: float, dx: float, nodes: int) -> Array:
    """For x and for x + displacement: the mean over each cell of the count of particles below.

    The result is in units of 1/UNIT. Particles outside the grid count as lying at its ends.
    """
    sums = np.zeros((2, nodes), np.int64)
    for first in range(0, x.shape[1], _PIECE):
        piece = x[:, first : first + _PIECE].astype(np.float64) - low
        moved = piece + displacement[:, first : first + _PIECE]
        for total, y in zip(sums, (piece, moved), strict=True):
            at = (y * (UNIT / dx)).clip(0, nodes * UNIT - 1).astype(np.int64).ravel()
            total += UNIT * np.bincount(at >> BITS, minlength=nodes).cumsum()
            total -= np.bincount(at >> BITS, at & (UNIT - 1), nodes).astype(np.int64)
    return sums


def transport(mass: FloatArray, moves: Array, first: int, nodes: int) -> Array:
    """Move the masses of the nodes from `first` on, and spread each over its three nearest nodes.

    The weights keep a mass's mean and add no variance, so the grid causes no diffusion.
    """
    to = (np.arange(first, first + len(mass)) + moves.astype(np.float64)).clip(1, nodes - 2)
    near = (to + 0.5).astype(np.int64)
    f = to - near
    weights = np.stack([f * (f - 1) / 2, 1 - f * f, f * (f + 1) / 2], axis=1)
    return np.bincount(
        (near[:, None] + (-1, 0, 1)).ravel(), (mass[:, None] * weights).ravel(), nodes
    )


def integrate_to(
    points: FloatArray, nodes: FloatArray, means: FloatArray, order: int
) -> FloatArray:
    """∫f from the first node to each point, for a smooth f with these means between the nodes.

    The integral is exact at the nodes, and is interpolated through the `order` nearest.
    """
    dx = (nodes[-1] - nodes[0]) / len(means)
    at_nodes, t = np.r_[0, dx * means.cumsum()], (points - nodes[0]) / dx
    stencil = t.astype(np.int64)[:, None] + np.arange(1 - order // 2, 1 + order // 2)
    weights = np.ones(stencil.shape)
    for j, other in np.argwhere(~np.eye(order, dtype=bool)):
        weights[:, j] *= (t - stencil[:, other]) / (j - other)
    return (weights * at_nodes[stencil]).sum(axis=1)
