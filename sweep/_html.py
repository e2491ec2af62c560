"""The pieces of HTML that all displays in a notebook share. Users' text stays text in them.

They set no colour, and so suit any theme.
"""

import html
from collections.abc import Mapping

_LEFT_ALIGNED = 'style="text-align: left"'  # A notebook aligns every cell to the right by default.


def without_mathematics(markup: str) -> str:
    """The markup, in which a notebook will not read text between dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def facts_as_html(facts: Mapping[str, str]) -> str:
    """A table with a row for each label and its text."""
    rows = []
    for label, text in facts.items():
        heading = f"<th {_LEFT_ALIGNED}>{html.escape(label)}</th>"
        cell = f"<td {_LEFT_ALIGNED}>{html.escape(text)}</td>"
        rows.append(f"<tr>{heading}{cell}</tr>")
    return without_mathematics("\n".join(["<table><tbody>", *rows, "</tbody></table>"]))
