"""Numbers that are part of a spec: a sample, a table of F or u, or a Python function's values."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray

_FLUX_NODES = 4096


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
        array = np.array(values, "<f8", order="C") + 0.0  # adding 0.0 turns -0.0 into 0.0
        array.flags.writeable = False
        return Data(hashlib.sha256(array.tobytes()).hexdigest()[:32], array)


def vectorised(function: Callable[..., float | FloatArray]) -> Callable[[FloatArray], FloatArray]:
    """A user's function of one number, for arrays. Any failure becomes a ValueError."""

    def at(x: FloatArray) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                try:
                    return np.broadcast_to(np.asarray(function(x.copy()), float), x.shape).copy()
                except (TypeError, ValueError):  # the function takes only one number at a time
                    return np.array([_one_value(function, point) for point in x.tolist()])
        except Exception as error:
            span = f"[{x.min():g}, {x.max():g}]"
            raise ValueError(f"fails on {span}: {type(error).__name__}: {error}") from None

    return at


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
    """
    u = np.sin(np.arange(_FLUX_NODES + 1, dtype=np.longdouble) * (np.pi / 2 / _FLUX_NODES)) ** 2
    u = u.astype(np.float64)
    left, right = states
    x, scale = left * (1 - u) + right * u, right - left if is_flux else 1
    values = vectorised(function)(x) / scale
    for j in np.flatnonzero(np.isnan(values))[:8]:  # 0/0 at one point, as in (exp(u) − 1)/u
        near = np.argsort(np.abs(u - u[j]), kind="stable")[1:5]
        if np.isfinite(values[near]).all():
            values[j] = np.polynomial.Polynomial.fit(u[near], values[near], 2)(u[j])
    if not np.isfinite(values).all():
        raise ValueError(f"is not finite at u = {x[~np.isfinite(values)][0]:.6g}.")
    return Data.of([u, values])
