"""A cluster file: which batch queue to ask for workers, and for how much."""

import re
import sys
import textwrap
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.sections.section import NO_VALUE, BadSetting, Section, explain, one_of, whole_in
from sweep._spec.text import read_toml


def _header_word(value: object) -> str:
    """Text for a job script's header. No quoting works on every queue, so it must need none."""
    if isinstance(value, str | int) and re.fullmatch(r"[\w./][\w.,@:+=/-]*", str(value), re.ASCII):
        return str(value)
    raise ValueError("may hold only letters, digits and . , @ : + = / _ -")


def _lines(value: object) -> tuple[str, ...]:
    lines = values.as_list(value, 100)
    if all(isinstance(line, str) and "\n" not in line for line in lines):
        return tuple(map(str, lines))
    raise ValueError("must be a list of single lines of text.")


def _seconds(value: object) -> int:
    text = str(value).strip().lower()
    if found := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        total = ((days * 24 + hours) * 60 + minutes) * 60.0 + seconds
    elif found := re.fullmatch(r"(\d+\.?\d*) ?(s|m|min|h|d)", text):
        total = float(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[found[2][0]]
    else:  # Queues disagree on the units of 30 and of 1:30, so neither is accepted.
        raise ValueError('is not a clear duration. Write it like "01:30:00", "90m" or "12h".')
    return values.whole(round(total), 1, 10**8)


def _memory(value: object) -> str:
    if re.fullmatch(r"\d+\.?\d* ?[MGT]i?B?", str(value).strip(), re.IGNORECASE):
        return str(value).strip().replace(" ", "")
    raise ValueError('needs a unit. Write it like "16GB".')


Word = Annotated[str, BeforeValidator(_header_word)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_lines)]
Seconds = Annotated[int, BeforeValidator(_seconds)]


class ClusterSpec(Section):
    """A checked cluster file. docs/clusters.md describes its keys."""

    _table_of: ClassVar[dict[str, str]] = {}  # a sweep file's tables are no advice here

    kind: Annotated[str, one_of("slurm", "pbs", "sge", "lsf")]
    jobs: Annotated[int, whole_in(1, 1000)] = 1
    cores: Annotated[int, whole_in(1, 1024)]
    memory: Annotated[str, BeforeValidator(_memory)]
    walltime: Seconds
    lifetime: Seconds | None = None
    queue: Word | None = None
    account: Word | None = None
    resource_spec: Word | None = None
    interface: Word | None = None
    host: Word | None = None
    tls: bool = True
    python: str = sys.executable
    log_directory: Word = "sweep-logs"
    job_extra_directives: Lines = ()
    job_script_prologue: Lines = ()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.lifetime and self.lifetime >= self.walltime:
            raise BadSetting("lifetime", NO_VALUE, "must be shorter than walltime.")
        if self.resource_spec and self.kind not in ("pbs", "sge"):
            raise BadSetting("resource_spec", NO_VALUE, "is for pbs and sge. Use a directive.")
        return self

    @property
    def directives(self) -> str:
        """The user's own options for the queue, one directive on each line."""
        return "\n".join(self.job_extra_directives)

    @property
    def is_on_loopback(self) -> bool:
        """Whether the file says that the jobs run on the coordinator's own machine."""
        return self.host in ("127.0.0.1", "localhost")

    @property
    def worker_lifetime(self) -> float:
        """Seconds after which a worker retires, so that the queue does not kill it in mid-batch.

        By default it is the walltime less a margin for starting and retiring. The margin is a tenth
        of the walltime, kept between 1 and 5 minutes, and never more than a third of it.
        """
        margin = min(max(self.walltime / 10, 60), 300, self.walltime / 3)
        return self.lifetime or self.walltime - margin


def load_cluster(path: Path) -> ClusterSpec:
    try:
        return ClusterSpec.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(textwrap.indent(explain(error), f"{path}: ")) from None
