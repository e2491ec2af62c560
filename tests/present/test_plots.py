"""The plots show the numbers that they name."""

import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from support import small
from sweep._present.remarks import IN_BRIEF
from sweep._remarks import Kind

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

WAVE = {"flux": "linear", "initial": {"u": "2 + sin(pi*x)"}, "period": [3, 5]}


def test_the_error_plot_shows_the_errors_marks_noise_and_differs_in_more_than_colour(store):
    given, table = Figure().subplots(), sweep.errors(store)
    assert sweep.plot.errors(table, "weak", "N", given) is given
    lines = {line.get_label().partition(":")[0]: line for line in given.lines}
    coarse, fine = lines["h = 1/4"], lines["h = 1/500"]
    np.testing.assert_allclose(coarse.get_ydata(), table.weak_binned.sel(h=0.25).squeeze())
    assert coarse.get_marker() != fine.get_marker()
    assert coarse.get_linestyle() != fine.get_linestyle()
    assert (table.weak_low.sel(h=0.002) == 0).all()  # so these are upper limits, with no line
    assert np.isnan(fine.get_ydata()).all()
    limits = table.weak_high.sel(h=0.002).squeeze().values.tolist()
    assert limits in [list(line.get_ydata()) for line in given.lines if line.get_ls() == "None"]
    assert "95% upper limit" in lines
    assert np.polyfit(*np.log(lines["proved order 1"].get_data()), 1)[0] == pytest.approx(-1)
    assert (given.get_xscale(), given.get_yscale()) == ("log", "log")
    sweep.plot.errors(table, "test").figure.canvas.draw()  # names are not read as mathtext


def test_the_other_plots_show_what_they_say(store):
    ref = sweep.reference({}, 0.2**0.5)
    x = sweep.simulate({}, 1000, 0.25, 0.2**0.5, range(20)).ravel()
    exact, pooled, _ = sweep.plot.cdf(store, N=1000, h="1/4", sigma2=0.2).lines
    for line in exact, pooled:  # an empty line would pass the comparisons below
        assert np.ptp(line.get_ydata()) > 0.98
    np.testing.assert_allclose(exact.get_ydata(), ref.cdf(1, exact.get_xdata()), atol=1e-9)
    np.testing.assert_allclose(pooled.get_ydata(), (x[:, None] <= pooled.get_xdata()).mean(axis=0))
    at, bias = sweep.plot.bias(store, N=1000, h=0.25).lines[1].get_data()
    assert abs(bias).max() > 10 * 2e-3
    np.testing.assert_allclose(bias, (x[:, None] <= at).mean(axis=0) - ref.cdf(1, at), atol=2e-3)
    assert sweep.plot.cost(store).lines[0].get_xdata().tolist() == [125000, 500000]
    with pytest.raises(sweep.InputError, match="give N, from 250, 1000"):
        sweep.plot.cdf(store, h=0.25)


@pytest.mark.filterwarnings("error:Attempting to set identical")
def test_one_cell_whose_cost_is_a_power_of_ten_is_drawn_without_a_warning(run):
    low, high = sweep.plot.cost(run(small(N=5, h=0.5))).get_xlim()
    assert 1 < low < 10 < high < 100


def test_the_legend_gives_the_measured_order_and_covers_no_data(store):
    table = sweep.errors(store)
    fit = sweep.rates(table).sel(h=0.002).squeeze()
    plot, cell = sweep.plot, {"N": 250, "h": 0.25}
    ax = plot.errors(table, ax=Figure().subplots())
    assert f"h = 1/500: order {fit.order:.2f} [{fit.order_low:.2f}, " in ax.lines[0].get_label()
    for one in ax, plot.cost(table), plot.bias(store, **cell), plot.solution({}, **cell, sigma=1):
        one.figure.draw_without_rendering()
        box = one.get_legend().get_window_extent()
        assert 0 <= box.y0 < box.y1 < one.xaxis.label.get_window_extent().y0


