"""Plots of an error against N, h, time or cost."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, NullLocator
from matplotlib.transforms import Affine2D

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
from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._present.numbers import order_interval
from sweep._present.plots.axes import checked_axes, legend_below, literal, wrapped
from sweep._present.plots.limits import ARROW, draw_limits, spread_limits
from sweep._present.plots.series import Style, series
from sweep._present.remarks import IN_BRIEF, remarks_on
from sweep._remarks import Kind, Remark
from sweep._spec.reported import ERRORS, ReportedError
from sweep._spec.values import show_step

_KEY_ARROW = ARROW.transformed(Affine2D().translate(0, 0.6))  # centred, for the legend
_MAX_FITS = 64  # With more lines than this, no orders are fitted for the legend.


def _draw(ax: Axes, x: Array, line: xr.Dataset, style: Style) -> None:
    """Draw a line. Unresolved points are hollow, or upper limits if their interval reaches 0."""
    value, low, high = line.value.values, line.low.values, line.high.values
    limit, colour = low <= 0, style["color"]
    hollow = line.noisy.values & ~limit
    ax.plot(x, np.where(limit, np.nan, value), markersize=5, linewidth=1.2, **style)
    bars = ~limit & np.isfinite(high)
    ax.vlines(x[bars], low[bars], high[bars], colors=colour, linewidths=1.2)
    ax.plot(x[hollow], value[hollow], style["marker"], color=colour, mfc="white", ms=6)
    draw_limits(ax, x, np.where(limit, high, np.nan), style)


def _explain(ax: Axes, label: str, **style: Any) -> None:
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], ls="none", color="0.3", label=label, **style)


def _caution(ax: Axes, remarks: list[Remark], label: str | None) -> None:
    """Put each kind of remark in the legend, in brief."""
    lead = f"caution on {label}: " if label else "caution: "
    for remark in remarks:
        if remark.kind in IN_BRIEF:
            _explain(ax, literal(lead + IN_BRIEF[remark.kind]))


def _quantity(data: xr.Dataset, error: ReportedError) -> str:
    """The label of the vertical axis. It names the observables or test functions, if it can."""
    names = [str(name) for dim in error.dims for name in data[dim].values.ravel()]
    if len(names) == 1 or 0 < len(", ".join(names)) <= 60:
        return f"{error.suffix} of {', '.join(names)}"
    return f"{error.label}, for u" if states(data) and error.degree else error.label


def _once_if_free_of_N(table: xr.Dataset, error: ReportedError) -> xr.Dataset:
    """The table with only one N, if the error does not depend on N. Any N with runs supplies it."""
    if error.name != "weak_h":
        return table
    first = table.isel(N=[0])
    own = [name for name in table if name == "runs" or str(name).startswith(error.name)]
    return first.assign(table[own].max("N").expand_dims(N=first.N.values).data_vars)


def _finish(ax: Axes, data: xr.Dataset, error: ReportedError, xlabel: str) -> Axes:
    hollow = data.noisy & (data.low > 0)
    causes = {"noise": hollow & ~data.vague, "the bins' width": hollow & data.vague}
    if found := [cause for cause, points in causes.items() if points.any()]:
        _explain(ax, f"{' or '.join(found)} dominates", marker="o", mfc="white")
    if ((data.low <= 0) & (data.value > 0)).any():
        _explain(ax, "95% upper limit", marker=_KEY_ARROW, ms=10, mfc="none")
    ax.set(xlabel=xlabel, ylabel=wrapped(_quantity(data, error), 36))
    if not (data.value > 0).any():
        ax.text(0.5, 0.5, "no positive value to show", ha="center", transform=ax.transAxes)
    elif ((data.value == 0) & (data.get("sigma", 1) == 0)).any():
        _explain(ax, "errors of 0 are not drawn")
    ax.autoscale_view()
    spread_limits(ax)
    legend_below(ax)
    return ax


def _with_orders(ax: Axes, styles: list[Style], fits: list[xr.Dataset]) -> None:
    """Put each line's measured order in its label, or their range in the legend if it has none."""
    known = [fit.order.item() for fit in fits if fit.order.notnull()]
    for style, fit in zip(styles, fits, strict=True):
        if fit.order.notnull():
            limits = order_interval(fit.order_low.item(), fit.order_high.item())
            lead = f"{style['label']}: " if style["label"] else ""
            words = [f"{lead}order {fit.order.item():.2f} {limits.replace('inf', '∞')}"]
            if any(remark.kind is Kind.FLOOR for remark in fit.remarks.item().items):
                words.append("above a floor")
            if not fit.settled:
                words.append("not settled")
            style["label"] = ", ".join(words)
    if known and styles[0]["label"].startswith("_"):
        unsettled = sum(bool(fit.order.notnull() & ~fit.settled) for fit in fits)
        share = f", {unsettled} of {len(known)} not settled" if unsettled else ""
        ends = " to ".join(dict.fromkeys(f"{order:.2f}" for order in (min(known), max(known))))
        _explain(ax, f"{'orders' if len(known) > 1 else 'order'} {ends}{share}")


