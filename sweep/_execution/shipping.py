"""Taking a user's own functions to the workers, with the tasks and never through the store.

Before its first task, a worker tries the functions on made-up positions, and compares its results
with the coordinator's. That finds an old module, or a stale compiled or cached value, on either
side. The check is skipped if every N is over 10⁷.
"""

import functools
import io
import pickle
import socket
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from sweep._batch.trials import Response, Trial, response, trials
from sweep._exceptions import InputError
from sweep._execution.job import TaskContext
from sweep._model.numerics import CURRENT
from sweep._spec.sections.functions import FunctionFailed, UserFunction
from sweep._spec.variant import Settings, Variant, user_functions, with_user_functions

_CACHED_FUNCTION = type(functools.cache(len))

# cloudpickle has one registry of the modules to send by value, which threads must use in turn.
_REGISTRY_LOCK = threading.RLock()


class FunctionDiffers(InputError):
    """A user's function does not behave as it did elsewhere, so the sweep must stop."""


class _Expectation(NamedTuple):
    """How a function responded to a trial in the process that sent it."""

    key: str
    function: UserFunction
    trial: Trial
    response: Response


class _Parcel(NamedTuple):
    step: UserFunction | None
    observables: dict[str, UserFunction]
    expectations: list[_Expectation]


def lacking_functions(variant: Variant) -> list[str]:
    """The keys of the functions that are known only by name, since a store keeps no code."""
    return [key for key, named in user_functions(variant).items() if not named.function]


def require_functions(variant: Variant, url: str) -> None:
    lacking = lacking_functions(variant)
    if lacking:
        raise InputError(
            f"{url} was made with Python functions ({', '.join(lacking)}), which a store does not "
            "keep. Call sweep.run again from the script or notebook that has them, or give the "
            "command the file that defines them with --functions FILE.py."
        )


def packed(variant: Variant) -> bytes:
    """The variant's step and observables, and how they respond to some trials in this process."""
    functions = user_functions(variant)
    if not functions or lacking_functions(variant):
        return b""

    expectations = []
    for trial in trials(variant, CURRENT):
        for key, function in functions.items():
            with suppress(FunctionFailed):  # A function need not work on made-up positions.
                expectations.append(_Expectation(key, function, trial, response(function, trial)))
    parcel = _Parcel(variant.scheme.step, variant.measure.observables, expectations)

    try:
        return pickled_with_code(parcel)
    except Exception:
        _refuse_unpicklable(functions)
        raise


def _refuse_unpicklable(functions: dict[str, UserFunction]) -> None:
    for key, function in functions.items():
        try:
            _pickled(function)
        except Exception as error:
            raise InputError(f"{key} cannot be sent to the workers: {error}.") from None


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Have pickles carry the code of the user's own modules, and not only their names."""
    with _REGISTRY_LOCK, ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in _own_modules():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _own_modules() -> Iterator[ModuleType]:
    """The modules that workers may lack, since they are not installed but lie beside a script."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    for name, module in list(sys.modules.items()):
        # Asking a lazy module for its attribute would make it load.
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        if not file.endswith(".py") or file.startswith(installed) or "-packages" in file:
            continue
        package = name.partition(".")[0]
        if name == module.__name__ and package not in ("sweep", "__main__"):
            yield module


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**options)(function)


def _workers_can_import(function: Any) -> bool:
    """Whether a worker would find this very function under its module and its name."""
    module_name = function.__module__
    if module_name in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    name = getattr(function, "__qualname__", "")
    return getattr(sys.modules.get(module_name), name, None) is function


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that can also send functools' cached functions, each with an empty cache."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, functools.cached_property):  # It holds a lock in Python 3.11.
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, _CACHED_FUNCTION) and not _workers_can_import(obj):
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
    buffer = io.BytesIO()
    with _REGISTRY_LOCK:
        _Pickler(buffer).dump(value)
    result = _Pickle(buffer.getvalue())
    result.original = value
    return result


def pickled_with_code(value: object) -> bytes:
    """A pickle of a value that holds a user's functions, with the code of their own modules."""
    try:
        with _own_modules_by_value():
            return _pickled(value)
    except Exception:  # The pickling code of a user's object may raise anything.
        # Something in the user's modules cannot be pickled, so the reader must import them.
        return _pickled(value)


def _unpacked(functions: bytes) -> _Parcel:
    return functions.original if isinstance(functions, _Pickle) else pickle.loads(functions)


def with_functions(settings: Settings, functions: bytes) -> Settings:
    """On a worker, return the store's settings with the functions that came with the task."""
    if not functions:
        return settings
    parcel = _unpacked(functions)
    # A replay may send a step to a variant that takes the built-in one, for the observables' sake.
    step = parcel.step if settings.scheme.step else None
    return with_user_functions(settings, step, parcel.observables)


def once_confirmed(task: Callable[..., object], context: TaskContext, item: object) -> object:
    """On a worker, do the task if the user's functions behave here as where they were sent from.

    Each worker checks for itself, since one may join late, or have an old module in its memory.
    """
    if context.functions and not isinstance(context.functions, _Pickle):
        _confirm(context.functions, context.lease)
    return task(context, item)


@functools.lru_cache(maxsize=64)
def _confirm(functions: bytes, lease: str) -> None:
    """Raise FunctionDiffers unless the functions meet their expectations in this process.

    The lease is only a key of the cache, so that each sweep is checked afresh.
    """
    worker = f"a worker on {socket.gethostname()}"
    try:
        parcel = _unpacked(functions)
    except Exception as error:  # Loading runs the user's imports, which may raise anything.
        raise FunctionDiffers(
            f"Your functions cannot be loaded by {worker}: {error!r}. It needs the same version "
            "of Python, and the packages that they import."
        ) from None

    for expectation in parcel.expectations:
        fault = _fault(expectation)
        if fault:
            raise FunctionDiffers(
                f"{expectation.key} behaves differently on {worker} than in this process: at "
                f"{expectation.trial.cell} it {fault}. One of them may hold an old module, or "
                "compiled or cached values from before a change. Restart both, with the same "
                "modules on each."
            )


def _fault(expectation: _Expectation) -> str | None:
    """What the function does here in place of what was expected, or None if it does just that."""
    try:
        actual = response(expectation.function, expectation.trial)
    except FunctionFailed as error:
        return str(error)
    expected = expectation.response
    if abs(actual.weighted_sum - expected.weighted_sum) > expected.rounding:
        return "gives other results"
    return None
