"""The keys beside a data file's name that say how to read it. No store keeps them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sweep._spec import values
from sweep._spec.sections.section import NO_VALUE, BadSetting

MAX_ROWS = 10**6
MAX_BYTES = 2**26
_MAX_CHOSEN_COLUMNS = 1000


@dataclass(frozen=True)
class FileKeys:
    """The checked keys. A value of None leaves the choice to the reader."""

    columns: tuple[str | int, ...] | None = None
    weights: str | int | None = None  # False for no weights
    header: bool | None = None
    skip: range | frozenset[int] = range(0)  # line numbers
    footer: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    transpose: bool | None = None
    gaps: bool = False  # whether a table of u is meant to have wide gaps


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false.")
    return value


def _column(value: object) -> str | int:
    return value.strip() if isinstance(value, str) else values.whole(value, 1, MAX_ROWS)


def _skip(value: object) -> range | frozenset[int]:
    """The numbers of the lines to leave out. A single number counts lines from the top."""
    if isinstance(values.python_scalar(value), int | float | str):
        count = values.whole(value, 0, MAX_BYTES)
        return range(1, count + 1)
    lines = values.as_list(value, MAX_ROWS)
    return frozenset(values.whole(line, 1, MAX_BYTES) for line in lines)


def _mark(value: object, marks: str) -> str:
    if not isinstance(value, str) or len(value) != 1 or value not in marks:
        raise ValueError(f"must be one of {', '.join(map(repr, marks))}.")
    return value


_READERS: dict[str, Callable[[object], object]] = {
    "columns": lambda value: tuple(map(_column, values.as_list(value, _MAX_CHOSEN_COLUMNS))),
    "weights": lambda value: value if value is False else _column(value),
    "header": _flag,
    "skip": _skip,
    "footer": lambda value: values.whole(value, 0, MAX_ROWS),
    "decimal": lambda value: _mark(value, ".,"),
    "delimiter": lambda value: _mark(value, ",;|\t "),
    "transpose": _flag,
    "gaps": _flag,
}
SAMPLE_KEYS = {"column", *_READERS} - {"gaps"}
TABLE_KEYS = SAMPLE_KEYS - {"weights"}
U_TABLE_KEYS = TABLE_KEYS | {"gaps"}


def file_keys(table: Mapping[str, object]) -> FileKeys:
    """The checked keys. `column` is another spelling of `columns`."""
    if {"column", "columns"} <= table.keys():
        raise BadSetting("column", NO_VALUE, "means the same as columns. Keep one.")
    checked = {}
    for key, value in table.items():
        name = "columns" if key == "column" else key
        try:
            checked[name] = _READERS[name](value)
        except ValueError as error:
            raise BadSetting(key, value, str(error)) from None
    return FileKeys(**checked)  # type: ignore[arg-type]
