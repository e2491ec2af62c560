import ast
import tomllib

import sweep
from support import ROOT

FLOW = ["_spec", "_model", "_kernel", "_store", "_execution", "_analysis", "_target", "_run"]
FLOW += ["_plan", "_present", "plot", "_cli"]
UNKNOWN = {
    "_spec": {"dask", "xarray", "zarr"},
    "_model": {"dask", "distributed", "xarray", "zarr"},
    "_kernel": {"dask", "distributed", "xarray", "zarr", "pathlib", "os"},
    "_store": {"_model", "_kernel"},
    "_analysis": {"_model", "_kernel", "_execution"},
    "_present": {"_model", "_kernel", "_execution", "_run", "_plan"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in [node.module] if hasattr(node, "module") else [n.name for n in node.names]:
                yield name.removeprefix("sweep.").split(".")[0]


def test_imports_follow_the_flow_of_data():
    for path in (ROOT / "sweep").rglob("*.py"):
        part = path.relative_to(ROOT / "sweep").parts[0].removesuffix(".py")
        if part in FLOW:
            barred = {*FLOW[FLOW.index(part) + 1 :], *UNKNOWN.get(part, ())}
            assert not barred & set(imported(path)), path


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "sweep").rglob("*.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/interface.md").read_text()
    for name in set(sweep.__all__) - {"__version__"}:
        assert getattr(sweep, name)
        assert f"`{name}" in page