def _proved_slope(ax: Axes, data: xr.Dataset, along: str, order: float) -> None:
    """Draw the proved order just under the lines of the schemes that the paper covers."""
    shown = data.value.where((data.low > 0) & is_covered(data))
    lowest, label = shown.min(set(shown.dims) - {along}).dropna(along), f"proved order {order:g}"
    if 0 < order < np.inf and lowest.size > 1 and label not in ax.get_legend_handles_labels()[1]:
        x = lowest[along].values
        guide = x ** (-order if along == "N" else order)
        ax.plot(x, 0.7 * guide * (lowest.values / guide).min(), ":", color="0.4", label=label)


def _against_time(table: xr.Dataset, kind: ReportedError, ax: Axes, label: str | None) -> Axes:
    if "t" not in table.dims:
        raise InputError('along = "t" needs measure.times, which this store does not have.')
    by_time = [measured(_once_if_free_of_N(table, kind), kind, t) for t in table.t.values]
    data = xr.concat(by_time, table.t, coords="minimal", compat="override")
    data = data.assign_attrs(table.attrs)
    data = data.squeeze("N") if kind.name == "weak_h" else data
    ax.set(yscale="log")
    for line, style in series(ax, data, "t", label):
        _draw(ax, line.t.values, line, style)
    _caution(ax, remarks_on(table, [kind.name]), label)
    return _finish(ax, data, kind, "time t")


def errors(
    ds: Results,
    error: str = "strong",
    along: str | None = None,
    ax: Axes | None = None,
    *,
    t: float | str | None = None,
    label: str | None = None,
) -> Axes:
    """An error against N, h or time, with 95% intervals, the measured orders and the proved one.

    A point whose interval reaches zero is drawn as an upper limit. The legend marks an order that
    has not settled, and gives the cautions that concern this error.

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
    table = as_errors(ds)
    if along is None:
        usual = next(iter(default_axes(table)), "N")
        along = "h" if kind.name == "weak_h" and usual == "N" else usual
    along = checked_choice("along", along, (*AXES, "t"))
    if along == "t":
        return _against_time(table, kind, checked_axes(ax), label)
    dim = "N" if along == "path" else along
    remarks = remarks_on(table, [kind.name])
    table = _once_if_free_of_N(table, kind) if along == "h" else table
    data = measured(on_path(table) if along == "path" else table, kind, t).assign_attrs(table.attrs)
    data = data.squeeze("N") if kind.name == "weak_h" and along == "h" else data
    ax, axis = checked_axes(ax), data[dim].values
    ax.set(xscale="log", yscale="log")
    lines = list(series(ax, data, dim, label))
    if 0 < len(lines) <= _MAX_FITS and len(axis) > 1:
        rates = rate_table(table, kind.name, along, t)
        fits = [rates.sel({d: line[d].item() for d in rates.order.dims}) for line, _ in lines]
        _with_orders(ax, [style for _, style in lines], fits)
        remarks += [remark for fit in fits for remark in fit.remarks.item().items]
    for line, style in lines:
        _draw(ax, line[dim].values, line, style)
    _proved_slope(ax, data, dim, proved_order(table, kind, along))
    if len(axis) <= 8:
        ax.set_xticks(axis, [str(v) if dim == "N" else show_step(v) for v in axis.tolist()])
        ax.xaxis.set_minor_locator(NullLocator())
    _caution(ax, remarks, label)
    return _finish(ax, data, kind, "particles N" if dim == "N" else "step h")


def cost(
    ds: Results, error: str = "strong", ax: Axes | None = None, *, label: str | None = None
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
    table = as_errors(ds)
    ax = checked_axes(ax)
    cells = on_path(table) if is_tied(table) else _once_if_free_of_N(table, kind)
    data = measured(cells, kind).assign_attrs(table.attrs)
    ax.set(xscale="log", yscale="log")
    along = "N" if data.sizes["N"] >= data.sizes.get("h", 1) else "h"
    data = data.assign(cost=data.N * horizon(table) / data.h)
    compares = label or any(data.sizes[dim] > 1 for dim in cell_dims(table)[:-3])
    if compares and data.sizes.get("h", 1) > 1:
        data, along = _cheapest(data), "cell"
    for line, style in series(ax, data, along, label):
        _draw(ax, line.cost.values, line, style)
    ax.xaxis.set_minor_formatter(NullFormatter())
    if (low := ax.dataLim.x0) > 0 and np.isclose(low, ax.dataLim.x1):
        ax.update_datalim([(low / 2, 1), (2 * low, 1)], updatey=False)  # a span of 0 would warn
    _caution(ax, remarks_on(table, [kind.name]), label)
    return _finish(ax, data, kind, "cost of a run, N·T/h particle-steps")


def _cheapest(data: xr.Dataset) -> xr.Dataset:
    """The pairs (N, h) that none beats at the same cost or less, by cost along `cell`."""
    cells = data.stack(cell=("N", "h"), create_index=False)
    cells = cells.isel(cell=np.argsort(cells.cost.values, kind="stable"))
    value, cost = cells.value.fillna(np.inf).transpose(..., "cell"), cells.cost.values
    best = np.minimum.accumulate(value.values, axis=-1)[..., cost.searchsorted(cost, "right") - 1]
    return cells.assign(value=cells.value.where(value <= best))