def test_errors_are_drawn_against_time(store):
    table = sweep.errors(store).sel(N=250, h=0.25)
    line = sweep.plot.errors(table, "w1", "t").lines[0]
    assert (line.get_xdata()[-1], line.get_ydata()[-1]) == (1, table.w1_error.item())


def test_the_particles_plots_show_the_simulated_run_between_the_states():
    spec = small(N=9, h=0.25, model={"flux": "u^2/2", "states": [2, -1]})
    x = sweep.simulate(spec, 9, 0.25, sigma2=0.2, runs=[3], times=np.arange(5) / 4)[:, 0]
    exact, stairs = sweep.plot.solution(spec, times=[0.5], run=3).lines[:2]
    np.testing.assert_array_equal(stairs.get_xdata()[1:-1], x[2])
    np.testing.assert_allclose(stairs.get_ydata()[:-1], 2 - np.arange(10) / 3)
    u = sweep.reference(spec, 0.2**0.5).solution(0.5, exact.get_xdata())
    np.testing.assert_allclose(exact.get_ydata(), u)
    paths = sweep.plot.paths(spec, run=3).lines
    np.testing.assert_array_equal([line.get_xdata() for line in paths], x.T)


def test_a_plot_carries_only_the_cautions_on_its_error_and_marks_unsettled_orders(few_particles):
    table = sweep.errors(few_particles[0])
    for plot in sweep.plot.errors, sweep.plot.cost:
        for error in "strong", "w1":
            texts = [text.get_text() for text in plot(table, error, ax=Figure().subplots()).texts]
            assert (f"Caution: {IN_BRIEF[Kind.PSI_IS_OFF]}." in texts) == (error == "strong")
    pair = table.isel(N=[0, 2])  # two points cannot show that an order has settled
    assert sweep.plot.errors(pair, "w1").lines[0].get_label().endswith("not settled")


def test_cost_draws_each_variants_cheapest_cells(run):
    errors = sweep.errors(run(small(N=[10, 100, 1000], scheme={"noise": ["iid", "lattice"]})))
    line = sweep.plot.cost(errors, "w1").lines[0]
    assert line.get_label() == "noise = iid"
    assert (np.diff(line.get_xdata()) > 0).all() and (np.diff(line.get_ydata()) < 0).all()
    xr.testing.assert_equal(
        errors.w1_error.sel(noise="iid", drop=True).min(), xr.DataArray(line.get_ydata()[-1])
    )


def test_the_particles_plots_show_a_signed_run_on_its_period():
    spec = small(N=8, h=0.25, model=WAVE)
    x, u = sweep.simulate(spec, 8, 0.25, sigma2=0.2, times=np.arange(5) / 4, staircase=True)
    ax = sweep.plot.solution(spec, times=[0.5])
    assert ax.get_ylabel() == "u(t, x)" and ax.get_xlim() == pytest.approx((3, 5))
    np.testing.assert_array_equal(ax.lines[1].get_ydata()[:-1], u[2, 0])
    key, _, *paths = sweep.plot.paths(spec).lines
    assert key.get_label() == "rises of u"
    rises = [line.get_xdata() for line in paths if line.get_color() == key.get_color()]
    np.testing.assert_array_equal(np.transpose(rises).ravel(), x[np.diff(u) > 0])


def test_a_signed_stores_plots_are_of_u_and_claim_no_proved_order(wave):
    exact, pooled, _ = sweep.plot.cdf(wave, N=40).lines
    at = exact.get_xdata()
    u = 2 + np.exp(-0.1 * np.pi**2) * np.sin(np.pi * (at - 1))
    np.testing.assert_allclose(exact.get_ydata(), u, atol=1e-5)
    x, levels = sweep.simulate({"model": WAVE}, 40, 0.25, sigma2=0.2, runs=range(8), staircase=True)
    runs = [level[y.searchsorted(at, "right")] for y, level in zip(x, levels, strict=True)]
    np.testing.assert_allclose(pooled.get_ydata(), np.mean(runs, axis=0), atol=1e-9)
    ax = sweep.plot.errors(wave)
    assert ax.get_ylabel().endswith("for u")
    assert not any("proved order" in line.get_label() for line in ax.lines)


