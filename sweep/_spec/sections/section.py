"""The base of every table in a settings file: forgiving about case, strict about spelling."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from sweep._exceptions import reduce_exception, survives_pickling
from sweep._spec import values
from sweep._spec.formulas.notation import spelling
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import UserFunction

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_MAX_COMPLAINTS = 5  # the most bad keys that one refusal lists
_MAX_SHOWN_LENGTH = 80  # A longer value is shortened when a refusal quotes it.


# Refusals


class BadSetting(ValueError):
    """A complaint about `key`, raised from a validator that sees more than that key."""

    def __init__(self, key: str, value: object, reason: str) -> None:
        super().__init__(reason)
        self.key = key
        self.value = value

    def __reduce__(self) -> tuple[object, ...]:
        reduce_exception(self)
        value = self.value
        if not survives_pickling(value):
            value = _shown(value)
        return type(self), (self.key, value, str(self))


class _Missing(Enum):
    """Unlike a plain object, a member of an enumeration is itself again after pickling."""

    VALUE = 0


NO_VALUE: object = _Missing.VALUE  # the value of a BadSetting whose message should show none


@contextmanager
def blaming(key: str, value: object) -> Iterator[None]:
    """Turn a ValueError into a complaint about this key."""
    try:
        yield
    except ValueError as error:
        raise BadSetting(key, value, str(error)) from None


def explain(error: ValidationError) -> str:
    """The first few complaints, each as `grid.h = 0.3 does not divide T = 1. ...`"""
    problems = error.errors()[:_MAX_COMPLAINTS]
    distinct_lines = dict.fromkeys(map(_complaint, problems))
    return "\n".join(distinct_lines)


def _complaint(problem: "ErrorDetails") -> str:
    """One of pydantic's errors as a sentence that begins with the key and its value."""
    path = [part for part in problem["loc"] if isinstance(part, str)]
    value = problem["input"]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, BadSetting):
        path.append(cause.key)
        value = cause.value

    if problem["type"] == "missing":
        value = NO_VALUE
        reason = "is missing. Add it."
    elif problem["type"] == "model_type":
        reason = f"must be a table: write [{path[-1]}] with its keys below."
    elif cause:
        reason = str(cause)
    else:
        reason = f"is refused: {problem['msg'].lower()}."

    key = ".".join(filter(None, path))  # A complaint about a whole table has an empty last key.
    if value is NO_VALUE:
        return f"{key} {reason}"
    return f"{key} = {_shown(value)} {reason}"


def _shown(value: object) -> str:
    """A value as a message quotes it: a function by its name, and anything long shortened."""
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    short = reprlib.Repr()
    short.maxstring = _MAX_SHOWN_LENGTH
    short.maxother = _MAX_SHOWN_LENGTH
    return short.repr(values.python_scalar(value))


# Keys and choices, in any case


def fold(key: object) -> str:
    """A key without its differences of case, surrounding space, and - for _."""
    return spelling(str(key).strip()).replace("-", "_")


def with_folded_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    return {fold(key): value for key, value in table.items()}


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that names the closest option, or nothing if none is close."""
    spellings = {fold(option): option for option in options}
    close = difflib.get_close_matches(fold(word), spellings, n=1)
    if not close:
        return ""
    return f" Did you mean {spellings[close[0]]}?"


def choice(value: object, options: tuple[str, ...]) -> str:
    """The option that `value` names, in any case. Raises ValueError if there is none."""
    if isinstance(value, str):
        word = value.strip().lower()
        for option in options:
            if word == option.lower():
                return option
    advice = suggestion(str(value), options)
    raise ValueError(f"is not one of {', '.join(options)}.{advice}")


def one_of(*options: str) -> BeforeValidator:
    """The validator of a field that takes one of these words."""
    return BeforeValidator(lambda value: choice(value, options))


def whole_in(low: int, high: int) -> BeforeValidator:
    """The validator of a field that takes an integer from `low` to `high`."""
    return BeforeValidator(lambda value: values.whole(value, low, high))


# The table


def as_json(value: object) -> object:
    """A setting as a store keeps it. Data goes by its digest, and a function by its name."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(as_json, value))
    if isinstance(value, Data | UserFunction):
        return value.as_json()
    if callable(value):
        return _shown(value)
    return value


AS_JSON = PlainSerializer(as_json, when_used="json")


class Section(BaseModel):
    """One table of a settings file. It cannot be changed once it is checked."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    # The table that each key of a sweep file belongs in, or "" for the top of the file.
    # `variant.py` fills this in, once all the tables are defined.
    _table_of: ClassVar[dict[str, str]] = {}

    # Keys that are newer than some stores. Left at their default, they are never written, so that
    # those stores' settings still match.
    _newer_keys: ClassVar[tuple[str, ...]] = ()
    _newer_defaults: ClassVar[dict[str, object]] = {}  # those keys' defaults, for all the tables

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        for key in cls._newer_keys:
            cls._newer_defaults[key] = cls.model_fields[key].default

    def _given(self) -> dict[str, Any]:
        """The table without the newer keys that are at their default."""
        defaults = self._newer_defaults
        return {key: value for key, value in self if value != defaults.get(key, NO_VALUE)}

    @model_serializer(mode="wrap")
    def _serialise(self, plain: SerializerFunctionWrapHandler) -> dict[str, object]:
        kept = self._given()
        return {key: value for key, value in plain(self).items() if key in kept}

    @classmethod
    def _keys(cls) -> list[str]:
        """The keys that a user may type."""
        return list(cls.model_fields)

    @classmethod
    def _keys_to_suggest(cls) -> list[str]:
        """The keys that are offered in place of an unknown one."""
        return cls._keys()

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """A subclass overrides this to rewrite the table before its fields are checked."""
        return data

    @classmethod
    def _advice(cls, key: str) -> str:
        """A sentence on where an unknown key belongs, or else on what may have been meant."""
        table = cls._table_of.get(fold(key))
        if table is None:
            keys = cls._keys_to_suggest()
            return suggestion(key, keys) or f" The keys here are {', '.join(keys)}."
        if table:
            return f" It belongs under [{table}]."
        return " It belongs at the top of the file, above every [table]."

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: object) -> object:
        """Give each key its proper spelling, and refuse those that are unknown or repeated."""
        if not isinstance(data, Mapping):
            return data
        spellings = {fold(name): name for name in cls._keys()}
        table = {}
        for key, value in data.items():
            name = spellings.get(fold(key))
            if name is None:
                advice = cls._advice(str(key))
                raise BadSetting(str(key), NO_VALUE, f"is not a known key.{advice}")
            if name in table:
                raise BadSetting(name, NO_VALUE, "is given twice, in different cases. Keep one.")
            table[name] = value
        return cls._prepare(table)
