"""Which faults of earlier releases a computation keeps.

A store that began with a fault goes on with it, so that its old and new runs are alike.
`numerics_for`, in `sweep/_corrections.py`, gives the `Numerics` of a store's cell. Everything that
has no store computes with `CURRENT`. To find an old code path, search for its field's name.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Numerics:
    """Each field is true if the computation must keep that fault."""

    # The flux is used as it is written, even if rounding spoils the differences of its values.
    cancelling_flux: bool = False
    # The scheme with N = ∞ steps over a jump in the flux's derivative.
    unsplit_corner: bool = False
    # The exact mean of a test function comes from Gauss's rule, with no piece halved.
    coarse_means: bool = False
    # Every call of normals() within a user's step gets the same lattice, shifted.
    repeated_lattice: bool = False
    # Lattice noise takes Φ⁻¹ from SciPy, which rounds differently from ours.
    scipy_lattice: bool = False
    # Signed particles read their drift and their noise from tables that have no gaps.
    gapless_tables: bool = False
    # The formula of u₀ is tabulated by a plain scan, which misses a narrow feature of it.
    plain_scan: bool = False
    # Positions may be in float32 without a check that the errors hide its rounding.
    unchecked_float32: bool = False


CURRENT = Numerics()  # It keeps no fault.
