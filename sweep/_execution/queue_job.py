"""The script of one job of a batch queue, which dask-jobqueue writes."""

import math
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep._exceptions import InputError
from sweep._execution.local import LOOPBACK, MALLOC, interrupts_deferred
from sweep._spec.cluster import ClusterSpec


class _QueueSystem(NamedTuple):
    job_class: str  # in the module of dask-jobqueue that has the name of the system
    account: str  # the name of dask-jobqueue's argument for the account to charge


_SYSTEMS = {
    "slurm": _QueueSystem("SLURMJob", "account"),
    "pbs": _QueueSystem("PBSJob", "account"),
    "sge": _QueueSystem("SGEJob", "project"),
    "lsf": _QueueSystem("LSFJob", "project"),
}


def make_job(
    cluster: ClusterSpec,
    scheduler: str,
    name: str,
    keys: Mapping[str, str],
    job_name: str = "sweep",
) -> Any:
    """A job that is not yet submitted. `keys` maps the worker's TLS flags to their files."""
    try:
        with interrupts_deferred():  # this undoes the import's handler, which exits 0 on Ctrl-C
            import dask_jobqueue
    except ImportError:
        raise InputError("--cluster needs rank-sweep's `hpc` extra. Install it.") from None
    kind = _SYSTEMS[cluster.kind]
    minutes = math.ceil(cluster.walltime / 60)
    flags = {"--lifetime": f"{cluster.worker_lifetime:.0f}s", "--dashboard-address": LOOPBACK}
    if cluster.is_on_loopback:  # otherwise workers listen on all interfaces
        flags["--host"] = "127.0.0.1"
    options: dict[str, object] = {kind.account: cluster.account}
    if cluster.resource_spec:
        options["resource_spec"] = cluster.resource_spec
    if cluster.kind == "lsf":
        options["use_stdin"] = True
    export = "export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__"
    environment = [f"{export}{variable}={value}" for variable, value in MALLOC.items()]
    environment.append("export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False")  # as in local.py
    return getattr(getattr(dask_jobqueue, cluster.kind), kind.job_class)(
        scheduler,
        name=name,
        job_name=job_name,
        cores=cluster.cores,
        processes=cluster.cores,
        memory=cluster.memory,
        walltime=f"{minutes // 60:02}:{minutes % 60:02}" + ("" if cluster.kind == "lsf" else ":00"),
        queue=cluster.queue,
        interface=cluster.interface,
        protocol="tls" if keys else "tcp",
        death_timeout=60,
        python=shlex.quote(cluster.python),
        log_directory=cluster.log_directory,
        job_extra_directives=list(cluster.job_extra_directives),
        job_script_prologue=[*environment, *cluster.job_script_prologue],
        worker_extra_args=[
            "--no-dashboard",
            *(shlex.quote(word) for pair in {**flags, **keys}.items() for word in pair),
        ],
        **options,
    )
