"""The base of every table in a settings file: forgiving about case, strict about spelling."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import Any, ClassVar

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


class BadSetting(ValueError):
    """A complaint about `key`, raised from a validator that sees more than that key."""

    def __init__(self, key: str, value: object, reason: str) -> None:
        super().__init__(reason)
        self.key, self.value = key, value

    def __reduce__(self) -> tuple[object, ...]:
        reduce_exception(self)
        value = self.value if survives_pickling(self.value) else _shown(self.value)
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


def fold(key: object) -> str:
    """A key without its differences of case, surrounding space, and - for _."""
    return spelling(str(key).strip()).replace("-", "_")


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that names the closest option, or nothing if none is close."""
    spellings = {fold(option): option for option in options}
    close = difflib.get_close_matches(fold(word), spellings, n=1)
    return f" Did you mean {spellings[close[0]]}?" if close else ""


def choice(value: object, options: tuple[str, ...]) -> str:
    """The option that `value` names, in any case. Raises ValueError if there is none."""
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise ValueError(f"is not one of {', '.join(options)}.{suggestion(str(value), options)}")


def one_of(*options: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choice(value, options))


def whole_in(low: int, high: int) -> BeforeValidator:
    return BeforeValidator(lambda value: values.whole(value, low, high))


def as_json(value: object) -> object:
    """A setting as a store keeps it. Data goes by its digest, and a function by its name."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(as_json, value))
    if isinstance(value, Data | UserFunction):
        return value.as_json()
    return _shown(value) if callable(value) else value


AS_JSON = PlainSerializer(as_json, when_used="json")


class Section(BaseModel):
    """One table of a settings file. It cannot be changed once it is checked."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    _table_of: ClassVar[dict[str, str]] = {}  # the table that each key belongs in, or "" for none

    # Keys that are newer than some stores. Left at their default, they are never written.
    _newer_keys: ClassVar[tuple[str, ...]] = ()
    _newer_defaults: ClassVar[dict[str, object]] = {}  # those keys' defaults, for all the tables

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        cls._newer_defaults.update({key: cls.model_fields[key].default for key in cls._newer_keys})

    def _given(self) -> dict[str, Any]:
        """The table without the newer keys that are at their default."""
        return {k: v for k, v in self if v != self._newer_defaults.get(k, NO_VALUE)}

    @model_serializer(mode="wrap")
    def _serialise(self, plain: SerializerFunctionWrapHandler) -> dict[str, object]:
        given = self._given()
        return {key: value for key, value in plain(self).items() if key in given}

    @classmethod
    def _keys(cls) -> list[str]:
        """The keys that a user may type."""
        return list(cls.model_fields)

    @classmethod
    def _prepare(cls, data: dict[str, object]) -> dict[str, object]:
        """A subclass overrides this to rewrite the table before its fields are checked."""
        return data

    @classmethod
    def _advice(cls, key: str) -> str:
        """Where an unknown key belongs, or else what may have been meant."""
        if (table := cls._table_of.get(fold(key))) is None:
            return suggestion(key, cls._keys()) or f" The keys here are {', '.join(cls._keys())}."
        place = f"under [{table}]" if table else "at the top of the file, above every [table]"
        return f" It belongs {place}."

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: object) -> object:
        """Give each key its proper spelling, and refuse those that are unknown or repeated."""
        if not isinstance(data, Mapping):
            return data
        names = {fold(name): name for name in cls._keys()}
        result = {}
        for key, value in data.items():
            if (name := names.get(fold(key))) is None:
                raise BadSetting(str(key), NO_VALUE, f"is not a known key.{cls._advice(str(key))}")
            if name in result:
                raise BadSetting(name, NO_VALUE, "is given twice, in different cases. Keep one.")
            result[name] = value
        return cls._prepare(result)


def explain(error: ValidationError) -> str:
    """The first few complaints, each as `grid.h = 0.3 does not divide T = 1. ...`"""
    lines = []
    for problem in error.errors()[:5]:
        path = [part for part in problem["loc"] if isinstance(part, str)]
        cause, value = problem.get("ctx", {}).get("error"), problem["input"]
        if isinstance(cause, BadSetting):
            path, value = [*path, cause.key], cause.value
        if problem["type"] == "missing":
            value, reason = NO_VALUE, "is missing. Add it."
        elif problem["type"] == "model_type":
            reason = f"must be a table: write [{path[-1]}] with its keys below."
        else:
            reason = str(cause) if cause else f"is refused: {problem['msg'].lower()}."
        shown = "" if value is NO_VALUE else f" = {_shown(value)}"
        lines.append(f"{'.'.join(filter(None, path))}{shown} {reason}")
    return "\n".join(dict.fromkeys(lines))


def _shown(value: object) -> str:
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(values.python_scalar(value))
