"""The examples of each page run in order, in an empty folder. Large ones use the shared workers."""

import inspect
import re
import runpy
import shlex
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest

import sweep
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(toml|sh|python|output)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.slow
def test_a_pages_examples_run(page, no_new_cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "workflows").symlink_to(ROOT / "workflows")
    names, printed = {}, None
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "toml":
            (tmp_path / text.split("\n")[0].removeprefix("# ")).write_text(text)
        elif kind == "sh":
            for program, *arguments in (shlex.split(s, comments=True) for s in text.splitlines()):
                assert program == "sweep"
                printed = cli(*arguments).stdout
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
