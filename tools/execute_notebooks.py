"""Execute the notebooks in place, and keep only the output that is the same on any machine.

Usage: python tools/execute_notebooks.py [NOTEBOOK...]
"""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parent.parent
SMALL_FIGURES = "c.InlineBackend.rc = {'figure.dpi': 64}"


def is_result(output):
    """Warnings name files, and progress bars give times."""
    return output.get("name") != "stderr" and "<progress" not in str(output.get("data"))


def execute(path):
    book = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "settings.py")
        settings.write_text(SMALL_FIGURES)
        nbclient.NotebookClient(
            book,
            record_timing=False,
            extra_arguments=[f"--config={settings}"],
            resources={"metadata": {"path": folder}},
        ).execute()
    for cell in book.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(is_result, cell.outputs))
    book.metadata.language_info = {"name": "python"}
    nbformat.write(book, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # another backend would leave the figures out
    for path in sys.argv[1:] or sorted(ROOT.glob("notebooks/*.ipynb")):
        execute(path)
