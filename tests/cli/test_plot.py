"""`sweep plot` writes every plot, and leaves nothing behind when it refuses."""

import shutil

import pytest

import sweep
from support import cli, small
from sweep._cli.plot import Kind
from sweep._present.plots.files import rendered

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

STARTS = {"pdf": b"%PDF", "svg": b"<?xml", "png": b"\x89PNG"}
CELL = ["--N", 40, "--h", "1/4", "--nu", 0.1, "--set", "drift=pointwise"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("plotted") / "s.zarr"
    sweep.run(small(scheme={"drift": ["average", "pointwise"]}), path, progress=False)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", sweep.plot.__all__)
def test_the_file_is_the_plot_that_python_draws(kind, store, tmp_path):
    cell = {"N": 40, "h": 0.25, "nu": 0.1, "drift": "pointwise"}
    options, keywords = {
        "errors": (["--error", "w1", "--along", "h"], {"error": "w1", "along": "h"}),
        "cost": (["--error", "weak"], {"error": "weak"}),
        "solution": ([*CELL, "--t", "0,1/2", "--run", 2], cell | {"times": [0, 0.5], "run": 2}),
    }.get(kind, (CELL, cell))
    cli("plot", store, Kind(kind), "-o", tmp_path / "a.png", *options)
    expected = rendered(lambda ax: getattr(sweep.plot, kind)(store, ax=ax, **keywords), "png")
    assert (tmp_path / "a.png").read_bytes() == expected


@pytest.mark.slow
@pytest.mark.parametrize("format", STARTS)
def test_a_zip_and_an_export_are_drawn_and_only_a_plot_is_replaced(format, store, tmp_path):
    file = tmp_path / f"a.{format.upper()}"
    cli("export", store, tmp_path / "s.nc")
    for source in shutil.make_archive(tmp_path / "s", "zip", store), tmp_path / "s.nc":
        cli("plot", source, "errors", "-o", file, *CELL[2:])
        assert file.read_bytes().startswith(STARTS[format])
    file.write_bytes(STARTS[format] + b" of the user's own")
    assert "left alone" in cli("plot", store, "cost", "-o", file, code=2).stderr
    assert file.read_bytes().endswith(b"own")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("errors -o a.jpg", ".pdf, .svg or .png"),
        ("cdf -o a.pdf --along h", "--along is for errors, and not for cdf"),
        ("paths -o a.pdf --N 5 --h 0.5", "give drift, from average, pointwise"),
        ("paths -o a.pdf --set run=1", "has an argument of that name"),
        ("cost -o a.pdf --set noise=iid", "no dimension noise"),
        ("errors -o a.pdf --sigma2 0.3", "sigma2 = 0.3 is not among 0.2"),
    ],
)
def test_a_refusal_leaves_no_file(arguments, message, store, tmp_path):
    assert message in cli("plot", store, *arguments.split(), cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())
