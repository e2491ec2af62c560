import pytest

from support import ROOT, family, markers, small, wait_for

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_shows_progress(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    book = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(book, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = str([cell.get("outputs") for cell in book.cells])
    assert '<progress value="1.0000">' in shown
    assert "Traceback" not in shown


@pytest.mark.slow
def test_in_jupyter_a_run_survives_an_interrupt_and_leaves_no_cluster(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel(cwd=str(tmp_path))
    try:
        first = f"import sweep; sweep.run({small(N=50000, h=0.01, runs=20000)}, 'long')"
        kernel.execute(first, stop_on_error=False)  # or a cell sent just after it may be dropped
        wait_for(lambda: markers(tmp_path / "long"))
        manager.interrupt_kernel()
        assert kernel.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
        left = [" ".join(process.cmdline()) for process in family(manager.provisioner.pid)[1:]]
        assert all("resource_tracker" in command for command in left)
        again = f"assert sweep.run({small(N=5, h=0.01)}, 'long').done.sel(N=5).sum() == 3"
        reply = kernel.execute(again, reply=True, timeout=120)
        assert reply["content"]["status"] == "ok", reply
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
