"""Convergence studies of rank-based particle methods for viscous conservation laws.

The names in `__all__` are the whole public interface. They are imported on first use, so that the
command line and the workers load only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sweep._exceptions import DamagedStoreError, InputError, RunError, SweepError, SweepWarning
from sweep._version import VERSION as __version__

if TYPE_CHECKING:
    from sweep import plot
    from sweep._analysis.compare import compare
    from sweep._analysis.errors import errors
    from sweep._analysis.orders.local_orders import local_orders
    from sweep._analysis.orders.rates import rates
    from sweep._analysis.profiles import profile
    from sweep._direct.mean_field_error import mean_field_error
    from sweep._direct.reference import reference
    from sweep._direct.simulate import simulate
    from sweep._plan.plan import plan
    from sweep._present.report.page import report
    from sweep._present.result_table import table
    from sweep._run import resume, run
    from sweep._spec.schema import Spec
    from sweep._store.reading import open, provenance
    from sweep._submit.follow import cancel, status, wait
    from sweep._submit.submit import submit

__all__ = [
    "DamagedStoreError",
    "InputError",
    "RunError",
    "Spec",
    "SweepError",
    "SweepWarning",
    "__version__",
    "cancel",
    "compare",
    "errors",
    "local_orders",
    "mean_field_error",
    "open",
    "plan",
    "plot",
    "profile",
    "provenance",
    "rates",
    "reference",
    "report",
    "resume",
    "run",
    "simulate",
    "status",
    "submit",
    "table",
    "wait",
]

_HOMES = {
    "Spec": "_spec.schema",
    "cancel": "_submit.follow",
    "compare": "_analysis.compare",
    "errors": "_analysis.errors",
    "local_orders": "_analysis.orders.local_orders",
    "mean_field_error": "_direct.mean_field_error",
    "open": "_store.reading",
    "plan": "_plan.plan",
    "profile": "_analysis.profiles",
    "provenance": "_store.reading",
    "rates": "_analysis.orders.rates",
    "reference": "_direct.reference",
    "report": "_present.report.page",
    "resume": "_run",
    "run": "_run",
    "simulate": "_direct.simulate",
    "status": "_submit.follow",
    "submit": "_submit.submit",
    "table": "_present.result_table",
    "wait": "_submit.follow",
}


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("sweep.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(f"sweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
