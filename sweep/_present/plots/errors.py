"""Plots of an error against N, h, time or cost."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, NullLocator
from matplotlib.transforms import Affine2D

from sweep._analysis.checks import meets_hypotheses
from sweep._analysis.orders.rates import default_axes, proved_order, rate_table
from sweep._analysis.results import Results, cell_dims, horizon, states
from sweep._analysis.selection import (
    AXES,
    as_errors,
    checked_choice,
    is_covered,
    is_tied,
    measured,
    on_path,
)
from sweep._exceptions import InputError
from sweep._present.numbers import order_interval
from sweep._present.plots.axes import GREY, checked_axes, is_in_legend, legend_below, wrapped
from sweep._present.plots.cautions import Cautions
from sweep._present.plots.guides import draw_guide
from sweep._present.plots.lines import (
    ARROW,
    Line,
    Series,
    draw_line,
    drawn_abscissas,
    series,
    spread_limits,
)
from sweep._present.plots.notes import Notes
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.values import show_step

_MAX_FITS = 64  # With more lines than this, no orders are fitted for the legend.
_MAX_TICKS = 8  # An axis of the grid with at most this many values has a tick at each.
_MAX_NAMES_CHARACTERS = 60  # The vertical axis lists the functions' names if they fit in this.
_Y_LABEL_CHARACTERS = 36
_CENTRED_ARROW = ARROW.transformed(Affine2D().translate(0, 0.6))  # This is for the legend.

# Times get a log axis if the last is a hundred times the first, allowing for rounding, and half of
# them lie in the first third of the range. Evenly spaced times never do, however many they are.
_DECADES_OF_TIME = 99.9
_CROWDED_SHARE = 1 / 3


def errors(
    ds: Results,
    error: str = "strong",
    along: str | None = None,
    ax: Axes | None = None,
    *,
    t: float | str | None = None,
    label: str | None = None,
    notes: bool = True,
) -> Axes:
    """An error against N, h or time, with 95% intervals, the measured orders and the proved one.

    A point whose interval reaches zero is drawn as an upper limit. The legend marks an order that
    has not settled. Where no order is proved, a guide shows the usual order that is nearest to that
    of the lowest line. Times that span decades get a log axis.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    along : {"N", "h", "path", "t"}, optional
        The horizontal axis. Each value of the other dimensions has a line. "path" is N, on a grid
        where h follows it. "t" needs `measure.times`. By default it is "path" on such a grid, and
        else N, or h if only h varies or the error is "weak_h".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    t : float or "sup", optional
        One of the sweep's times, or the largest error over them. By default T.
    label : str, optional
        Leads the lines' labels, to tell them from those of another call on the same axes.
    notes : bool
        Whether to write the cautions on this error under the legend, with the variants concerned.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.errors(ds, "strong", along="N").figure.savefig("strong.png")
    """
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    table = as_errors(ds, kind.name)
    if along is None:
        along = _default_axis(table, kind)
    along = checked_choice("along", along, (*AXES, "t"))
    cautions = Cautions.on(table, kind)
    if along == "t":
        ax = _against_time(ax, table, kind, label)
    else:
        ax = _against_grid(ax, table, kind, along, t, label)
    return _with_legend(ax, cautions.subjects(label) if notes else {})


def cost(
    ds: Results,
    error: str = "strong",
    ax: Axes | None = None,
    *,
    label: str | None = None,
    notes: bool = True,
) -> Axes:
    """An error against one run's particle-steps. The lower left edge is the best (N, h) pairing.

    When variants or labelled calls are compared, each gets one line: that edge.

    Parameters
    ----------
    ds : path or xarray.Dataset
        A store, its dataset, or its errors.
    error : str
        The error to draw, such as ``"strong"``, ``"w1"`` or ``"weak"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    label : str, optional
        Leads the lines' labels, to tell them from those of another call on the same axes.
    notes : bool
        Whether to write the cautions on this error under the legend, with the variants concerned.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> spec = {"runs": 20, "grid": {"N": [100, 1000], "h": "1/8", "sigma2": 0.2}}
    >>> ds = sweep.run(spec, "study.zarr", progress=False)
    >>> sweep.plot.cost(ds, "w1").figure.savefig("cost.png")
    """
    kind = ERRORS[checked_choice("error", error, ERRORS)]
    table = as_errors(ds, kind.name)
    ax = checked_axes(ax)
    cells = on_path(table) if is_tied(table) else _once_if_free_of_N(table, kind)
    data = measured(cells, kind).assign_attrs(table.attrs)
    data = data.assign(cost=data.N * horizon(table) / data.h)

    step_count = data.sizes.get("h", 1)
    settings = cell_dims(table)[:-3]
    has_variants = any(data.sizes[dim] > 1 for dim in settings)
    if (label or has_variants) and step_count > 1:
        data = _cheapest(data)
        along = "cell"
    elif data.sizes["N"] >= step_count:
        along = "N"
    else:
        along = "h"

    ax.set(xscale="log", yscale="log")
    _draw_series(ax, series(ax, data, along, label), against="cost")
    ax.xaxis.set_minor_formatter(NullFormatter())
    _widen_if_one_cost(ax)
    _finish(ax, data, kind, "cost of a run, N·T/h particle-steps")
    return _with_legend(ax, Cautions.on(table, kind).subjects(label) if notes else {})


def _default_axis(table: xr.Dataset, error: ReportedError) -> str:
    varying = default_axes(table)
    along = varying[0] if varying else "N"
    if along == "N" and not error.depends_on_N:
        return "h"
    return along


def _against_grid(
    ax: Axes | None,
    table: xr.Dataset,
    error: ReportedError,
    along: str,
    t: float | str | None,
    label: str | None,
) -> Axes:
    """Draw an error against N, h or a path, with its measured and proved orders."""
    dim = "h" if along == "h" else "N"
    if along == "h":
        table = _once_if_free_of_N(table, error)
    cells = on_path(table) if along == "path" else table
    data = measured(cells, error, t).assign_attrs(table.attrs)
    if along == "h" and not error.depends_on_N:
        data = data.squeeze("N")

    ax = checked_axes(ax)
    ax.set(xscale="log", yscale="log")
    plotted = series(ax, data, dim, label)
    plotted.draw_key(ax)

    measured_order = None
    if 0 < len(plotted.lines) <= _MAX_FITS and data.sizes[dim] > 1:
        rates = rate_table(table, error.name, along, t)
        fits = [_fit_of(line, rates) for line in plotted.lines]
        _show_orders(ax, plotted, fits)
        if error.is_error:
            measured_order = _order_of_lowest(plotted.lines, fits)

    for line in plotted.lines:
        draw_line(ax, line, against=dim)
    proved = proved_order(table, error, along)
    covered = is_covered(data) & meets_hypotheses(table, error.name)
    draw_guide(ax, data, dim, proved=proved, is_covered=covered, measured=measured_order)
    _tick_each_value(ax, data[dim])
    return _finish(ax, data, error, "particles N" if dim == "N" else "step h")


def _against_time(
    ax: Axes | None, table: xr.Dataset, error: ReportedError, label: str | None
) -> Axes:
    if "t" not in table.dims:
        raise InputError('along = "t" needs measure.times, which this store does not have.')
    cells = _once_if_free_of_N(table, error)
    by_time = [measured(cells, error, t) for t in table.t.values]
    data = xr.concat(by_time, table.t, coords="minimal", compat="override")
    data = data.assign_attrs(table.attrs)
    if not error.depends_on_N:
        data = data.squeeze("N")

    ax = checked_axes(ax)
    ax.set(yscale="log")
    _draw_series(ax, series(ax, data, "t", label), against="t")
    _scale_time_axis(ax)
    return _finish(ax, data, error, "time t")


# Choosing the cells


def _once_if_free_of_N(table: xr.Dataset, error: ReportedError) -> xr.Dataset:
    """The table with only one N, if the error does not depend on N. Any N with runs supplies it."""
    if error.depends_on_N:
        return table
    first = table.isel(N=[0])
    variables = [name for name in table if name == "runs" or str(name).startswith(error.name)]
    from_any_N = table[variables].max("N").expand_dims(N=first.N.values)
    return first.assign(from_any_N.data_vars)


def _cheapest(data: xr.Dataset) -> xr.Dataset:
    """The pairs (N, h) that none beats at the same cost or less, by cost along `cell`."""
    cells = data.stack(cell=("N", "h"), create_index=False)
    cells = cells.isel(cell=np.argsort(cells.cost.values, kind="stable"))
    costs = cells.cost.values
    value = cells.value.fillna(np.inf).transpose(..., "cell")

    best_so_far = np.minimum.accumulate(value.values, axis=-1)
    last_of_equal_cost = costs.searchsorted(costs, "right") - 1
    best = best_so_far[..., last_of_equal_cost]
    return cells.assign(value=cells.value.where(value <= best))


# Orders


def _fit_of(line: Line, rates: xr.Dataset) -> xr.Dataset:
    labels = {dim: line.data[dim].item() for dim in rates.order.dims}
    return rates.sel(labels)


def _remarks_of(fit: xr.Dataset) -> list[Remark]:
    return list(fit.remarks.item().items)


def _show_orders(ax: Axes, plotted: Series, fits: list[xr.Dataset]) -> None:
    """Put each line's order in its label, and their range in a legend that has only a key."""
    with_order = []
    for line, fit in zip(plotted.lines, fits, strict=True):
        if fit.order.notnull():
            with_order.append(fit)
            lead = f"{line.label}: " if line.label else ""
            line.label = lead + _order_in_words(fit)
    if with_order and plotted.key:
        _explain(ax, _range_of_orders(with_order))


