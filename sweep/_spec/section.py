"""The base of every table in a settings file: forgiving about case, strict about spelling."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from sweep._spec import values


class Refusal(ValueError):
    """A complaint about `key`, raised from a validator that sees more than that key."""

    def __init__(self, key: str, value: Any, reason: str) -> None:
        super().__init__(reason)
        self.key, self.value = key, value


NO_VALUE = object()


def fold(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def suggestion(word: str, options: Iterable[str]) -> str:
    by_fold = {fold(option): option for option in options}
    close = difflib.get_close_matches(fold(word), by_fold, n=1)
    return f" Did you mean {by_fold[close[0]]}?" if close else ""


def choice(value: Any, options: tuple[str, ...]) -> str:
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise ValueError(f"is not one of {', '.join(options)}.{suggestion(str(value), options)}")


def one_of(*options: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choice(value, options))


def whole_in(low: int, high: int) -> BeforeValidator:
    return BeforeValidator(lambda value: values.whole(value, low, high))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    _homes: ClassVar[dict[str, str]] = {}  # where each key of a sweep file belongs

    @classmethod
    def _keys(cls) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def _prepare(cls, data: dict[str, Any]) -> dict[str, Any]:
        return data

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        names = {fold(name): name for name in cls._keys()}
        result = {}
        for key, value in data.items():
            name = names.get(fold(key))
            if name is None:
                home = cls._homes.get(fold(key))
                advice = f" It belongs {home}." if home else suggestion(str(key), names.values())
                advice = advice or f" The keys here are {', '.join(names.values())}."
                raise Refusal(str(key), NO_VALUE, f"is not a known key.{advice}")
            if name in result:
                raise Refusal(name, NO_VALUE, "is given twice, in different cases. Keep one.")
            result[name] = value
        return cls._prepare(result)


def explain(error: ValidationError) -> str:
    """The first few complaints, each as `grid.h = 0.3 does not divide T = 1. ...`"""
    lines = []
    for problem in error.errors()[:5]:
        path = [part for part in problem["loc"] if isinstance(part, str)]
        cause, value = problem.get("ctx", {}).get("error"), problem["input"]
        if isinstance(cause, Refusal):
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


def _shown(value: Any) -> str:
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value.item() if getattr(value, "ndim", None) == 0 else value)
