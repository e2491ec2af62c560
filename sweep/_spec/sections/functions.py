"""A user's own Python functions: a step, and observables.

A store holds their names, and never their code. Whether a function is the one that made a store is
found by making stored runs again, which `_execution` does before a store grows.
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
MAX_NAME_LENGTH = 80

# Two probes that differ by less than this fraction of their scale differ only by rounding.
_PROBE_TOLERANCE = 1e-10
_REAL_KINDS = "fiub"  # NumPy's codes for floats, signed and unsigned integers, and booleans

# Earlier releases recognised a function by calling it on three fixed inputs. For each input they
# stored a weighted sum of the results and the scale of that sum, or else None.
Probe = tuple[tuple[float, float] | None, ...]


class FunctionFailed(ValueError):
    """The message says what a user's function did, as the rest of a sentence about it."""


class NotFinite(FunctionFailed):
    """Unlike the other failures, this one may depend on the time at which it is called."""


@dataclass(frozen=True)
class UserFunction:
    """A step or an observable, whose results are checked at every call."""

    name: str
    is_step: bool  # False for an observable
    probe: Probe
    function: Callable[..., Any] | None = field(default=None, compare=False)  # None in a store
    defined_as: str = field(default="", compare=False)  # its name in Python, as `name` is a label

    def as_json(self) -> object:
        probe = [part and list(part) for part in self.probe]
        return {"name": self.name, "probe": probe}

    def __call__(self, shape: tuple[int, ...], *arguments: object) -> FloatArray:
        """The result, once it is known to be finite numbers of this shape."""
        assert self.function
        try:
            result = np.asarray(self.function(*arguments))
        except Exception as error:
            raised = f"raised {type(error).__name__}: {error}{_line_of(error)}"
            raise FunctionFailed(raised) from error

        if result.dtype.kind not in _REAL_KINDS:
            raise FunctionFailed(f"returned {result!r:.40}, and not an array of real numbers")
        if result.shape != shape:
            raise FunctionFailed(f"returned the shape {result.shape}, where {shape} is needed")
        if not np.isfinite(result).all():
            raise NotFinite("returned a value that is not finite")
        return result.astype(np.float64)


def _line_of(error: Exception) -> str:
    """The last line that ran in the file of the function that was called, if it has a file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]  # The first frame is our own call.
    if not frames:
        return ""
    file = frames[0].filename
    if not file.endswith(".py"):
        return ""
    lines = [frame.lineno for frame in frames if frame.filename == file]
    return f" ({Path(file).name}, line {lines[-1]})"


def names_ours(step: object) -> bool:
    """Whether this is the name by which a sweep file asks for the package's own step."""
    return isinstance(step, str) and step.lower() in ("builtin", BUILT_IN)


def user_function(value: object, is_step: bool, name: str | None = None) -> UserFunction:
    """Wrap a callable, or what a store keeps of one. Raises ValueError if it is neither."""
    if isinstance(value, UserFunction):
        return replace(value, name=name or value.name, is_step=is_step)

    if isinstance(value, Mapping) and set(value) == {"name", "probe"}:
        with suppress(TypeError):  # A table that only looks like a stored one is refused below.
            probe = tuple(part and (part[0], part[1]) for part in value["probe"])
            return UserFunction(str(value["name"]), is_step, probe)

    if not callable(value):
        raise ValueError(
            "must be a Python function. A sweep file can name one, if the command is given the "
            "file that defines it with --functions FILE.py."
        )
    python_name = str(getattr(value, "__name__", type(value).__name__))
    return UserFunction(
        name or python_name, is_step, probe=(), function=value, defined_as=python_name
    )


def behave_alike(a: Sequence[Sequence[float] | None], b: Sequence[Sequence[float] | None]) -> bool:
    """Whether two probes differ only by rounding. An empty probe is like any other."""
    return all(map(_results_agree, a, b))


def _results_agree(first: Sequence[float] | None, second: Sequence[float] | None) -> bool:
    """Whether two probes hold the same sum and the same scale for one input."""
    if not (first and second):
        return first == second
    scale = first[1]
    gap_in_sum = abs(first[0] - second[0])
    gap_in_scale = abs(scale - second[1])
    return max(gap_in_sum, gap_in_scale) <= _PROBE_TOLERANCE * scale


def checked_name(name: object) -> str:
    """The label of a step, an observable or a test function. Raises ValueError if it is unfit."""
    if isinstance(name, str) and name.isprintable() and 0 < len(name) <= MAX_NAME_LENGTH:
        return name
    raise ValueError(f"needs a name of 1 to {MAX_NAME_LENGTH} printable characters.")
