"""The order of the package's layers, and the names that it makes public."""

import ast
import graphlib
import importlib.util
import re

import pytest

import sweep
from support import ROOT

# Every package and top-level module has a place here, and imports nothing that comes after it.
LAYERS = [
    "_version",
    "_arrays",
    "_exceptions",
    "_html",
    "_process_state",
    "_retry",
    "_signals",
    "_streams",
    "_progress",
    "_remarks",
    "_time_axis",
    "_splittings",
    "_spec",
    "_queue_commands",
    "_model",
    "_kernel",
    "_corrections",
    "_engines",
    "_batch",
    "_store",
    "_direct",
    "_execution",
    "_cautions",
    "_analysis",
    "_target",
    "_checks",
    "_run",
    "_present",
    "_plan",
    "_submit",
    "plot",
    "_cli",
    "__main__",
]
PACKAGE = ROOT / "sweep"


def package_of(path):
    return ".".join(path.parent.relative_to(ROOT).parts)


def module_of(path):
    if path.stem == "__init__":
        return package_of(path)
    return f"{package_of(path)}.{path.stem}"


SOURCES = {module_of(path): path for path in sorted(PACKAGE.rglob("*.py"))}


def module_that_provides(name, module):
    """The module on which `from module import name` depends."""
    if f"{module}.{name}" in SOURCES:
        return f"{module}.{name}"
    if module == "sweep" and name in sweep._HOMES:
        return f"sweep.{sweep._HOMES[name]}"
    return module


def imported_modules(source, package):
    """The modules that this source imports anywhere, even inside a function."""
    modules = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative_name = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative_name, package)
            modules.update(module_that_provides(alias.name, module) for alias in node.names)
    return modules


@pytest.fixture(scope="module")
def imports():
    """For each module below the top of the package, the other such modules that it imports."""
    modules = set(SOURCES) - {"sweep"}
    graph = {}
    for module in sorted(modules):
        path = SOURCES[module]
        imported = imported_modules(path.read_text("utf-8"), package_of(path))
        graph[module] = (imported & modules) - {module}
    return graph


def layer_of(module):
    return module.split(".")[1]


def test_no_layer_imports_a_later_one(imports):
    assert {layer_of(module) for module in imports} <= set(LAYERS)
    backwards = [
        f"{module} imports {imported}"
        for module in imports
        for imported in imports[module]
        if LAYERS.index(layer_of(imported)) > LAYERS.index(layer_of(module))
    ]
    assert not backwards


def test_no_modules_import_one_another_in_a_cycle(imports):
    assert any(imports.values())
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        cycle = reversed(error.args[1])
        pytest.fail(" imports ".join(cycle))


@pytest.mark.parametrize(
    ("source", "module"),
    [
        ("import sweep._store", "sweep._store"),
        ("from sweep._store import anything", "sweep._store"),
        ("from sweep import _store", "sweep._store"),
        ("from .. import _store", "sweep._store"),
        ("from . import problem", "sweep._model.problem"),
        ("from sweep import run", "sweep._run"),
        ("def late():\n    from sweep import _store", "sweep._store"),
    ],
)
def test_an_import_is_found_however_it_is_written(source, module):
    assert imported_modules(source, "sweep._model") == {module}


def test_every_folder_is_a_package_that_says_what_it_does():
    for folder in {path.parent for path in SOURCES.values()}:
        source = (folder / "__init__.py").read_text("utf-8")
        assert ast.get_docstring(ast.parse(source)), folder


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs/interface.md").read_text("utf-8").partition("\n## Python\n")[2]
    rows = re.findall(r"^\| `([\w.]+)\(", page, re.MULTILINE)
    exceptions = re.findall(r"`(\w+(?:Error|Warning))`", page)
    public = {name for name in sweep.__all__ if callable(getattr(sweep, name))}
    assert {*rows, *exceptions} == public | {f"plot.{name}" for name in sweep.plot.__all__}
