"""Every public function and class documents its parameters, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import sweep
from sweep._direct.reference import Reference

NAMED = {
    **{name: getattr(sweep, name) for name in sweep.__all__},
    **{f"plot.{name}": getattr(sweep.plot, name) for name in sweep.plot.__all__},
    "Reference": Reference,
    **{f"Reference.{name}": item for name, item in vars(Reference).items() if name[0] != "_"},
}
PUBLIC = {name: item for name, item in NAMED.items() if callable(item)}
EXCEPTIONS = [
    n for n, item in PUBLIC.items() if isinstance(item, type) and issubclass(item, Exception)
]


def section(name, title):
    """The text under one heading of the object's own docstring, in the NumPy convention."""
    _, *parts = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(PUBLIC[name].__doc__ or ""), flags=re.M
    )
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in EXCEPTIONS])
def test_each_parameter_is_described(name):
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n +\S", section(name, "Parameters"), re.M)
    described = {word.strip(" *") for entry in entries for word in entry.split(",")}
    assert described == set(inspect.signature(PUBLIC[name]).parameters) - {"self"}


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs(name, no_new_cluster, tmp_path, monkeypatch):
    assert ">>>" in section(name, "Examples"), f"{name} has no example."
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(PUBLIC[name]), []
    example = doctest.DocTestParser().get_doctest(text, {"sweep": sweep}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=report.append)
    plt.close("all")
    assert not result.failed, "".join(report)
    assert result.attempted, f"Every line of the example of {name} is skipped."
