"""A user's own Python functions: a step, and observables.

A store holds their names, and never their code. Whether a function is the one that made a store is
found by making stored runs again, in `_execution/replay.py`.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep._arrays import FloatArray

BUILT_IN = "built-in"  # stands for the package's own step, in a list of steps

# Earlier releases stored a weighted sum, and its scale, of the results on each of three inputs.
Probe = tuple[tuple[float, float] | None, ...]


class FunctionFailed(ValueError):
    """The message says what a user's function did, as the rest of a sentence about it."""


class NotFinite(FunctionFailed):
    """Unlike the other failures, this one may depend on the time at which it is called."""


@dataclass(frozen=True)
class UserFunction:
    name: str
    is_step: bool  # False for an observable
    probe: Probe
    function: Callable[..., Any] | None = field(default=None, compare=False)  # None in a store
    defined_as: str = field(default="", compare=False)  # its name in Python, as `name` is a label

    def as_json(self) -> object:
        return {"name": self.name, "probe": [part and list(part) for part in self.probe]}

    def __call__(self, shape: tuple[int, ...], *arguments: object) -> FloatArray:
        """The result, once it is known to be finite numbers of this shape."""
        assert self.function
        try:
            result = np.asarray(self.function(*arguments))
        except Exception as error:
            raised = f"raised {type(error).__name__}: {error}{_line_of(error)}"
            raise FunctionFailed(raised) from error
        if result.dtype.kind not in "fiub":
            raise FunctionFailed(f"returned {result!r:.40}, and not an array of real numbers")
        if result.shape != shape:
            raise FunctionFailed(f"returned the shape {result.shape}, where {shape} is needed")
        if not np.isfinite(result).all():
            raise NotFinite("returned a value that is not finite")
        return result.astype(np.float64)


def _line_of(error: Exception) -> str:
    """The last line that ran in the file of the function that was called, if it has a file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [f for f in frames if f.filename == frames[0].filename and f.filename.endswith(".py")]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""


def names_ours(step: object) -> bool:
    """Whether this is the name by which a sweep file asks for the package's own step."""
    return isinstance(step, str) and step.lower() in ("builtin", BUILT_IN)


def user_function(given: object, is_step: bool, name: str | None = None) -> UserFunction:
    """Wrap a callable, or what a store keeps of one. Raises ValueError if it is neither."""
    if isinstance(given, UserFunction):
        return replace(given, name=name or given.name, is_step=is_step)
    if isinstance(given, Mapping) and set(given) == {"name", "probe"}:
        with suppress(TypeError):
            probe = tuple(part and (part[0], part[1]) for part in given["probe"])
            return UserFunction(str(given["name"]), is_step, probe)
    if not callable(given):
        raise ValueError(
            "must be a Python function. A sweep file can name one, if the command is given the "
            "file that defines it with --functions FILE.py."
        )
    own_name = str(getattr(given, "__name__", type(given).__name__))
    return UserFunction(name or own_name, is_step, (), given, own_name)


def behave_alike(a: Sequence[Sequence[float] | None], b: Sequence[Sequence[float] | None]) -> bool:
    """Whether two probes differ only by rounding. An empty probe is like any other."""
    return all(
        max(abs(p[0] - q[0]), abs(p[1] - q[1])) <= 1e-10 * p[1] if p and q else p == q
        for p, q in zip(a, b, strict=False)
    )


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 80):
        raise ValueError("needs a name of 1 to 80 printable characters.")
    return name
