"""The sweep files and published values that ship with the package."""

import csv
from pathlib import Path
from typing import NamedTuple

PAPER_TABLES = ("strong-N", "strong-h", "weak-N", "weak-h")

_PACKAGE = Path(__file__).parent.parent


class Published(NamedTuple):
    estimate: float
    precision: float


def shipped(name: str) -> Path:
    """A shipped file's path. It is inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "_workflows"
    return (inside if inside.is_dir() else _PACKAGE.parent / "workflows") / name


def published(table: str) -> dict[tuple[int, float], Published]:
    """One of Bencheikh and Jourdain's tables, by (N, h)."""
    with shipped("published.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    return {
        (int(r["N"]), 1 / int(r["steps"])): Published(float(r["estimate"]), float(r["precision"]))
        for r in rows
        if r["table"] == table
    }
