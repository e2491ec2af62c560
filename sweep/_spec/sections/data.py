"""Numbers that are part of a spec: a sample, a table of F or u, or a Python function's values."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray

_DIGEST_LENGTH = 32  # the hexadecimal digits of a SHA-256 that name an array in a store

# A Python function of u is sampled at the ends of this many intervals.
_SAMPLING_INTERVALS = 4096
# A function may give 0/0 at isolated points, as (exp(u) − 1)/u does. Up to this many are filled in,
# each from a parabola through its nearest neighbours.
_MAX_GAPS = 8
_GAP_NEIGHBOURS = 4


@dataclass(frozen=True)
class Data:
    """An array that is compared by its digest, so a file's name and layout do not matter."""

    digest: str
    values: FloatArray = field(compare=False, repr=False)
    note: str = field(default="", compare=False, repr=False)  # what was read, and from which file
    # The digest of a table of u before its rounded ends were moved to those of the period.
    digest_as_written: str = field(default="", compare=False, repr=False)

    def as_json(self) -> object:
        return {"data": self.digest}

    @staticmethod
    def of(values: ArrayLike) -> "Data":
        """A read-only copy of the values, in a layout that gives one digest on every machine."""
        array = np.array(values, "<f8", order="C") + 0.0  # Adding 0.0 turns -0.0 into 0.0.
        array.flags.writeable = False
        digest = hashlib.sha256(array.tobytes()).hexdigest()
        return Data(digest[:_DIGEST_LENGTH], array)


def vectorised(function: Callable[..., float | FloatArray]) -> Callable[[FloatArray], FloatArray]:
    """A user's function of one number, for arrays. Any failure becomes a ValueError."""

    def at(x: FloatArray) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                return _values_at(function, x)
        except Exception as error:
            span = f"[{x.min():g}, {x.max():g}]"
            raise ValueError(f"fails on {span}: {type(error).__name__}: {error}") from None

    return at


def _values_at(function: Callable[..., float | FloatArray], x: FloatArray) -> FloatArray:
    try:
        result = np.asarray(function(x.copy()), float)  # The function may change its argument.
        return np.broadcast_to(result, x.shape).copy()
    except (TypeError, ValueError):  # The function takes only one number at a time.
        return np.array([_one_value(function, point) for point in x.tolist()])


def _one_value(function: Callable[..., float | FloatArray], x: float) -> float:
    """The function's value, or NaN if Python raises an error where NumPy would not."""
    try:
        return float(function(x))
    except (OverflowError, ZeroDivisionError):
        return np.nan


def sampled_over(
    function: Callable[..., FloatArray], states: tuple[float, ...], is_flux: bool
) -> Data:
    """Λ or d at Chebyshev points, which crowd at the ends where λ is most often rough.

    A store can then keep the function, and resume with it, without keeping or running any code.
    The first row of the result holds levels F from 0 to 1, and the second holds the values there.
    """
    levels = _chebyshev_levels()
    left, right = states
    u = left * (1 - levels) + right * levels

    # The equation for F has the flux f(u) / (u_R − u_L), and the same diffusion as that for u.
    scale = right - left if is_flux else 1
    values = vectorised(function)(u) / scale
    _fill_gaps(levels, values)

    is_finite = np.isfinite(values)
    if not is_finite.all():
        first_bad = u[~is_finite][0]
        raise ValueError(f"is not finite at u = {first_bad:.6g}.")
    return Data.of([levels, values])


def _chebyshev_levels() -> FloatArray:
    """The Chebyshev points of [0, 1], computed in extended precision and then rounded."""
    indices = np.arange(_SAMPLING_INTERVALS + 1, dtype=np.longdouble)
    angles = indices * (np.pi / 2 / _SAMPLING_INTERVALS)
    return (np.sin(angles) ** 2).astype(np.float64)


def _fill_gaps(levels: FloatArray, values: FloatArray) -> None:
    """Replace the first few NaNs in place, wherever the neighbouring values are finite."""
    gaps = np.flatnonzero(np.isnan(values))
    for gap in gaps[:_MAX_GAPS]:
        distances = np.abs(levels - levels[gap])
        by_distance = np.argsort(distances, kind="stable")
        neighbours = by_distance[1 : _GAP_NEIGHBOURS + 1]  # The nearest point is the gap itself.
        if np.isfinite(values[neighbours]).all():
            parabola = np.polynomial.Polynomial.fit(levels[neighbours], values[neighbours], 2)
            values[gap] = parabola(levels[gap])
