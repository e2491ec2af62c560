"""The sweep files and published values that ship with the package."""

import csv
from pathlib import Path
from typing import NamedTuple

PAPER_TABLES = ("strong-N", "strong-h", "weak-N", "weak-h")

_PACKAGE = Path(__file__).parent.parent


class Published(NamedTuple):
    """One entry of a table in the paper."""

    estimate: float
    precision: float


def shipped(name: str) -> Path:
    """A shipped file's path. It is inside the package in a wheel, and beside it in a checkout."""
    folder = _PACKAGE / "_workflows"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "workflows"
    return folder / name


def published(table: str) -> dict[tuple[int, float], Published]:
    """One of Bencheikh and Jourdain's tables, by (N, h)."""
    with shipped("published.csv").open() as file:
        lines = [line for line in file if not line.startswith("#")]

    entries = {}
    for row in csv.DictReader(lines):
        if row["table"] != table:
            continue
        N = int(row["N"])
        h = 1 / int(row["steps"])
        entries[N, h] = Published(float(row["estimate"]), float(row["precision"]))
    return entries
