"""Walls, and signed data without viscosity, in the plots, the tables and the report."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from sweep._present.problem import problem

pytestmark = [
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
    pytest.mark.usefixtures("rough_references"),
]

# The heat equation's first mode, which decays like exp(-νπ²t), on a line between the walls' values.
MODE = {"flux": "0", "initial": {"u": "x + sin(pi*x)"}, "interval": [2, 3]}
GRID = {"N": 40, "h": 0.5, "nu": 0.1}


def exact_mode(x):
    return x + np.exp(-0.1 * np.pi**2) * np.sin(np.pi * x)


@pytest.fixture(scope="module")
def mode(rough_references, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("mode") / "s.zarr"
    spec = {"runs": 4, "grid": GRID, "model": MODE, "measure": {"K": 50}}
    sweep.run(spec, path, client, progress=False)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cdf", "bias", "solution", "paths"])
def test_a_plot_along_x_spans_the_interval_and_marks_its_walls(kind, mode):
    options = {"times": 1} if kind == "solution" else {}
    ax = getattr(sweep.plot, kind)(mode, ax=Figure().subplots(), **options)
    left_wall, right_wall = (patch.get_bbox() for patch in ax.patches)
    assert (left_wall.x1, right_wall.x0) == pytest.approx((2, 3))
    assert ax.get_xlim() == pytest.approx((left_wall.x0, right_wall.x1))

    if kind in ("cdf", "solution"):
        x, u = ax.lines[0].get_data()
        np.testing.assert_allclose(u, exact_mode(x), atol=1e-3)


@pytest.mark.slow
def test_the_report_says_at_which_values_the_walls_hold_u(mode, run):
    walls = dict(problem(sweep.open(mode)))["Walls"]
    assert walls == "at x = 2 and 3, where u is fixed at the end values of the initial data"

    model = {"flux": "0", "initial": {"u": "x"}, "interval": [0, 1], "states": [[0, 1], []]}
    definitions = dict(problem(run({"runs": 1, "grid": GRID, "model": model})))
    assert definitions["Walls"].endswith("at 0 and 1; or at the end values of the initial data")
    assert "States" not in definitions


@pytest.mark.slow
def test_a_table_calls_an_interval_of_only_the_references_error_free_of_noise(run):
    model = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
    grid = {"N": 32, "h": 0.25, "nu": 0}
    errors = sweep.errors(run({"runs": 1, "grid": grid, "model": model}))
    assert errors.weak_low < errors.weak_high
    assert "no noise" in str(sweep.table(errors))

    # These ends round to different figures, though they agree to a tenth of the last digit.
    errors.weak_low.values[...] = 0.12345
    errors.weak_high.values[...] = 0.12355
    assert "no noise" in str(sweep.table(errors))

    errors.weak_high.values[...] = 0.126
    assert "[0.123, 0.126]" in str(sweep.table(errors))