def _order_in_words(fit: xr.Dataset) -> str:
    limits = order_interval(fit.order_low.item(), fit.order_high.item())
    limits = limits.replace("inf", "∞")
    text = f"order {fit.order.item():.2f} {limits}"
    if any(remark.kind is Kind.FLOOR for remark in _remarks_of(fit)):
        text += ", above a floor"
    if not fit.settled:
        text += ", not settled"
    return text


def _range_of_orders(fits: list[xr.Dataset]) -> str:
    orders = [fit.order.item() for fit in fits]
    lowest = f"{min(orders):.2f}"
    highest = f"{max(orders):.2f}"
    noun = "orders" if len(orders) > 1 else "order"
    text = f"{noun} {lowest}"
    if highest != lowest:
        text += f" to {highest}"

    unsettled = sum(not fit.settled for fit in fits)
    if unsettled:
        text += f", {unsettled} of {len(fits)} not settled"
    return text


def _order_of_lowest(lines: list[Line], fits: list[xr.Dataset]) -> float | None:
    """The order of the lowest line that has one. A guide is drawn next to that line."""
    orders_by_height = {}
    for line, fit in zip(lines, fits, strict=True):
        if np.isfinite(fit.order):
            orders_by_height[float(line.data.value.min())] = float(fit.order)
    if not orders_by_height:
        return None
    return orders_by_height[min(orders_by_height)]


