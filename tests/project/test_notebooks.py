import re

import pytest

from support import ROOT, alive, family, markers, small, wait_for

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

each_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
# An absolute path, a Windows path, an address with a scheme, or an IP address.
OF_A_MACHINE = re.compile(r"(?<![\w<.])/[\w.-]+/|\b[A-Z]:\\\\|\w://|localhost|\b\d+(\.\d+){3}\b")
# This cell does for a kernel what the fixture `brief_plans` does for a test.
BRIEF_PLANS = """
from sweep._plan import estimate, rehearsal
estimate._TRIAL_SECONDS = estimate._TIMING_SECONDS = 0.02
rehearsal._MIN_BATCHES = 2
"""


def red_boxes(book):
    """The outputs that Jupyter shows in red: errors, and all that went to stderr."""
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    return [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]


@each_notebook
def test_a_committed_notebook_has_no_red_box_and_hides_no_warning(path):
    book = nbformat.read(path, as_version=4)
    assert red_boxes(book) == []
    code = "\n".join(cell.source for cell in book.cells if cell.cell_type == "code")
    assert "warnings" not in code
    assert "%%capture" not in code


@each_notebook
def test_a_notebook_is_committed_executed_small_and_with_no_trace_of_a_machine(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    counts = [cell.execution_count for cell in cells]
    assert counts == list(range(1, len(cells) + 1)), "Run `make notebooks`."
    outputs = [output for cell in cells for output in cell.outputs]
    pictures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(pictures)
    assert not OF_A_MACHINE.search(str(outputs))
    assert path.stat().st_size < 200_000


@each_notebook
@pytest.mark.slow
def test_a_notebook_runs_with_progress_and_no_red_box(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    book = nbformat.read(path, as_version=4)
    if any("sweep.plan(" in cell.source for cell in book.cells):
        book.cells.insert(0, nbformat.v4.new_code_cell(BRIEF_PLANS))
    nbclient.NotebookClient(book, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = str([cell.get("outputs") for cell in book.cells])
    assert '<progress value="1.0000">' in shown
    assert "Equation: u_t" in shown
    assert "Traceback" not in shown
    assert red_boxes(book) == []


@pytest.mark.slow
def test_in_jupyter_a_run_survives_an_interrupt_and_leaves_no_cluster(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel(startup_timeout=300, cwd=str(tmp_path))
    try:
        first = f"import sweep; sweep.run({small(N=50000, h=0.01, runs=20000)}, 'long')"
        # With stop_on_error, a cell that is sent just after the interrupt may be dropped.
        request = kernel.execute(first, stop_on_error=False)
        wait_for(lambda: markers(tmp_path / "long"))
        children = family(manager.provisioner.pid)[1:]
        workers = [p for p in children if "resource_tracker" not in " ".join(p.cmdline())]
        assert workers
        manager.interrupt_kernel()
        # A kernel that was slow to start still owes replies to the client's greetings.
        replies = iter(kernel.get_shell_msg, None)
        reply = next(r for r in replies if r["parent_header"]["msg_id"] == request)
        assert reply["content"]["ename"] == "KeyboardInterrupt"
        wait_for(lambda: not alive(workers))
        again = f"assert sweep.run({small(N=5, h=0.01)}, 'long').done.sel(N=5).sum() == 3"
        reply = kernel.execute(again, reply=True)
        assert reply["content"]["status"] == "ok", reply
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
