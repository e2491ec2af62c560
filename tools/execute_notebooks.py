"""Execute the notebooks in place, and leave the traces of this machine out of their output.

Usage: python tools/execute_notebooks.py [NOTEBOOK...]

Warnings are kept, so that the tests notice an example that shows one.
"""

import os
import re
import socket
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parent.parent
SMALL_FIGURES = "c.InlineBackend.rc = {'figure.dpi': 72}"

# A notebook works in a temporary folder. Without that prefix, a path is relative to the folder.
TEMPORARY_FOLDER = re.compile(re.escape(os.path.realpath(tempfile.gettempdir())) + r"/tmp\w+/")
# A status names the host of each job, in a column of its own.
HOST = re.compile(rf"(?<=<td>|.{{2}}  ){re.escape(socket.gethostname())}(?=</td>|$)", re.MULTILINE)


def is_progress_bar(output):
    return "<progress" in output.get("data", {}).get("text/html", "")


def without_machine(text):
    text = TEMPORARY_FOLDER.sub("", text)
    return HOST.sub("HOST", text)


def remove_machine(output):
    if "text" in output:
        output.text = without_machine(output.text)
    for kind, content in output.get("data", {}).items():
        if kind.startswith("text/"):
            output.data[kind] = without_machine(content)


def execute(path):
    book = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "settings.py")
        settings.write_text(SMALL_FIGURES)
        nbclient.NotebookClient(
            book,
            record_timing=False,
            coalesce_streams=True,
            extra_arguments=[f"--config={settings}"],
            resources={"metadata": {"path": folder}},
        ).execute()

    for cell in book.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
            for output in cell.outputs:
                remove_machine(output)
    book.metadata.language_info = {"name": "python"}
    nbformat.write(book, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # Another backend would leave the figures out.
    for path in sys.argv[1:] or sorted(ROOT.glob("notebooks/*.ipynb")):
        execute(path)
