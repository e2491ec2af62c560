"""The script of one job of a batch queue, which dask-jobqueue writes."""

import math
import re
import shlex
from collections.abc import Mapping
from typing import Any

from sweep._exceptions import InputError
from sweep._execution.cluster.local import LOOPBACK, MALLOC
from sweep._execution.queues.directives import standalone_directives
from sweep._signals import handlers_kept
from sweep._spec.sections.cluster import ClusterSpec

_SCHEDULER_TIMEOUT_SECONDS = 60  # A worker that cannot reach the scheduler for this long exits.


def make_job(
    cluster: ClusterSpec,
    scheduler: str,
    name: str,
    keys: Mapping[str, str],
    job_name: str = "sweep",
) -> Any:
    """A job of Dask workers, not yet submitted. `keys` maps their TLS flags to the files."""
    return _job_class(cluster.kind)(
        scheduler,
        name=name,
        job_name=job_name,
        interface=cluster.interface,
        protocol="tls" if keys else "tcp",
        death_timeout=_SCHEDULER_TIMEOUT_SECONDS,
        python=shlex.quote(cluster.python),
        log_directory=cluster.log_directory,
        job_script_prologue=[*_worker_environment(), *cluster.job_script_prologue],
        worker_extra_args=_worker_arguments(cluster, keys),
        **_resources(cluster),
    )


def standalone_script(
    cluster: ClusterSpec, job_name: str, log_directory: str, body: list[str], after: str = ""
) -> str:
    """The script of a job that runs these lines of shell, once the job `after` has ended."""
    directives = standalone_directives(cluster, after)
    cluster = cluster.model_copy(update={"job_extra_directives": directives})

    job = _job_class(cluster.kind)(
        "", name=job_name, job_name=job_name, log_directory=log_directory, **_resources(cluster)
    )
    return "\n".join([job.shebang, "", job.job_header, "", *body, ""])


def _job_class(kind: str) -> Any:
    """dask-jobqueue's class for the jobs of this kind of queue."""
    try:
        with handlers_kept():  # The import would install a handler that exits with 0 on Ctrl-C.
            import dask_jobqueue
    except ImportError:
        raise InputError(
            "--cluster needs rank-sweep's `hpc` extra. In its clone, run: pip install '.[hpc]'"
        ) from None
    module = getattr(dask_jobqueue, kind)
    return getattr(module, f"{kind.upper()}Job")


def _resources(cluster: ClusterSpec) -> dict[str, object]:
    """What a job asks of the queue, as arguments for dask-jobqueue."""
    account_key = "project" if cluster.kind in ("sge", "lsf") else "account"
    resources: dict[str, object] = {
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": cluster.memory,
        "walltime": _walltime(cluster),
        "queue": cluster.queue,
        account_key: cluster.account,
    }
    if cluster.resource_spec:
        resources["resource_spec"] = cluster.resource_spec
    if cluster.kind == "lsf":
        resources["use_stdin"] = True

    directives = _grid_engine_directives(cluster) if cluster.kind == "sge" else []
    resources["job_extra_directives"] = [*directives, *cluster.job_extra_directives]
    return resources


def _walltime(cluster: ClusterSpec) -> str:
    """The walltime, rounded up to whole minutes. LSF takes no seconds."""
    hours, minutes = divmod(math.ceil(cluster.walltime / 60), 60)
    if cluster.kind == "lsf":
        return f"{hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:00"


def _grid_engine_directives(cluster: ClusterSpec) -> list[str]:
    """The shell, slots and memory, which dask-jobqueue leaves out, unless the user gives them."""
    from dask.utils import parse_bytes

    users_options = f"-l {cluster.resource_spec}\n{cluster.directives}"
    directives = []
    # By default the queue's shell is used, which may be csh.
    if not re.search(r"\s-S\s", users_options):
        directives.append("-S /bin/bash")
    if cluster.cores > 1 and not re.search(r"\s-pe\s", users_options):
        directives.append(f"-pe smp {cluster.cores}")
    # A request for memory counts once for each slot.
    if not re.search(r"(mem|rss|h_data|\bmf)\w*=", users_options):
        mebibytes = math.ceil(parse_bytes(cluster.memory) / cluster.cores / 2**20)
        directives.append(f"-l mem_free={mebibytes}M")
    return directives


def _worker_environment() -> list[str]:
    """Lines of shell that give a queue's workers the settings that `local.py` gives local ones."""
    export = "export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__"
    lines = [f"{export}{variable}={value}" for variable, value in MALLOC.items()]
    lines.append("export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False")
    return lines


def _worker_arguments(cluster: ClusterSpec, keys: Mapping[str, str]) -> list[str]:
    """The further arguments of `dask worker`, quoted for a shell."""
    arguments = ["--no-dashboard"]
    arguments += ["--lifetime", f"{cluster.worker_lifetime:.0f}s"]
    arguments += ["--dashboard-address", LOOPBACK]
    if cluster.is_on_loopback:  # Otherwise workers listen on all interfaces.
        arguments += ["--host", "127.0.0.1"]
    for flag, path in keys.items():
        arguments += [flag, path]
    return [shlex.quote(argument) for argument in arguments]
