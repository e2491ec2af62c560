import ast
import importlib.util
import re

import pytest

import sweep
from support import ROOT

FLOW = ["_spec", "_model", "_kernel", "_engines", "_store", "_direct", "_execution", "_cautions"]
FLOW += ["_analysis", "_target", "_run", "_plan", "_present", "plot", "_cli"]
# A part imports nothing that comes after it in the flow, and nothing that is listed here.
UNKNOWN = {
    "_spec": {"dask", "distributed", "xarray", "zarr"},
    "_model": {"dask", "distributed", "xarray", "zarr"},
    "_kernel": {"dask", "distributed", "xarray", "zarr", "pathlib", "os"},
    "_engines": {"dask", "distributed", "xarray", "zarr"},
    "_store": {"_model", "_kernel", "_engines"},
    "_analysis": {"_model", "_kernel", "_engines", "_execution"},
    "_present": {"_model", "_kernel", "_engines", "_execution", "_run", "_plan"},
}
ALLOWED = {"_analysis": ("_kernel.estimators.",)}


def imported(source, package):
    """The dotted name of each thing imported, without `sweep.`, and a public name by its home."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.removeprefix("sweep.") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                name = f"{module}.{alias.name}".removeprefix("sweep.")
                yield sweep._HOMES.get(name, name)


def barred_imports(source, package, part):
    barred = {*FLOW[FLOW.index(part) + 1 :], *UNKNOWN.get(part, ())}
    return [
        name
        for name in imported(source, package)
        if name.split(".")[0] in barred and not f"{name}.".startswith(ALLOWED.get(part, ()))
    ]


def test_imports_follow_the_flow_of_data():
    for path in (ROOT / "sweep").rglob("*.py"):
        part = path.relative_to(ROOT / "sweep").parts[0].removesuffix(".py")
        package = ".".join(path.parent.relative_to(ROOT).parts)
        if part in FLOW:
            assert not barred_imports(path.read_text("utf-8"), package, part), path


@pytest.mark.parametrize(
    ("part", "line", "barred"),
    [
        ("_model", "import sweep._store.store", True),
        ("_model", "from sweep._store import store", True),
        ("_model", "from sweep import _store", True),
        ("_model", "from sweep import run", True),
        ("_model", "from .. import _store", True),
        ("_model", "from sweep import Spec", False),
        ("_kernel", "from sweep import _engines", True),
        ("_engines", "from dask.array import Array", True),
        ("_engines", "from sweep._store import store", True),
        ("_engines", "from sweep._kernel import stream", False),
        ("_analysis", "from sweep._kernel import estimators", False),
        ("_analysis", "from sweep._kernel.estimators import psi", False),
        ("_analysis", "from sweep._kernel import estimators, stream", True),
        ("_analysis", "from sweep._kernel import estimators_fast", True),
        ("_analysis", "from sweep import _kernel", True),
    ],
)
def test_an_import_is_judged_alike_however_it_is_written(part, line, barred):
    assert bool(barred_imports(line, f"sweep.{part}", part)) == barred


def test_every_folder_is_a_package_that_says_what_it_does():
    for folder in {path.parent for path in (ROOT / "sweep").rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs/interface.md").read_text("utf-8").partition("\n## Python\n")[2]
    rows = re.findall(r"^\| `([\w.]+)\(", page, re.MULTILINE)
    exceptions = re.findall(r"`(\w+(?:Error|Warning))`", page)
    public = {name for name in sweep.__all__ if callable(getattr(sweep, name))}
    assert {*rows, *exceptions} == public | {f"plot.{name}" for name in sweep.plot.__all__}
