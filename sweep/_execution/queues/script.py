"""The script of one job of a batch queue, which dask-jobqueue writes."""

import math
import re
import shlex
from collections.abc import Mapping
from typing import Any

from sweep._exceptions import InputError
from sweep._execution.cluster.local import LOOPBACK, MALLOC, interrupts_deferred
from sweep._spec.sections.cluster import ClusterSpec

# Each of dask-jobqueue's systems has its own name for the account to charge.
_ACCOUNT = {"slurm": "account", "pbs": "account", "sge": "project", "lsf": "project"}


def _grid_engine_directives(cluster: ClusterSpec) -> list[str]:
    """The shell, slots and memory, which dask-jobqueue leaves out, unless the user gives them."""
    from dask.utils import parse_bytes

    given, directives = f"-l {cluster.resource_spec}\n{cluster.directives}", []
    if not re.search(r"\s-S\s", given):  # By default the queue's shell is used, which may be csh.
        directives.append("-S /bin/bash")
    if cluster.cores > 1 and not re.search(r"\s-pe\s", given):
        directives.append(f"-pe smp {cluster.cores}")
    if not re.search(r"(mem|rss|h_data|\bmf)\w*=", given):  # A request counts once for each slot.
        mebibytes = math.ceil(parse_bytes(cluster.memory) / cluster.cores / 2**20)
        directives.append(f"-l mem_free={mebibytes}M")
    return directives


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
    minutes = math.ceil(cluster.walltime / 60)
    flags = {"--lifetime": f"{cluster.worker_lifetime:.0f}s", "--dashboard-address": LOOPBACK}
    if cluster.is_on_loopback:  # otherwise workers listen on all interfaces
        flags["--host"] = "127.0.0.1"
    options: dict[str, object] = {_ACCOUNT[cluster.kind]: cluster.account}
    if cluster.resource_spec:
        options["resource_spec"] = cluster.resource_spec
    if cluster.kind == "lsf":
        options["use_stdin"] = True
    directives = _grid_engine_directives(cluster) if cluster.kind == "sge" else []
    export = "export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__"
    environment = [f"{export}{variable}={value}" for variable, value in MALLOC.items()]
    environment.append("export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False")  # as in local.py
    return getattr(getattr(dask_jobqueue, cluster.kind), f"{cluster.kind.upper()}Job")(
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
        job_extra_directives=[*directives, *cluster.job_extra_directives],
        job_script_prologue=[*environment, *cluster.job_script_prologue],
        worker_extra_args=[
            "--no-dashboard",
            *(shlex.quote(word) for pair in {**flags, **keys}.items() for word in pair),
        ],
        **options,
    )
