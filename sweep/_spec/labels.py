"""Readable labels for initial data and for states. Two different settings never share one."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.section import fold

_LONGEST = 40


def _text(value: object) -> str:
    """A number, a formula or a list of them, in short and without loss."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, int | float):
        return repr(value + 0.0).removesuffix(".0")
    return str(value).replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")


def states_label(states: list[float] | tuple[float, ...]) -> str:
    """A label such as ``[1, -1]``, which reads back as JSON."""
    return _text(states)


def initial_label(initial: str | dict[str, Any]) -> str:
    """The label of initial data as a store keeps it. A table of numbers goes by a digest."""
    if isinstance(initial, str):
        return initial
    digest = hashlib.sha256(json.dumps(initial, sort_keys=True).encode()).hexdigest()[:8]
    if form := next((key for key in (*FILE_FORMS, "u") if isinstance(initial.get(key), dict)), ""):
        return f"{'u = function' if form == 'u' else form} {digest}"
    keys = {key: _text(value) for key, value in sorted(initial.items())}
    if law := keys.pop("law", ""):
        defaults = {"loc": "0", "scale": "1"}
        given = [f"{key}={value}" for key, value in keys.items() if value != defaults.get(key)]
        text = f"{law}({', '.join(given)})" if given else law
    elif "atoms" in keys:
        weights = initial.get("weights")
        differ = isinstance(weights, list) and len(set(weights)) > 1
        text = f"atoms {keys['atoms']}" + (f" weights {keys['weights']}" if differ else "")
    else:
        text = f"u = {keys['u']}" if "u" in keys else f"F = {keys['cdf']}"
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 10]}… {digest}"


def initial_name(given: object) -> str | None:
    """The user's own name for initial data that a store keeps as numbers, if it has one."""
    keys = {fold(key): item for key, item in given.items()} if isinstance(given, Mapping) else {}
    if (function := getattr(keys.get("u"), "__name__", "<lambda>")) != "<lambda>":
        return f"u = {function}"
    for form in FILE_FORMS:
        if isinstance(file := keys.pop(form, None), str | os.PathLike):
            how = ", ".join(f"{key}={_text(value)}" for key, value in keys.items())
            return Path(file).name + (f" ({how})" if how else "")
    return None
