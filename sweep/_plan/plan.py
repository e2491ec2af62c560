"""`sweep.plan`, and the part of it that the command shares."""

import os
import time
from pathlib import Path

from sweep._checks import equation_of, say_what_data_files_held
from sweep._plan.estimate import estimate_costs
from sweep._present.status import Plan
from sweep._process_state import warnings_kept
from sweep._signals import tidying_before_death
from sweep._spec.load import SpecLike, load
from sweep._spec.schema import Spec
from sweep._store.files.folder import StoreLike
from sweep._store.misfit import free_name, suggesting_a_new_store
from sweep._streams import surviving_lost_streams


def plan(spec: SpecLike, store: StoreLike | None = None, *, workers: int | None = None) -> Plan:
    """Estimate the time, memory and disk space of a sweep, without running it.

    It rehearses on local workers for up to about 15 seconds, in a temporary folder. The store is
    neither created nor changed. The time is that of a call of `run` in this process. So it
    leaves out Python's start, which the command ``sweep plan`` counts. It includes the start of
    local workers only if `run` would start them, and not for small work or a current Dask client.

    Parameters
    ----------
    spec : path, dict or Spec
        The sweep: a sweep file, or its keys.
    store : str or path, optional
        The store that the sweep will go into, whose finished batches cost nothing. For a sweep
        file, the default is the file's name with ``.zarr``, in the current folder. Otherwise it is
        a new store in that folder.
    workers : int, optional
        The number of workers to plan for, which may be more than this machine has. The default is
        what `run` would use: those of the current Dask client, or else one for each core. Small
        work has one for each of its threads.

    Returns
    -------
    Plan
        It prints as ``sweep plan`` does, and is a table in a notebook. Its attributes are:

        - ``equation``, in one line, and ``cells``, with a dict for each cell and its ``runs``;
        - ``batches``, the number still to compute, and ``batch_size``;
        - ``seconds`` on that many ``workers``, and ``longest_batch_seconds``;
        - ``worker_memory_bytes``, which each worker needs;
        - ``store_bytes`` and ``store_files``, the whole store's size in the end.

    Examples
    --------
    >>> spec = {"runs": 4, "batch_size": 2, "grid": {"N": [10, 20], "h": 0.5, "sigma": 1}}
    >>> costs = sweep.plan(spec, workers=1)
    >>> costs.batches, costs.seconds > 0
    (4, True)
    """
    started = time.time()
    if store is None:
        store = _default_store(spec)
    with (
        warnings_kept,
        tidying_before_death(),
        surviving_lost_streams(),
        suggesting_a_new_store(store, lambda name: f"sweep.plan(spec, {name!r})"),
    ):
        return plan_since(started, load(spec), store, "auto", workers)


def _default_store(spec: SpecLike) -> str:
    if isinstance(spec, str | os.PathLike):
        return f"{Path(spec).stem}.zarr"
    return free_name("sweep.zarr")


def plan_since(
    started: float, spec: Spec, store: StoreLike, engine: str, workers: int | None
) -> Plan:
    """The plan of a sweep that would repeat all that this process has done since `started`."""
    say_what_data_files_held(spec)
    costs = estimate_costs(spec, store, engine, workers, started)
    return Plan(**costs, equation=equation_of(spec))