# The axes and the legend


def _draw_series(ax: Axes, plotted: Series, against: str) -> None:
    for line in plotted.lines:
        draw_line(ax, line, against)
    plotted.draw_key(ax)


def _tick_each_value(ax: Axes, axis: xr.DataArray) -> None:
    if axis.size > _MAX_TICKS:
        return
    show = show_step if axis.name == "h" else str
    ax.set_xticks(axis.values, [show(value) for value in axis.values.tolist()])
    ax.xaxis.set_minor_locator(NullLocator())


def _scale_time_axis(ax: Axes) -> None:
    """Use a log axis if the times span decades. It starts with a short linear part for time 0."""
    times = drawn_abscissas(ax)
    positive = times[times > 0]
    if not positive.size:
        return
    first = positive[0]
    middle = positive[(positive.size - 1) // 2]
    last = positive[-1]
    spans_decades = last >= _DECADES_OF_TIME * first and middle < _CROWDED_SHARE * last
    if not spans_decades and ax.get_xscale() == "linear":
        return

    if times[0] > 0:
        ax.set_xscale("log")
    else:
        first_decade = 10 ** np.floor(np.log10(first))
        ax.set_xscale("symlog", linthresh=first_decade, linscale=0.5)


def _widen_if_one_cost(ax: Axes) -> None:
    """Give the horizontal axis some width if it has none, of which Matplotlib would warn."""
    lowest = ax.dataLim.x0
    if lowest > 0 and np.isclose(lowest, ax.dataLim.x1):
        ax.update_datalim([(lowest / 2, 1), (2 * lowest, 1)], updatey=False)


def _explain(ax: Axes, label: str, **style: Any) -> None:
    """Add an entry that has no data to the legend, unless it is there already."""
    if not is_in_legend(ax, label):
        ax.plot([], [], ls="none", color=GREY, label=label, **style)


def _with_legend(ax: Axes, subjects_by_caution: dict[str, list[str]]) -> Axes:
    """Add the legend, and under it these cautions with those of earlier calls."""
    for caution, subjects in subjects_by_caution.items():
        Notes.added_to(ax).add_caution(caution, subjects)
    legend_below(ax)
    return ax


def _explain_markers(ax: Axes, data: xr.Dataset) -> None:
    """Say in the legend what the hollow points and the arrows mean, if there are any."""
    is_hollow = data.noisy & (data.low > 0)
    causes = []
    if (is_hollow & ~data.vague).any():
        causes.append("noise")
    if (is_hollow & data.vague).any():
        causes.append("the bins' width")
    if causes:
        _explain(ax, f"{' or '.join(causes)} dominates", marker="o", mfc="white")

    is_limit = (data.low <= 0) & (data.value > 0)
    if is_limit.any():
        _explain(ax, "95% upper limit", marker=_CENTRED_ARROW, ms=10, mfc="none")


def _quantity(data: xr.Dataset, error: ReportedError) -> str:
    """The label of the vertical axis. It names the observables or test functions, if it can."""
    names: list[str] = []
    for dim in error.dims:
        names += map(str, data[dim].values.ravel())
    listed = ", ".join(names)
    if len(names) == 1 or 0 < len(listed) <= _MAX_NAMES_CHARACTERS:
        return f"{error.suffix} of {listed}"
    if states(data) and error.degree:
        return f"{error.label}, for u"
    return error.label


def _finish(ax: Axes, data: xr.Dataset, error: ReportedError, xlabel: str) -> Axes:
    """Label the axes, and account for the points that are not drawn as usual."""
    _explain_markers(ax, data)
    ax.set(xlabel=xlabel, ylabel=wrapped(_quantity(data, error), _Y_LABEL_CHARACTERS))

    is_inviscid = data.get("sigma", 1) == 0
    is_exact = (data.value == 0) & is_inviscid
    if not (data.value > 0).any():
        ax.text(0.5, 0.5, "no positive value to show", ha="center", transform=ax.transAxes)
    elif is_exact.any():
        _explain(ax, "errors of 0 are not drawn")

    ax.autoscale_view()
    spread_limits(ax)
    return ax
