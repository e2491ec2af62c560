"""Rewrite the manual's table of conflicts from `CONFLICTS`. A test checks that it is current.

python tools/conflicts_table.py
"""

import re
from pathlib import Path

from sweep._spec.compatibility import CONFLICTS

PAGE = Path(__file__).parent.parent / "docs/sweep-files.md"
HEADER = "| Option | Cannot go with | Why |\n|---|---|---|\n"


def named(option):
    """The key as code, together with its value if the option is one value of the key."""
    if option.shown.startswith(" = "):
        return f"`{option.key}{option.shown}`"
    return f"`{option.key}`{option.shown}"


def with_current_table(page):
    rows = [
        f"| {named(option)} | {', '.join(map(named, others))} | {reason} |\n"
        for option, others, reason in CONFLICTS
    ]
    before, after = re.split(re.escape(HEADER) + r"(?:\|.*\n)*", page)
    return before + HEADER + "".join(rows) + after


if __name__ == "__main__":
    PAGE.write_text(with_current_table(PAGE.read_text("utf-8")), "utf-8")
