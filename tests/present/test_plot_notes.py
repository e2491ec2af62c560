"""What surrounds the lines of a plot: its notes, its guide, its axis of time and its fonts."""

import io
import itertools
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import font_manager
from matplotlib.figure import Figure

import sweep
from support import cli, small
from sweep._present.plots import files, fonts
from sweep._present.plots.axes import new_axes
from sweep._time_axis import timed

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

KINK = "abs(u-0.5)"
NOT_COVERED = "the paper's theorems do not cover this problem."
CHINESE = "激波"


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    """The errors for two fluxes and two drifts. The paper's theorems do not cover one flux."""
    path = tmp_path_factory.mktemp("kink") / "s.zarr"
    lists = {"model": {"flux": ["burgers", KINK]}, "scheme": {"drift": ["average", "pointwise"]}}
    spec = small(N=[8, 64], h=0.25, runs=20, batch_size=20, **lists)
    return sweep.errors(sweep.run(spec, path, client, progress=False))


def at_times(table, times):
    """One cell's errors, with a W1 that grows in time."""
    cell = table.isel(N=[0]).sel(flux=KINK, drift="average")
    t = xr.DataArray(times, coords={"t": times})
    names = "w1_error", "w1_low", "w1_high"
    return cell.assign({timed(name): cell[name] * (1 + t) for name in names})


def notes_of(ax):
    return " ".join(text.get_text() for text in ax.texts).replace("\n", " ")


def guides_of(ax):
    """The slope of each dotted line, by its label."""
    dotted = [line for line in ax.lines if line.get_label().startswith(("proved", "guide"))]
    return {line.get_label(): np.polyfit(*np.log(line.get_data()), 1)[0] for line in dotted}


@pytest.mark.parametrize("plot", [sweep.plot.errors, sweep.plot.cost])
def test_a_caution_names_only_the_setting_that_causes_it_and_can_be_left_out(plot, study):
    ax = plot(study, "w1", ax=Figure().subplots())
    assert notes_of(ax) == f"Caution on flux = {KINK}: {NOT_COVERED}"
    assert not any("theorems" in text.get_text() for text in ax.get_legend().texts)
    assert not plot(study, "w1", ax=Figure().subplots(), notes=False).texts


def test_calls_on_one_axes_share_one_note(study):
    ax = Figure().subplots()
    one_drift = study.sel(drift="average")
    for label, flux in ("a$", KINK), ("b", "burgers"), ("c$", KINK), ("c$", KINK):
        sweep.plot.cost(one_drift.sel(flux=flux), "w1", ax=ax, label=label)
    assert notes_of(ax) == rf"Caution on a\$ and on c\$: {NOT_COVERED}"


def test_notes_in_subplots_are_inside_the_figure_and_cover_nothing(study):
    figure = Figure(figsize=(8, 9))
    axes = figure.subplots(2, 2).ravel()
    for ax in axes:
        sweep.plot.cost(study.sel(drift="average"), "w1", ax=ax)
    axes[1].legend(loc="upper right")  # A user may move a legend, or remove it.
    axes[2].get_legend().remove()
    figure.draw_without_rendering()

    for ax in axes:
        box = ax.texts[0].get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert box.y1 < ax.xaxis.label.get_window_extent().y0
        if ax.get_legend():
            assert not box.overlaps(ax.get_legend().get_window_extent())
    for first, second in itertools.combinations(axes, 2):
        assert not first.get_tightbbox().overlaps(second.get_tightbbox())


def test_an_order_is_called_proved_only_if_the_theorems_cover_a_line(study):
    one_drift = study.sel(drift="average")
    ax = sweep.plot.errors(one_drift, "w1", ax=Figure().subplots())
    assert guides_of(ax) == {"proved order 0.5": pytest.approx(-0.5)}
    ax = sweep.plot.errors(one_drift.sel(flux=KINK), "w1", ax=Figure().subplots())
    assert [label.split()[0] for label in guides_of(ax)] == ["guide"]

    proved = sweep.rates(one_drift, "w1").proved.squeeze()
    np.testing.assert_array_equal(proved.sel(flux=["burgers", KINK]), [0.5, np.nan])


def test_the_optimal_start_from_an_unbounded_law_loses_only_the_weak_order(run):
    model = {"flux": "linear", "initial": {"law": "norm"}}
    table = sweep.errors(run(small(N=[8, 64], h=1, runs=20, batch_size=20, model=model)))

    strong = sweep.plot.errors(table, "w1", ax=Figure().subplots())
    assert "Caution" not in notes_of(strong)
    assert list(guides_of(strong)) == ["proved order 0.5"]
    assert sweep.rates(table, "w1").proved == 0.5

    weak = sweep.plot.errors(table, "weak", ax=Figure().subplots())
    assert "the optimal start adds a weak error" in notes_of(weak)
    assert sweep.rates(table, "weak").proved.isnull().all()


