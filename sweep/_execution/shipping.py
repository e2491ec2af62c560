"""Taking a user's own functions to the workers, with the tasks and never through the store."""

import functools
import io
import pickle
import socket
import sys
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any

import cloudpickle

from sweep._batch.trials import response, trials
from sweep._exceptions import InputError
from sweep._execution.job import TaskContext
from sweep._model.numerics import CURRENT
from sweep._spec.sections.functions import FunctionFailed
from sweep._spec.variant import Variant, user_functions, with_user_functions

_CACHED = type(functools.cache(len))


class FunctionDiffers(InputError):
    """A user's function does not behave as it did elsewhere, so the sweep must stop."""


def lacking_functions(variant: Variant) -> list[str]:
    """The keys of the functions that are known only by name, since a store keeps no code."""
    return [key for key, found in user_functions(variant).items() if not found.function]


def require_functions(variant: Variant, url: str) -> None:
    if lacking := lacking_functions(variant):
        raise InputError(
            f"{url} was made with Python functions ({', '.join(lacking)}), which a store does not "
            "keep. Call sweep.run again from the script or notebook that has them, or give the "
            "command the file that defines them with --functions FILE.py."
        )


def _own_modules() -> list[ModuleType]:
    """The modules that workers may lack, since they are not installed but lie beside a script."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    found = []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        local = file.endswith(".py") and not file.startswith(installed) and "-packages" not in file
        if (
            local
            and name == module.__name__
            and name.partition(".")[0] not in ("sweep", "__main__")
        ):
            found.append(module)
    return found


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that can also send functools' cached functions, each with an empty cache."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, functools.cached_property):  # it holds a lock in Python 3.11
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, _CACHED):
            module, name = obj.__module__, getattr(obj, "__qualname__", "")
            own = module in ("__main__", *cloudpickle.list_registry_pickle_by_value())
            if own or getattr(sys.modules.get(module), name, None) is not obj:
                return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


class _Pickle(bytes):
    """A pickle that keeps its original until it leaves this process.

    Loading it here would replace the methods of the user's classes with copies, which would no
    longer see the user's global variables.
    """

    original: Any

    def __reduce__(self) -> tuple[type[bytes], tuple[bytes]]:
        return bytes, (bytes(self),)


def _pickled(value: object) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    result = _Pickle(file.getvalue())
    result.original = value
    return result


def packed(variant: Variant) -> bytes:
    """The variant's step and observables, and how they respond to some trials in this process."""
    if not (functions := user_functions(variant)):
        return b""
    responses = []
    for trial in trials(variant, CURRENT):
        for key, function in functions.items():
            with suppress(FunctionFailed):
                responses.append((key, function, trial, response(function, trial)))
    parcel = variant.scheme.step, variant.measure.observables, responses
    with suppress(Exception), ExitStack() as stack:
        for module in _own_modules():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _pickled(parcel)
    for key, function in functions.items():
        try:
            _pickled(function)
        except Exception as error:
            raise InputError(f"{key} cannot be sent to the workers: {error}.") from None
    return _pickled(parcel)  # then the workers must be able to import those modules


def with_functions(variant: Variant, functions: bytes) -> Variant:
    """On a worker, return the store's variant with the functions that came with the task."""
    if not functions:
        return variant
    sent = functions.original if isinstance(functions, _Pickle) else pickle.loads(functions)
    step, observables, _ = sent
    return with_user_functions(variant, variant.scheme.step and step, observables)


def once_confirmed(task: Callable[..., object], context: TaskContext, item: object) -> object:
    """On a worker, do the task if the user's functions behave here as where they were sent from.

    Each worker checks for itself, since one may join late, or have an old module in its memory.
    """
    if context.functions and not isinstance(context.functions, _Pickle):
        _confirm(context.functions, context.lease)
    return task(context, item)


@functools.lru_cache(maxsize=64)
def _confirm(functions: bytes, lease: str) -> None:
    """The lease is only a key of the cache, so that each sweep is checked afresh."""
    worker = f"a worker on {socket.gethostname()}"
    try:
        responses = pickle.loads(functions)[2]
    except Exception as error:
        raise FunctionDiffers(
            f"Your functions cannot be loaded by {worker}: {error!r}. It needs the same version "
            "of Python, and the packages that they import."
        ) from None
    for key, function, trial, (expected, rounding) in responses:
        try:
            if not abs(response(function, trial).weighted_sum - expected) > rounding:
                continue
            fault = "gives other results"
        except FunctionFailed as error:
            fault = str(error)
        raise FunctionDiffers(
            f"{key} behaves differently on {worker} than in this process: at {trial.cell} it "
            f"{fault}. One of them may hold an old module, or compiled or cached values from "
            "before a change. Restart both, with the same modules on each."
        )
