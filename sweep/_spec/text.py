"""Text and TOML files, as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from pathlib import Path

from sweep._exceptions import InputError
from sweep._retry import may_clear, retrying

_MEBIBYTE = 2**20
MAX_TOML_BYTES = _MEBIBYTE

_MAX_QUOTED_LENGTH = 100  # the most characters of a bad line that a refusal quotes

_BYTE_ORDER_MARK = "\ufeff"
# Two kinds of non-breaking space and the minus sign become ASCII. The end-of-file mark of DOS goes.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\x1a": ""})

# Advice for the usual mistakes in a line of TOML. The first pattern that its value has is used.
_HINTS = {
    "[“”‘’]": 'Use straight quotes (").',
    r"\\": "Put a path with backslashes in single quotes.",
    r"\d\s*[/^]\s*\d": 'Put a fraction or a power in quotes, like "1/256".',
    r"^\s*\d+,\d": "Write decimals with a point, and lists in [brackets].",
    r"(?<!\d)\.\d|\d\.(?!\d)": "Put a digit on both sides of the point, like 0.5.",
    r"^\s*(True|False|TRUE|FALSE)": "Write true or false in lower case.",
    r"^\s*[A-Za-z]": "Put names and expressions in quotes.",
}


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with LF line ends, whatever its encoding."""
    raw = _read_bytes(path, max_bytes)
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Everything with a meaning is ASCII, so the code page only affects comments and titles.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text in UTF-8.")

    text = text.lstrip(_BYTE_ORDER_MARK)
    text = text.translate(_LOOKALIKES)
    return re.sub(r"\r+\n|\r", "\n", text)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(max_bytes + 1)  # One more byte shows that the file is too large.

    try:
        raw = retrying(read, may_clear)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // _MEBIBYTE} MiB.")
    return raw


def _encoding(raw: bytes) -> str:
    """The encoding, from the byte order mark or the zero bytes that ASCII has in UTF-16."""
    # UTF-32 is tried first, because its little-endian mark begins with that of UTF-16.
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"

    # Without a mark, a file is UTF-16 if most of its odd bytes, or of its even bytes, are zero.
    pair_count = len(raw) / 2
    if raw[1::2].count(0) > pair_count / 2:
        return "utf-16-le"
    if raw[::2].count(0) > pair_count / 2:
        return "utf-16-be"
    return "utf-8"


def read_toml(path: Path) -> dict[str, object]:
    """The file's table. Raises InputError, quoting the line at fault, if it is not valid TOML."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        line = _line_at_fault(text, error)
        quoted = line.strip()[:_MAX_QUOTED_LENGTH]
        raise InputError(f"{path}: not valid TOML: {error}: `{quoted}`.{_hint(line)}") from None


def _line_at_fault(text: str, error: Exception) -> str:
    """The line that the parser's message names, or else the last line."""
    match = re.search(r"at line (\d+)", str(error))
    if match is None:
        return text.rstrip().split("\n")[-1]
    line_number = int(match[1])
    return text.split("\n")[line_number - 1]


def _hint(line: str) -> str:
    """A sentence of advice if this line of TOML has one of the usual mistakes, or else nothing."""
    without_comment, _, _ = line.partition("#")
    _, _, value = without_comment.partition("=")
    for pattern, hint in _HINTS.items():
        if re.search(pattern, value):
            return f" {hint}"
    return ""
