"""Translating a formula as people type or paste it into Python's syntax, without guessing."""

import keyword
import re
import unicodedata
from collections.abc import Collection

_SYMBOLS = str.maketrans(
    dict.fromkeys("‐‑‒–—―−﹘﹣⁃➖", "-")
    | dict.fromkeys("·×⋅∙•∗✕⨯", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("^ˆ", "**")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\u2061\ufeff", "")  # invisible
    | {"≠": "!=", "π": " pi ", "√": " sqrt ", "\u2062": "*"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_NUMBER = r"0[xob][0-9a-f_]+|(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:e[+-]?[0-9][0-9_]*)?"
_MODULE = r"(?:(?:scipy|jax\.scipy|torch)\.special|np|numpy|math|jnp|jax\.numpy|torch)\."
_SIGN = r"\.?\*\*|\.[*/]|//|[<>=!]=|\S"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<power>[⁺⁻]?[{_RAISED[:10]}]+)"
    rf"|(?:{_MODULE})?"
    rf"(?P<name>[^\W\d{_RAISED}¼-¾⅐-⅟][^\W{_RAISED}¼-¾⅐-⅟]*)|(?P<sign>{_SIGN})"
)
# MATLAB's elementwise operators. In 2.^x the point is read as part of the number, to the same end.
_ELEMENTWISE = {".**": "**", ".*": "*", "./": "/"}
# The operators after which a product without * has two readings, as a message shows each.
_BINDING = {"/": "/", "./": "/", "%": "%", "**": "^", ".**": ".^"}
KEYWORDS = {"if", "else", "and", "or", "not"}
_FOREIGN_KEYWORDS = {"for", "in", "is", "lambda"}  # refused, unless a parameter has the name


def spelling(name: str) -> str:
    """A name as formulas hold it: in lower case, and with the micro sign as the Greek letter."""
    return unicodedata.normalize("NFKC", name).lower()


def _plain(text: str) -> str:
    """The text with italic and wide letters, dashes and other symbols in their ASCII forms."""
    letters = (
        unicodedata.normalize("NFKC", c)
        if unicodedata.decomposition(c).startswith(("<font>", "<wide>", "<small>"))
        else c
        for c in text.partition("#")[0]
    )
    return "".join(letters).lower().translate(_SYMBOLS)


def names_in(text: str) -> set[str]:
    """The names in a text that is not yet checked, as formulas hold them."""
    return {spelling(match["name"]) for match in _TOKEN.finditer(_plain(text)) if match["name"]}


def to_python(text: str, factors: Collection[str]) -> str:
    """The formula in Python's syntax. Raises ValueError if it could be read in two ways.

    `factors` are the names that stand for numbers, so that u(1 - u) is a product and no call.
    If there are none, no product may leave out its *. A factor that Python would take for a keyword
    gets a leading underscore.
    """
    parts: list[str] = []
    last, after_operand = "", False
    binding = [""]  # at each depth of brackets, the / or ^ that claims the current factor
    for match in _TOKEN.finditer(_plain(text)):
        kind = str(match.lastgroup)
        token = spelling(match[kind]) if kind == "name" else match[kind]
        if kind == "sign" and not token.isascii():
            raise ValueError(f"holds the symbol {token!r}, which has no meaning in a formula.")
        operand = kind != "sign" and (token in factors or token not in KEYWORDS | _FOREIGN_KEYWORDS)
        if after_operand and kind != "power" and (operand or token == "("):
            if not last.isidentifier() or last in factors:
                _check_product(last, token, binding[-1], bool(factors) and kind != "number")
                parts.append("*")
            elif token != "(":
                raise ValueError(f"has `{last} {token}`. A function needs brackets: sqrt(2).")
        elif kind == "power" and last.isidentifier() and last not in {*factors, "pi", "e"}:
            raise ValueError(f"has `{last}{token}`. Write a function's power like sin(1)^2.")
        if token == "(":
            binding.append("")
        elif token == ")":
            binding = binding[:-1] or [""]
        elif not operand and after_operand:
            _check_tower(binding[-1], _BINDING.get(token, ""))
            binding[-1] = _BINDING.get(token, "")
        token = _ELEMENTWISE.get(token, token)
        if token in factors and keyword.iskeyword(token):
            parts.append(f"_{token}")
        else:
            parts.append(f"**{token.translate(_LOWERED)}" if kind == "power" else token)
        last, after_operand = token, operand or token == ")"
    return " ".join(parts)


def _check_tower(first: str, second: str) -> None:
    if {first, second} in ({".^"}, {".^", "^"}):
        raise ValueError(
            "has a power of a power with .^, which MATLAB reads from the left and mathematics "
            "from the right. Add brackets: (a^b)^c or a^(b^c)."
        )


def _check_product(left: str, right: str, binding: str, allowed: bool) -> None:
    missing = f"has no operator between `{left}` and `{right}`"
    if not allowed:
        raise ValueError(f"{missing}. Write the product with *.")
    if binding:
        raise ValueError(
            f"{missing}, so it is unclear how far the {binding} before them reaches. "
            "Write the product with *, and add brackets if need be."
        )
