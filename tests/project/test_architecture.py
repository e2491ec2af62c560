"""The layout of the package and of its tests."""

import ast
import importlib.util
import re

import pytest

import sweep
from support import ROOT

# Every package and top-level module has a place here.
FLOW = ["_version", "_arrays", "_exceptions", "_retry", "_remarks", "_time_axis", "_splittings"]
FLOW += [
    "_spec",
    "_model",
    "_kernel",
    "_engines",
    "_batch",
    "_store",
    "_direct",
    "_execution",
    "_cautions",
]
FLOW += ["_analysis", "_target", "_run", "_plan", "_present", "plot", "_cli", "__main__"]
DASK_AND_ZARR = {"dask", "distributed", "xarray", "zarr"}
COMPUTING = {"_model", "_kernel", "_engines", "_batch"}
# A part imports nothing that comes after it in the flow, and nothing that is listed here.
UNKNOWN = {
    "_splittings": set(FLOW),
    "_spec": DASK_AND_ZARR,
    "_model": DASK_AND_ZARR,
    "_kernel": DASK_AND_ZARR | {"pathlib", "os"},
    "_engines": DASK_AND_ZARR | {"_spec"},
    "_store": COMPUTING,
    "_direct": DASK_AND_ZARR - {"xarray"},
    "_analysis": COMPUTING | {"_execution"},
    "_present": COMPUTING | {"_execution", "_run", "_plan"},
    "_cli": {"_model", "_kernel"},
}
ALLOWED = {"_analysis": ("_kernel.estimators.",)}
# A subpackage imports only itself, the basics, and what is listed here.
BASICS = "_arrays _exceptions _retry _remarks _time_axis _splittings"
KNOWN = {
    "_spec.formulas": "_spec.values _spec.reported _spec.sections.section",
    "_spec.datafiles": "_spec.values _spec.text _spec.sections.section _spec.sections.data",
    "_spec.sampling": "_spec.values _spec.formulas _spec.sections.data",
    "_spec.sections": "_spec.values _spec.text _spec.lists _spec.formulas _spec.datafiles "
    "_spec.sampling",
    "_model.flux": "_spec.formulas _spec.sections",
    "_model.initial": "_spec.formulas _spec.sections _spec.sampling _model.profile",
    "_model.reference": "_spec.sampling _model.flux _model.problem _model.profile",
    "_kernel.measuring": "_spec.formulas _spec.sections _spec.reported _model _kernel",
    "_engines.numpy": "_model.profile _kernel",
    "_engines.numba": "_model.profile _kernel _engines",
    "_store.files": "_store.manifest.JsonObject",
    "_store.sharing": "_spec _store",
    "_execution.queues": "_spec.sections.cluster _execution.progress _execution.cluster.local",
    "_execution.cluster": "_spec.values _spec.sections.cluster _engines _execution.progress "
    "_execution.queues",
    "_execution.worker": "_spec _model _kernel _engines _batch _store _execution.job _execution.shipping",
    "_analysis.orders": "_spec.values _spec.reported _cautions.has_exact_steps _analysis",
    "_present.plots": "_spec _store _direct _analysis _present",
}
ENTRY_POINTS = "__init__ _spec.load _direct _run _plan _cli"
PACKAGE = ROOT / "sweep"
SOURCES = sorted(PACKAGE.rglob("*.py"))
FOLDERS = {path.parent for path in SOURCES}


def dotted(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


def within(name, places):
    """Whether the dotted name is one of these, which spaces separate, or is inside one of them."""
    return any(f"{name}.".startswith(f"{place}.") for place in places.split())


def imported(source, package):
    """The dotted name of each thing imported, without `sweep.`, and a public name by its home."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.removeprefix("sweep.") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                name = f"{module}.{alias.name}".removeprefix("sweep.")
                yield f"{sweep._HOMES[name]}.{name}" if name in sweep._HOMES else name


def barred_imports(source, package, part):
    barred = {*FLOW[FLOW.index(part) + 1 :], *UNKNOWN.get(part, ())}
    return [
        name
        for name in imported(source, package)
        if name.split(".")[0] in barred and not f"{name}.".startswith(ALLOWED.get(part, ()))
    ]


def package_of(path):
    return ".".join(path.parent.relative_to(ROOT).parts)


def imports_of(path):
    return set(imported(path.read_text("utf-8"), package_of(path)))


def test_imports_follow_the_flow_of_data():
    for path in set(SOURCES) - {PACKAGE / "__init__.py"}:
        part = dotted(path).split(".")[0]
        assert part in FLOW
        assert not barred_imports(path.read_text("utf-8"), package_of(path), part), path


@pytest.mark.parametrize("name", sorted(dotted(f) for f in FOLDERS if PACKAGE in f.parents[1:]))
def test_a_subpackage_knows_only_what_its_job_needs(name):
    for path in (PACKAGE / name.replace(".", "/")).rglob("*.py"):
        ours = [one for one in imports_of(path) if one.split(".")[0] in FLOW]
        assert not [one for one in ours if not within(one, f"{name} {BASICS} {KNOWN[name]}")], path


def test_only_the_entry_points_see_a_spec():
    seeing = [dotted(path) for path in SOURCES if "_spec.schema.Spec" in imports_of(path)]
    assert "_spec.load" in seeing
    assert not [name for name in seeing if not within(name, ENTRY_POINTS)]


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
    for folder in FOLDERS:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


def test_no_folder_has_more_than_14_files():
    for folder in FOLDERS:
        assert sum(path.is_file() for path in folder.glob("[!.]*")) <= 14, folder


def test_outside_the_spec_one_file_names_strangs_splitting():
    word = re.compile("strang(?!e)", re.IGNORECASE)
    naming = [dotted(path) for path in SOURCES if word.search(path.read_text("utf-8"))]
    assert [name for name in naming if not within(name, "_spec")] == ["_splittings"]


def test_no_test_module_is_imported():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not [name for name in imports_of(path) if re.search(r"(^|\.)test_", name)], path


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs/interface.md").read_text("utf-8").partition("\n## Python\n")[2]
    rows = re.findall(r"^\| `([\w.]+)\(", page, re.MULTILINE)
    exceptions = re.findall(r"`(\w+(?:Error|Warning))`", page)
    public = {name for name in sweep.__all__ if callable(getattr(sweep, name))}
    assert {*rows, *exceptions} == public | {f"plot.{name}" for name in sweep.plot.__all__}
