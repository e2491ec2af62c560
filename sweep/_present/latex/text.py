"""A cell's text as LaTeX, and the width that it takes in `article`'s 10 pt Computer Modern."""

import re
import unicodedata
from bisect import bisect_right
from functools import lru_cache

from sweep._present.tables import MISSING

_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ\u00b5ςϵϑϕϱℓ"
_GREEK_COMMANDS = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi
    rho sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
    Omega mu varsigma epsilon vartheta phi varrho ell"""

_CHARACTERS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "∞": r"$\infty$",
    "ß": r"\ss{}",
}
_CHARACTERS |= {special: f"\\{special}" for special in "&%$#_{}"}
_CHARACTERS |= {
    letter: f"$\\{command}$"
    for letter, command in zip(_GREEK_LETTERS, _GREEK_COMMANDS.split(), strict=True)
}
# These Greek letters look like Latin ones, and LaTeX has no commands for them.
_CHARACTERS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_CHARACTERS |= {raised: f"$^{digit}$" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_CHARACTERS |= {lowered: f"$_{digit}$" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")}

# Each of Unicode's combining accents has this command.
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}
_HEADINGS = {
    "N": "$N$",
    "h": "$h$",
    "t": "$t$",
    "sigma2": r"$\sigma^2$",
    "nu": r"$\nu$",
    "order in N": "order in $N$",
    "order in h": "order in $h$",
    "due to N": "due to $N$",
    "due to h": "due to $h$",
    "mean W1": "mean $W_1$",
    "mean squared L2": "mean squared $L^2$",
    "sup of mean |F^N - F|": r"$\sup_x E|F^N - F|$",
}
_NUMBER_OR_INTERVAL = re.compile(r"([-\d., ±()\[\]]|(?<=[\d)])e[-+]\d|inf)+")
_EXPONENT = re.compile(r"e([-+]\d+)")

# These widths are in points, from the font's metrics and rounded up. A space may end a sentence.
_CHARACTERS_BY_WIDTH = {
    2.8: "il.,:;!'`|[]",
    3.4: "fj-",
    4.0: "rstI()_",
    4.5: "cez ",
    5.0: "0123456789ago/*$^~{}\\",
    5.6: 'bdhkpqnuvxyJS?"',
    7.3: "wBCEFLPTZ",
    7.9: "ADGHKNOQRUVXY+=<>&@",
    8.4: "m#%" + _GREEK_LETTERS,
}
_WIDTHS = {letter: width for width, group in _CHARACTERS_BY_WIDTH.items() for letter in group}
_WIDEST_CHARACTER = 10.3  # This is a W.
_KERN = 0.3  # The font moves a few pairs of letters apart, by this much.
_KERNED_APART = re.compile("(?=[bop][cdeoq]|gj|II)")
_ITALIC_ALLOWANCE = 2.0  # A symbol in a heading is this much wider than the upright letter.
# In mathematics a space counts only after a comma or before a bracket, and ± brings its own.
_WIDTHS_IN_NUMBER = _WIDTHS | {"-": 7.8, "±": 12.3, " ": 0.0, ",": 4.5, "[": 6.2}
_SUBTRACTION = re.compile(r"(?<=[-\d.)\]]) *-")
_AROUND_SUBTRACTION = 4.5
_TIMES_TEN_WIDTH = 22.8
_EXPONENT_SIGN_WIDTH = 6.3
_EXPONENT_DIGIT_WIDTH = 4.0


def heading_markup(heading: str) -> str:
    return _HEADINGS.get(heading) or markup(heading)


def markup(text: str) -> str:
    if text == MISSING:
        return "--"
    if _NUMBER_OR_INTERVAL.fullmatch(text):
        return _number(text)
    composed = unicodedata.normalize("NFC", text)
    return "".join(map(_character, composed))


def _number(text: str) -> str:
    text = _EXPONENT.sub(lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    text = text.replace("±", r"\pm")
    text = text.replace(" [", r"\ [")
    text = text.replace("inf", r"\infty")
    return f"${text}$"


def _character(character: str) -> str:
    if character in _CHARACTERS:
        return _CHARACTERS[character]
    if character.isascii():
        return character

    decomposed = unicodedata.normalize("NFD", character)
    letter = decomposed[0]
    accent = _ACCENTS.get(decomposed[1:])
    if accent and letter.isascii() and letter.isalpha():
        return f"\\{accent}{{{letter}}}"
    # pdfLaTeX stops at a character that it has no glyph for, so we give its code point.
    return f"U+{ord(character):04X}"


# Widths


def width(text: str) -> float:
    """An upper bound on the width of the text as it is typeset, in points."""
    if _NUMBER_OR_INTERVAL.fullmatch(text):
        return _number_width(text)
    letters = sum(map(_character_width, unicodedata.normalize("NFC", text)))
    kerns = _KERN * len(_KERNED_APART.findall(text))
    italics = _ITALIC_ALLOWANCE if text in _HEADINGS else 0.0
    return letters + kerns + italics


def _number_width(text: str) -> float:
    total = _AROUND_SUBTRACTION * len(_SUBTRACTION.findall(text))
    for power in map(int, _EXPONENT.findall(text)):
        total += _TIMES_TEN_WIDTH + _EXPONENT_DIGIT_WIDTH * len(str(abs(power)))
        if power < 0:
            total += _EXPONENT_SIGN_WIDTH
    for character in _EXPONENT.sub("", text):
        total += _WIDTHS_IN_NUMBER.get(character, _WIDEST_CHARACTER)
    return total


@lru_cache
def _character_width(character: str) -> float:
    typeset = _character(character)
    if typeset.startswith("U+"):
        return sum(map(_character_width, typeset))
    return _WIDTHS.get(character, _WIDEST_CHARACTER)


def wrapped(text: str, limit: float) -> list[str]:
    """The text in lines of at most `limit` points. A word is broken only if it is longer."""
    lines = []
    rest = " ".join(text.split())
    while width(rest) > limit:
        end = _longest_start(rest, limit)
        last_space = rest.rfind(" ", 0, end + 1)
        if last_space > 0:
            end = last_space
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines, rest]


def _longest_start(text: str, limit: float) -> int:
    """How many of the text's first characters fit in `limit` points."""
    lengths = range(1, len(text))
    return bisect_right(lengths, limit, key=lambda length: width(text[:length]))
