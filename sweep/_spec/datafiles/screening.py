"""Refusing a file that is too large or of another format, before it is read into memory.

The counts here err on the low side. The reader applies the exact limits to what passes.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from sweep._spec.datafiles.keys import MAX_BYTES, MAX_ROWS, FileKeys

MAX_LINES = MAX_ROWS + 1000  # titles, a header and summary rows come on top of the data

_CHUNK_BYTES = 2**17  # the longest cell that Python's csv module reads
_ROW_START = re.compile(rb"""[\r\n][ \t,;|"'+.-]*+\w""")  # neither a blank line nor a comment

_FROM_MATLAB = (
    "is a MATLAB file. Convert it to text in MATLAB, with writematrix([x(:) u(:)], 'u0.csv'), or "
    "in Python, with numpy.save('u0.npy', scipy.io.loadmat(FILE)['u']). Use your variables' names."
)
_FROM_ARCHIVE = (
    "is an archive of arrays. Convert it to one array, with d = numpy.load(FILE) and "
    "numpy.save('u0.npy', numpy.column_stack([d['x'], d['u']])). Use the names in d.files."
)
_FROM_SPREADSHEET = "is a spreadsheet. Save its sheet as CSV."


def screen(path: Path, keys: FileKeys) -> None:
    """Raise ValueError if the file cannot be used, whatever its cells hold."""
    # The reader reports a file that cannot be opened. A pipe can be read only once, by the reader.
    with suppress(OSError):
        if not path.is_file():
            return
        with path.open("rb") as file:
            _refuse_other_formats(path.suffix.lower(), start=file.read(128))
            if path.suffix.lower() == ".npy":
                return
            if path.stat().st_size > MAX_BYTES:
                raise ValueError(
                    f"larger than the limit of {MAX_BYTES // 2**20} MiB. "
                    f"Thin the data to {MAX_ROWS:,} rows or fewer."
                )
            file.seek(0)
            _refuse_too_many_numbers(file, most_lines=MAX_LINES + len(keys.skip))


def _refuse_other_formats(suffix: str, start: bytes) -> None:
    """The content decides, since MATLAB and Octave also write plain text to .mat files."""
    is_binary = b"\0" in start
    if start.startswith(b"MATLAB ") and b"MAT-file" in start:
        raise ValueError(_FROM_MATLAB)
    if is_binary and suffix == ".mat":
        raise ValueError(_FROM_MATLAB)
    if is_binary and suffix in (".xlsx", ".xls", ".ods"):
        raise ValueError(_FROM_SPREADSHEET)
    if start.startswith(b"PK\3\4") and (suffix == ".npz" or b".npy" in start):
        raise ValueError(_FROM_ARCHIVE)


def _refuse_too_many_numbers(file: BinaryIO, most_lines: int) -> None:
    lines = 0
    cells_on_line = 0
    for chunk in _chunks(file):
        if b"\n" in chunk or b"\r" in chunk:
            lines += len(_ROW_START.findall(chunk))
            cells_on_line = 0
        else:
            cells = _count_delimiters(chunk)
            if not cells and len(chunk) == _CHUNK_BYTES:
                raise ValueError(
                    f"has {_CHUNK_BYTES:,} characters in a row with no delimiter. "
                    "Separate the numbers with commas, blanks or line ends."
                )
            cells_on_line += cells

        if lines > most_lines:
            raise ValueError(f"has more than the limit of {MAX_ROWS:,} rows. Thin the data.")
        if cells_on_line > MAX_LINES:
            raise ValueError(
                f"has more than the limit of {MAX_ROWS:,} numbers on one line. Thin the data."
            )


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    """The file in pieces. Without its zero bytes, ASCII is the same in UTF-8, 16 and 32."""
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk.replace(b"\0", b"")


def _count_delimiters(part_of_line: bytes) -> int:
    """The comma is tried last, because beside any other delimiter it may mark decimals."""
    for delimiter in b";", b"\t", b"|", b'","':
        if delimiter in part_of_line:
            return part_of_line.count(delimiter)
    if b" " in part_of_line:
        return max(1, len(part_of_line.split()) - 1)
    return part_of_line.count(b",")
