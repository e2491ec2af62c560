"""Taking a user's own functions to the workers, with the tasks and never through the store."""

import pickle
import sys
import sysconfig
from contextlib import ExitStack, suppress
from types import ModuleType

import cloudpickle
import numpy as np

from sweep._exceptions import InputError, RunError
from sweep._kernel.engine import Engine
from sweep._kernel.measure import observe
from sweep._kernel.particles import ParticleSystem
from sweep._model.flux import make_problem
from sweep._spec.functions import NotFinite
from sweep._spec.schema import Spec, cells, user_functions

_TRIAL_PARTICLES = 10**6  # in all the cells that are tried before a cluster starts


def require_functions(spec: Spec, url: str) -> None:
    """Refuse a spec that was read from a store, which keeps no code."""
    if lacking := [key for key, found in user_functions(spec).items() if not found.function]:
        raise InputError(
            f"{url} was made with Python functions ({', '.join(lacking)}), which a store does not "
            "keep. Call sweep.run again from the script or notebook that has them."
        )


def try_functions(spec: Spec) -> None:
    """Take the first step of a run in the smallest cells, so that most faults show at once."""
    if not user_functions(spec):
        return
    (flux, law), budget = make_problem(spec.model), _TRIAL_PARTICLES
    for cell in cells(spec):
        if (budget := budget - cell.N - 1000) < 0:
            break
        system = ParticleSystem(spec, cell, law.profile, law.origin)
        try:
            with np.errstate(all="ignore"):
                [x] = system.evolve(next(system.blocks([0])), [1], Engine(), lambda work: None)
                observe(x, law.origin + flux.speed * cell.h, spec.measure.observables)
        except RunError as error:
            # An observable may well be finite at T, though it is not after one step.
            if not (isinstance(error.__cause__, NotFinite) and "observables" in str(error)):
                raise InputError(f"{cell}: {error}") from error.__cause__


def _own_modules() -> list[ModuleType]:
    """Those that are not installed, such as a file beside the script. Workers may not have them."""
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


def packed(spec: Spec) -> bytes:
    """The spec's step and observables, for `with_functions`."""
    if not (functions := user_functions(spec)):
        return b""
    both = spec.scheme.step, spec.measure.observables
    with suppress(Exception), ExitStack() as stack:
        for module in _own_modules():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(both)
    try:
        return cloudpickle.dumps(both)  # then the workers must be able to import those modules
    except Exception as error:
        names = " or ".join(functions)
        raise InputError(f"{names} cannot be sent to the workers: {error}.") from None


def with_functions(spec: Spec, functions: bytes) -> Spec:
    """On a worker: the store's spec, with the functions that came with the task."""
    if not functions:
        return spec
    step, observables = pickle.loads(functions)
    scheme = spec.scheme.model_copy(update={"step": step})
    measure = spec.measure.model_copy(update={"observables": observables})
    return spec.model_copy(update={"scheme": scheme, "measure": measure})
