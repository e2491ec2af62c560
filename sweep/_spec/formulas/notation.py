"""Translating a formula as people type or paste it into Python's syntax, without guessing.

Prefixes such as `np.` and `math.` are dropped, and MATLAB's `.*`, `./` and `.^` are understood. So
are pasted dashes, `× · ÷ ≤ ≥ π √` and raised digits. Text with two readings, such as `1/2u` or
`a.^b.^c`, is refused.
"""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass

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
_LETTER_STYLES = ("<font>", "<wide>", "<small>")  # Unicode's tags for a restyled character
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = f"{_RAISED_DIGITS}⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_FRACTIONS = "¼-¾⅐-⅟"

_NUMBER = r"0[xob][0-9a-f_]+|(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:e[+-]?[0-9][0-9_]*)?"
_SUPERSCRIPT = rf"[⁺⁻]?[{_RAISED_DIGITS}]+"
_MODULE = r"(?:(?:scipy|jax\.scipy|torch)\.special|np|numpy|math|jnp|jax\.numpy|torch)\."
_NAME = rf"[^\W\d{_RAISED}{_FRACTIONS}][^\W{_RAISED}{_FRACTIONS}]*"
_SIGN = r"\.?\*\*|\.[*/]|//|[<>=!]=|\S"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<superscript>{_SUPERSCRIPT})"
    rf"|(?:{_MODULE})?(?P<name>{_NAME})|(?P<sign>{_SIGN})"
)

# These are MATLAB's elementwise operators. In 2.^x the point is read as part of the number, which
# has the same result.
_ELEMENTWISE = {".**": "**", ".*": "*", "./": "/"}
# After these operators a product without * has two readings: 1/2x may be (1/2)x or 1/(2x). Each is
# listed with the form in which a message shows it.
_BINDING = {"/": "/", "./": "/", "%": "%", "**": "^", ".**": ".^"}
KEYWORDS = {"if", "else", "and", "or", "not"}
_FOREIGN_KEYWORDS = {"for", "in", "is", "lambda"}  # refused, unless a parameter has the name


def spelling(name: str) -> str:
    """A name as formulas hold it: in lower case, and with the micro sign as the Greek letter."""
    return unicodedata.normalize("NFKC", name).lower()


def names_in(text: str) -> set[str]:
    """The names in a text that is not yet checked, as formulas hold them."""
    matches = _TOKEN.finditer(_plain(text))
    return {spelling(match["name"]) for match in matches if match["name"]}


def _plain(text: str) -> str:
    """The text with italic and wide letters, dashes and other symbols in their ASCII forms."""
    without_comment = text.partition("#")[0]
    unstyled = "".join(map(_unstyled, without_comment))
    return unstyled.lower().translate(_SYMBOLS)


def _unstyled(character: str) -> str:
    if unicodedata.decomposition(character).startswith(_LETTER_STYLES):
        return unicodedata.normalize("NFKC", character)
    return character


@dataclass(frozen=True)
class _Token:
    kind: str  # the name of a group in `_TOKEN`
    text: str
    is_factor: bool = False  # whether it is a name that stands for a number

    @property
    def is_operand(self) -> bool:
        is_keyword = self.text in KEYWORDS or self.text in _FOREIGN_KEYWORDS
        return self.kind != "sign" and (self.is_factor or not is_keyword)

    @property
    def starts_operand(self) -> bool:
        return self.text == "(" or (self.is_operand and self.kind != "superscript")

    @property
    def ends_operand(self) -> bool:
        return self.text == ")" or self.is_operand

    @property
    def may_be_function(self) -> bool:
        return self.text.isidentifier() and not self.is_factor

    def in_python(self) -> str:
        if self.kind == "superscript":
            return f"**{self.text.translate(_LOWERED)}"
        if self.is_factor and keyword.iskeyword(self.text):
            return f"_{self.text}"
        return _ELEMENTWISE.get(self.text, self.text)


class _Bindings:
    """For each depth of brackets, the operator of `_BINDING` that claims the current factor."""

    def __init__(self) -> None:
        self.by_depth = [""]

    @property
    def current(self) -> str:
        return self.by_depth[-1]

    def advance(self, previous: _Token, token: _Token) -> None:
        if token.text == "(":
            self.by_depth.append("")
        elif token.text == ")":
            self.by_depth = self.by_depth[:-1] or [""]
        elif previous.ends_operand and not token.is_operand:  # This is a binary operator.
            binding = _BINDING.get(token.text, "")
            _check_tower(self.current, binding)
            self.by_depth[-1] = binding


def to_python(text: str, factors: Collection[str]) -> str:
    """The formula in Python's syntax. Raises ValueError if it could be read in two ways.

    `factors` are the names that stand for numbers, so that u(1 - u) is a product and no call.
    If there are none, no product may leave out its *. A factor that Python would take for a keyword
    gets a leading underscore.
    """
    parts = []
    bindings = _Bindings()
    previous = _Token("sign", "")
    for token in _tokens(text, factors):
        if token.kind == "superscript":
            _check_superscript(previous, token)
        elif _is_product(previous, token):
            _check_product(previous, token, bindings.current, may_omit_star=bool(factors))
            parts.append("*")
        bindings.advance(previous, token)
        parts.append(token.in_python())
        previous = token
    return " ".join(parts)


def _tokens(text: str, factors: Collection[str]) -> Iterator[_Token]:
    for match in _TOKEN.finditer(_plain(text)):
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "name":
            word = spelling(word)
        if kind == "sign" and not word.isascii():
            raise ValueError(f"holds the symbol {word!r}, which has no meaning in a formula.")
        yield _Token(kind, word, is_factor=word in factors)


def _is_product(left: _Token, right: _Token) -> bool:
    """Whether two tokens side by side are a product. A function without brackets is refused."""
    if not (left.ends_operand and right.starts_operand):
        return False
    if not left.may_be_function:
        return True
    if right.text != "(":
        raise ValueError(f"has `{left.text} {right.text}`. A function needs brackets: sqrt(2).")
    return False


def _check_product(left: _Token, right: _Token, binding: str, may_omit_star: bool) -> None:
    missing = f"has no operator between `{left.text}` and `{right.text}`"
    if not may_omit_star or right.kind == "number":
        raise ValueError(f"{missing}. Write the product with *.")
    if binding:
        raise ValueError(
            f"{missing}, so it is unclear how far the {binding} before them reaches. "
            "Write the product with *, and add brackets if need be."
        )


def _check_superscript(base: _Token, superscript: _Token) -> None:
    if base.may_be_function and base.text not in ("pi", "e"):
        raise ValueError(
            f"has `{base.text}{superscript.text}`. Write a function's power like sin(1)^2."
        )


def _check_tower(first: str, second: str) -> None:
    if {first, second} in ({".^"}, {".^", "^"}):
        raise ValueError(
            "has a power of a power with .^, which MATLAB reads from the left and mathematics "
            "from the right. Add brackets: (a^b)^c or a^(b^c)."
        )