def test_a_solution_that_is_one_jump_has_room_on_both_sides():
    ax = sweep.plot.solution({"model": {"flux": "linear"}}, N=5, h=0.25, sigma=0, times=1)
    left, right = ax.get_xlim()
    assert left < 0.5 < 1.5 < right


def test_upper_limits_keep_their_markers_and_do_not_cover_each_other(store):
    one = sweep.errors(store).sel(h=[0.002])
    ax = Figure().subplots()
    for label in "abc":  # the same limits, three times
        sweep.plot.errors(one, "weak", ax=ax, label=label)
    ax.figure.draw_without_rendering()
    limits = [line for line in ax.lines if line.get_gid() == "upper limit"]
    named = [line for line in ax.lines if line.get_gid() == "series"]
    assert [line.get_marker() for line in limits] == [line.get_marker() for line in named]
    assert {tuple(line.get_xdata()) for line in limits} == {(250, 1000)}
    pixels = [line.get_transform().transform(line.get_xydata()) for line in limits]
    assert len(pixels) == 3 and all(ax.bbox.contains(*xy) for xy in np.concatenate(pixels))
    for a, b in itertools.combinations(pixels, 2):
        assert abs(a - b)[:, 0].min() > limits[0].get_markersize() * ax.figure.dpi / 72


def test_the_error_due_to_h_is_drawn_once(run):
    table = sweep.errors(run(small(measure={"K": 50, "control": True})))
    for ax in sweep.plot.errors(table, "weak_h"), sweep.plot.cost(table, "weak_h"):
        [line] = [line for line in ax.lines if line.get_gid() == "series"]
        due_to_h = [sweep.mean_field_error({}, h, sigma2=0.2) for h in (0.25, 0.5)]
        np.testing.assert_allclose(line.get_ydata(), due_to_h, rtol=1e-2)
    assert "N =" not in sweep.plot.errors(table, "weak_h").lines[0].get_label()


def test_a_tied_grid_in_nu_is_drawn_along_its_path_in_the_users_words(run):
    grid = {"N": [4, 8], "h": "1/N", "nu": [0.05, 0.1]}
    measure = {"K": 50, "observables": {"width": lambda x: x[:, -1] - x[:, 0]}}
    ds = run(small(grid=grid, measure=measure))
    ax = sweep.plot.errors(ds, "observed")
    assert ax.get_ylabel() == "mean of width"
    lines = [line for line in ax.lines if line.get_gid() == "series"]
    assert [line.get_label().partition(":")[0] for line in lines] == ["ν = 0.05", "ν = 0.1"]
    assert lines[0].get_xdata().tolist() == [4, 8]
    for plot in sweep.plot.cdf, sweep.plot.bias, sweep.plot.solution, sweep.plot.paths:
        assert plot(ds, N=8, nu=0.05).get_title() == "N = 8, h = 1/8, ν = 0.05"
        assert plot(ds, N=8, sigma2=0.1).get_title() == "N = 8, h = 1/8, σ² = 0.1"
        with pytest.raises(sweep.InputError, match=r"give nu, from 0\.05, 0\.1\."):
            plot(ds, N=8)
    labels = sweep.plot.cdf(ds, N=8, nu=0.1).get_legend_handles_labels()[1]
    assert labels == ["exact", "mean of 6 runs", "mean of only 2 of them"]


def test_long_labels_stay_inside_the_figure(store):
    ax = sweep.plot.errors(store, label="a long name, with $ and spaces, " * 5)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1 and box.y0 >= 0
    assert ax.bbox.width > ax.figure.bbox.width / 2
