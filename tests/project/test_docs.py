"""The examples of each page run in order, in an empty folder. Large ones use the shared workers."""

import inspect
import re
import runpy
import shlex
import signal
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sweep
from support import ROOT, SWEEP, cli, running, wait_for

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(toml|sh|python|output)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def press_ctrl_c(arguments):
    """Interrupt `sweep run FILE` once it has finished a batch, and before it has finished all."""
    store = Path(arguments[1]).with_suffix(".zarr")
    with running([*SWEEP, *arguments], "interrupted.log") as process:
        wait_for(lambda: process.poll() is not None or any(store.glob("**/done/c.*")))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130, Path("interrupted.log").read_text()
    assert not sweep.open(store).done.all()


def run_command(line):
    """Return what a line of a `sh` block prints. It may end in `> FILE` or `# press Ctrl-C`."""
    program, *arguments = shlex.split(line, comments=True)
    assert program == "sweep"
    if line.endswith("# press Ctrl-C"):
        return press_ctrl_c(arguments)
    if arguments[-2:-1] == [">"]:
        assert Path(arguments[-1]).write_text(cli(*arguments[:-2]).stdout)
        return ""
    return cli(*arguments).stdout


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.slow
def test_a_pages_examples_run(page, no_new_cluster, brief_plans, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # A page may import a file that it has shown.
    (tmp_path / "workflows").symlink_to(ROOT / "workflows")
    names, printed = {}, None
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "toml" or re.match(r"# \w+\.py\n", text):
            (tmp_path / text.split("\n")[0].removeprefix("# ")).write_text(text)
        elif kind == "sh":
            for line in text.splitlines():
                printed = run_command(line)
        elif kind == "output":
            assert printed == text
        else:
            exec(text, names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_table_of_conflicts_is_current():
    tool = runpy.run_path(ROOT / "tools/conflicts_table.py")
    page = tool["PAGE"].read_text("utf-8")
    assert page == tool["with_current_table"](page), "Run python tools/conflicts_table.py."


def test_the_manual_gives_each_functions_signature():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    rows = re.findall(r"^\| `([a-z_.]+)\((.*?)\)` \|", page, re.MULTILINE)
    assert rows
    for name, parameters in rows:
        shown = inspect.signature(eval(f"lambda {parameters}: None")).parameters.values()
        true = inspect.signature(attrgetter(name)(sweep)).parameters.values()
        assert list(shown) == [one.replace(annotation=one.empty) for one in true], name


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`(?!_sweep/)(_\w+(?:/[\w/.]*|\.py))`", page.read_text("utf-8")):
        assert (ROOT / "sweep" / name).exists()
