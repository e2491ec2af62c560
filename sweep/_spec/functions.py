"""A user's own Python functions: a step, and observables.

A store never holds their code. It holds a probe: what each returned on a few fixed inputs. That
notices a changed constant or closure, which a digest of the source would not.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep._arrays import FloatArray

BUILT_IN = "built-in"  # stands for the package's own step, in a list of steps

# N, the centre and the width of the positions, h and σ. A function need not work on them all.
_PROBES = (16, 0.0, 3.0, 0.125, 0.75), (100, 0.6, 0.5, 1 / 64, 0.3), (4096, 0.5, 2.0, 0.5, 1.5)

Probe = tuple[tuple[float, float] | None, ...]  # for each input: a weighted sum, and its scale


class FunctionFailed(ValueError):
    """The message says what a user's function did, as the rest of a sentence about it."""


class NotFinite(FunctionFailed):
    """Unlike the other failures, this one may depend on the time at which it is called."""


@dataclass(frozen=True)
class UserFunction:
    name: str
    probe: Probe
    function: Callable[..., Any] | None = field(default=None, compare=False)  # None in a store

    def __call__(self, shape: tuple[int, ...], *arguments: object) -> FloatArray:
        """The result, once it is known to be finite numbers of this shape."""
        assert self.function
        try:
            result = np.asarray(self.function(*arguments))
        except Exception as error:
            raise FunctionFailed(f"raised {type(error).__name__}: {error}") from error
        if result.dtype.kind not in "fiub":
            raise FunctionFailed(f"returned {result!r:.40}, and not an array of real numbers")
        if result.shape != shape:
            raise FunctionFailed(f"returned the shape {result.shape}, where {shape} is needed")
        if not np.isfinite(result).all():
            raise NotFinite("returned a value that is not finite")
        return result.astype(np.float64)


def _scattered(shape: tuple[int, ...], seed: int) -> FloatArray:
    """Fixed irregular numbers in (−1, 1), from integers alone, so every machine has the same."""
    n = np.arange(math.prod(shape)).reshape(shape) + 7919 * (seed + 1)
    return (n * n % 1000003 * n % 1000003 + 0.5) / 500001.5 - 1


def _on_probe(function: UserFunction, is_step: bool, case: int, rows: slice) -> FloatArray:
    N, centre, width, h, sigma = _PROBES[case]
    x = np.sort(centre + width * _scattered((3, N), 0))[rows]
    if not is_step:
        return function((len(x),), x)
    draws: Iterator[FloatArray] = (2 * _scattered((3, N), n)[rows] for n in range(2, 10**6))
    return function(x.shape, x, _scattered((N,), 1), h, sigma, lambda scale=1: scale * next(draws))


def _probed(function: UserFunction, is_step: bool) -> Probe:
    found: list[tuple[float, float] | None] = []
    failures = []
    for case, (N, *_) in enumerate(_PROBES):
        try:
            with np.errstate(all="ignore"):
                whole, again = (_on_probe(function, is_step, case, slice(3)) for _ in range(2))
                alone = _on_probe(function, is_step, case, slice(1, 2))
        except FunctionFailed as error:
            failures.append(f"{error}, on a trial with 3 runs of N = {N}.")
            found.append(None)
            continue
        if not np.array_equal(whole, again):
            raise ValueError("gave two results for one input. Take any noise from normals().")
        if np.abs(whole[1:2] - alone).max() > 1e-6 * np.abs(whole).max():
            raise ValueError("mixes the runs. Each is a row of x, so work along axis=1.")
        terms = whole * _scattered(whole.shape, 1)
        found.append((float(terms.sum()), float(np.abs(terms).mean())))
    if not any(found):
        raise ValueError(failures[0])
    return tuple(found)


def user_function(given: object, is_step: bool, name: str | None = None) -> UserFunction:
    """From a callable, or from what a store keeps of one. Raises ValueError if it fails."""
    if isinstance(given, UserFunction):
        return UserFunction(name or given.name, given.probe, given.function)
    if isinstance(given, Mapping) and set(given) == {"name", "probe"}:
        with suppress(TypeError):
            probe = tuple(part and (part[0], part[1]) for part in given["probe"])
            return UserFunction(str(given["name"]), probe)
    if not callable(given):
        raise ValueError("must be a Python function. A sweep file cannot hold one.")
    name = name or str(getattr(given, "__name__", type(given).__name__))
    return UserFunction(name, _probed(UserFunction(name, (), given), is_step), given)


def behave_alike(a: Sequence[Sequence[float] | None], b: Sequence[Sequence[float] | None]) -> bool:
    """Whether two probes differ by no more than one function's do on two machines."""
    return all(
        max(abs(p[0] - q[0]), abs(p[1] - q[1])) <= 1e-10 * p[1] if p and q else p == q
        for p, q in zip(a, b, strict=True)
    )


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 80):
        raise ValueError("needs a name of 1 to 80 printable characters.")
    return name


def as_json(function: UserFunction | None) -> object:
    return function and {"name": function.name, "probe": [p and list(p) for p in function.probe]}
