"""Text and TOML files, as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from pathlib import Path

from sweep._exceptions import InputError
from sweep._retry import may_clear, retrying

MAX_TOML_BYTES = 2**20

_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\x1a": ""})


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with LF line ends, whatever its encoding."""

    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(max_bytes + 1)

    try:
        raw = retrying(read, may_clear)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB.")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Everything with a meaning is ASCII, so the code page only affects comments and titles.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").translate(_LOOKALIKES))


def _encoding(raw: bytes) -> str:
    """The encoding, from the byte order mark or the zero bytes that ASCII has in UTF-16.

    UTF-32 is tried first, because its little-endian mark begins with that of UTF-16.
    """
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw[1::2].count(0) > len(raw) / 4:
        return "utf-16-le"
    return "utf-16-be" if raw[::2].count(0) > len(raw) / 4 else "utf-8"


def read_toml(path: Path) -> dict[str, object]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{path}: not valid TOML: {error}: `{line.strip()[:100]}`.{_hint(line)}"
        ) from None


def _hint(line: str) -> str:
    """Advice for the usual mistakes in a line of TOML."""
    value = line.partition("#")[0].partition("=")[2]
    hints = {
        "[“”‘’]": 'Use straight quotes (").',
        r"\\": "Put a path with backslashes in single quotes.",
        r"\d\s*[/^]\s*\d": 'Put a fraction or a power in quotes, like "1/256".',
        r"^\s*\d+,\d": "Write decimals with a point, and lists in [brackets].",
        r"(?<!\d)\.\d|\d\.(?!\d)": "Put a digit on both sides of the point, like 0.5.",
        r"^\s*(True|False|TRUE|FALSE)": "Write true or false in lower case.",
        r"^\s*[A-Za-z]": "Put names and expressions in quotes.",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, value)), "")