@pytest.mark.parametrize(("order", "usual"), [(0.3, 0.25), (0.9, 1), (2.2, 2), (0, None)])
def test_the_guide_has_the_nearest_usual_order(order, usual, study):
    table = study.sel(drift="average", flux=KINK)
    w1 = 100.0 * table.N ** -float(order) + 0 * table.w1_error
    table = table.assign(w1_error=w1, w1_low=0.99 * w1, w1_high=1.01 * w1, w1_precision=w1 / 100)
    ax = sweep.plot.errors(table, "w1", ax=Figure().subplots())
    assert guides_of(ax) == ({f"guide at order {usual}": pytest.approx(-usual)} if usual else {})


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        ([0, 0.001, 0.01, 0.1, 1], "symlog"),
        ([0.01, 0.1, 1], "log"),
        ([0, 0.25, 0.5, 1], "linear"),
    ],
)
def test_times_that_span_decades_are_all_seen_apart(times, scale, study):
    table = at_times(study, times)
    ax = sweep.plot.errors(table, "w1", "t", Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_xscale() == scale
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), table.t)
    pixels = ax.transData.transform(ax.lines[0].get_xydata())
    assert all(ax.bbox.contains(*point) for point in pixels)
    assert np.diff(pixels[:, 0]).min() > ax.bbox.width / 20


def test_the_command_draws_w1_where_psi_is_off_and_says_so(few_particles, tmp_path):
    path, _ = few_particles
    file = tmp_path / "a.svg"
    assert "The exact W1 is shown" in cli("plot", path, "cost", "-o", file).stdout
    assert "The exact W1 is shown" in file.read_text("utf-8")

    assert "The exact W1 is shown" in cli("plot", path, "cost", "-o", file, "--no-notes").stdout
    expected = files.rendered(lambda ax: sweep.plot.cost(path, "w1", ax, notes=False), "svg")
    assert file.read_bytes() == expected


def test_the_command_keeps_the_strong_error_if_it_is_named_or_psi_is_right(few_particles, store):
    for path, options in (few_particles[0], {"error": "strong"}), (store, {}):
        chosen = files.chosen_plot(str(path), "cost", {}, options)
        ax = new_axes(Figure())
        chosen.draw(ax=ax)
        assert ax.get_ylabel() == "strong error" and not chosen.statement


def test_no_notes_is_refused_for_a_plot_that_has_none(store, tmp_path):
    refusal = cli("plot", store, "cdf", "-o", tmp_path / "a.png", "--no-notes", code=2)
    assert "--no-notes is for errors and cost, and not for cdf" in refusal.stderr


@pytest.fixture
def only_matplotlibs_fonts(monkeypatch):
    """Hide the system's fonts. The files in the set that this yields count as newly installed."""
    manager = font_manager.fontManager
    folder = matplotlib.get_data_path()
    own = [font for font in manager.ttflist if Path(font.fname).is_relative_to(folder)]
    new_files = set()
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(fonts, "_system_files", lambda: new_files)
    fonts._family_with.cache_clear()
    yield new_files
    fonts._family_with.cache_clear()


def drawn_with_label(table, label):
    """The axes, and every warning from drawing on them twice and saving them in each format."""
    ax = new_axes(Figure())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ax.set_title(label)
        for _ in range(2):
            sweep.plot.cost(table.sel(drift="average", flux=KINK), "w1", ax, label=label)
        for format in files.FORMATS:
            ax.figure.savefig(io.BytesIO(), format=format)
    return ax, caught


def test_a_label_that_no_font_has_warns_once_in_our_words(study, only_matplotlibs_fonts):
    ax, [warning] = drawn_with_label(study, CHINESE)
    assert warning.category is sweep.SweepWarning and "no installed font" in str(warning.message)
    assert ax.get_legend().texts[0].get_text() == "[U+6FC0][U+6CE2]"


def test_a_label_falls_back_on_a_font_that_has_it(study, only_matplotlibs_fonts):
    script_g = "\u210a"  # Of Matplotlib's fonts, STIX has this and DejaVu Sans does not.
    ax, caught = drawn_with_label(study, script_g)
    assert not caught
    assert ax.get_title() == script_g and script_g in notes_of(ax)
    assert ax.title.get_fontfamily() == ["sans-serif", "STIXGeneral"]


def test_a_chinese_font_is_found_although_matplotlib_has_not_listed_it(
    study, only_matplotlibs_fonts
):
    installed = font_manager.findSystemFonts()
    chinese = [file for file in installed if fonts._has(file, CHINESE[0])]
    if not chinese:
        pytest.skip("No Chinese font is installed.")
    only_matplotlibs_fonts.update(chinese)
    ax, caught = drawn_with_label(study, CHINESE)
    assert not caught
    assert ax.get_legend().texts[0].get_text() == CHINESE
