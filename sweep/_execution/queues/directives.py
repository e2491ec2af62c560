"""The user's directives, adapted for a submitted job, which has a name and may follow another."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from sweep._exceptions import InputError
from sweep._queue_commands import job_number
from sweep._spec.sections.cluster import ClusterSpec

_QUOTED = r""""[^"]*"|'[^']*'"""


class _Options(NamedTuple):
    """Patterns for the options of one queue. Each ends where the option's value begins."""

    name: str
    dependency: str
    array: str


_OPTIONS = {
    "slurm": _Options(
        name=r"-J\s*|--job-name[=\s]+",
        dependency=r"-d\s*|--dependency[=\s]+",
        array=r"-a\s*|--array[=\s]+",
    ),
    "pbs": _Options(name=r"-N\s*", dependency=r"-W\s*depend=", array=r"-[Jt]\s*"),
    "sge": _Options(name=r"-N\s+", dependency=r"-hold_jid\s+", array=r"-t\s+"),
    # LSF has other options called -Jd, -wa and -wt. It makes an array from a name such as a[1-9].
    "lsf": _Options(name=r"-J(?!d\b)\s*", dependency=r"-w(?![at]\b)\s*", array=r"-J\s*(?=\S*\[)"),
}


def standalone_directives(cluster: ClusterSpec, after: str) -> tuple[str, ...]:
    """The directives of a job that waits until the job `after`, if there is one, has ended."""
    options = _OPTIONS[cluster.kind]
    for line in cluster.job_extra_directives:
        _, arrays = _without_option(options.array, [line])
        if arrays:
            raise InputError(
                f"job_extra_directives has {line!r}, which makes an array of jobs. Remove it, and "
                "set `jobs` in the cluster file."
            )

    # A submitted job is found again by its name, so the user's directives must not change that.
    lines, _ = _without_option(options.name, cluster.job_extra_directives)
    if not after:
        return tuple(lines)

    # Of two dependency directives a queue may obey only one, so the user's is joined to ours.
    lines, conditions = _without_option(options.dependency, lines)
    return (*lines, _dependency(cluster.kind, after, conditions))


def _dependency(kind: str, after: str, conditions: list[str]) -> str:
    """The directive that waits for the conditions, and for a job to end in whatever way."""
    number = job_number(after)
    if kind == "slurm":
        # SLURM cannot mix "or" with "and". The earlier job has waited for such a condition.
        conditions = [condition for condition in conditions if "?" not in condition]
        return "--dependency=" + ",".join([f"afterany:{number}", *conditions])
    if kind == "pbs":
        return "-W depend=" + ",".join([f"afterany:{after}", *conditions])
    if kind == "sge":
        return "-hold_jid " + ",".join([number, *conditions])
    bracketed = [f"({condition})" for condition in conditions]
    return "-w " + shlex.quote(" && ".join([f"ended({number})", *bracketed]))


def _without_option(option: str, lines: Sequence[str]) -> tuple[list[str], list[str]]:
    """The lines without this option, and the values that it had. Text in quotes is no option."""
    pattern = re.compile(rf"{_QUOTED}|(?<!\S)(?:{option})(?P<value>(?:{_QUOTED}|\S)+)\s*")
    values = []

    def remove(match: re.Match[str]) -> str:
        if match["value"] is None:
            return match[0]
        values.append(re.sub(_QUOTED, lambda quoted: quoted[0][1:-1], match["value"]))
        return ""

    remaining = [pattern.sub(remove, line).strip() for line in lines]
    return [line for line in remaining if line], values
