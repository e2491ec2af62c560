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

_MAX_LINES = 100
_MAX_SECONDS = 10**8

# The limits of the default time that a job keeps for starting and retiring its workers.
_MIN_MARGIN_SECONDS = 60
_MAX_MARGIN_SECONDS = 300

_HEADER_WORD = re.compile(r"[\w./][\w.,@:+=/-]*", re.ASCII)
_CLOCK_TIME = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")  # such as 01:30:00 or 2-12:00:00
_TIME_WITH_UNIT = re.compile(r"(\d+\.?\d*) ?(s|m|min|h|d)")
_SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MEMORY_WITH_UNIT = re.compile(r"\d+\.?\d* ?[MGT]i?B?", re.IGNORECASE)


def _read_header_word(value: object) -> str:
    """Text for a job script's header. No quoting works on every queue, so it must need none."""
    if isinstance(value, str | int) and _HEADER_WORD.fullmatch(str(value)):
        return str(value)
    raise ValueError("may hold only letters, digits and . , @ : + = / _ -")


def _read_lines(value: object) -> tuple[str, ...]:
    lines = values.as_list(value, _MAX_LINES)
    for line in lines:
        if not isinstance(line, str) or "\n" in line:
            raise ValueError("must be a list of single lines of text.")
    return tuple(map(str, lines))


def _read_duration(value: object) -> int:
    """A duration in whole seconds."""
    text = str(value).strip().lower()
    return values.whole(round(_seconds_in(text)), 1, _MAX_SECONDS)


def _seconds_in(text: str) -> float:
    clock_time = _CLOCK_TIME.fullmatch(text)
    if clock_time:
        days, hours, minutes, seconds = map(int, clock_time.groups(default="0"))
        return ((days * 24 + hours) * 60 + minutes) * 60.0 + seconds

    time_with_unit = _TIME_WITH_UNIT.fullmatch(text)
    if time_with_unit:
        amount, unit = time_with_unit.groups()
        return float(amount) * _SECONDS_IN[unit]

    # Queues disagree on the units of 30 and of 1:30, so neither is accepted.
    raise ValueError('is not a clear duration. Write it like "01:30:00", "90m" or "12h".')


def _read_memory(value: object) -> str:
    text = str(value).strip()
    if not _MEMORY_WITH_UNIT.fullmatch(text):
        raise ValueError('needs a unit. Write it like "16GB".')
    return text.replace(" ", "")


Word = Annotated[str, BeforeValidator(_read_header_word)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_read_lines)]
Seconds = Annotated[int, BeforeValidator(_read_duration)]


class ClusterSpec(Section):
    """A checked cluster file. docs/workers.md describes its keys."""

    # A cluster file has no tables, so a refusal must not point to those of a sweep file.
    _table_of: ClassVar[dict[str, str]] = {}

    kind: Annotated[str, one_of("slurm", "pbs", "sge", "lsf")]
    jobs: Annotated[int, whole_in(1, 1000)] = 1
    renewals: Annotated[int, whole_in(0, 100)] = 0
    cores: Annotated[int, whole_in(1, 1024)]
    memory: Annotated[str, BeforeValidator(_read_memory)]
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
        if self.lifetime:
            return self.lifetime
        margin = max(self.walltime / 10, _MIN_MARGIN_SECONDS)
        margin = min(margin, _MAX_MARGIN_SECONDS, self.walltime / 3)
        return self.walltime - margin


def load_cluster(path: Path) -> ClusterSpec:
    """The checked cluster file. Raises InputError, naming the file and the key, if it is bad."""
    table = read_toml(path)
    try:
        return ClusterSpec.model_validate(table)
    except ValidationError as error:
        message = textwrap.indent(explain(error), f"{path}: ")
        raise InputError(message) from None
