"""The value of a `--set`, which has lost its quotes to the shell."""

import tomllib
from contextlib import suppress


def _split(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def parse_value(text: str) -> object:
    """A TOML value, or else what was meant once the shell has taken the quotes away."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    brackets = text[:1] + text[-1:] if len(_split(text)) == 1 else ""  # "[0,1],[1,0]" has none
    parts = _split(text[1:-1] if brackets in ("[]", "{}") else text)
    if brackets == "{}" and all("=" in part for part in parts):
        pairs = (part.split("=", 1) for part in parts)
        return {key.strip(): parse_value(value.strip()) for key, value in pairs}
    if (len(parts) > 1 and any(parts)) or brackets == "[]":
        return [parse_value(part.strip()) for part in parts]
    return text
