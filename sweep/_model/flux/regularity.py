"""Refusing a flux that jumps or has an unbounded slope, for which the scheme does not converge."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.limits import Function


def check_flux(flux: Function, derivative: Function) -> None:
    """Raise InputError unless Λ is continuous and λ is bounded on [0, 1].

    λ is taken as unbounded if its largest value grows fourfold on a grid 16 times finer, or if it
    keeps growing towards some point at least as fast as a logarithm.
    """
    u = np.linspace(0, 1, 2**14 + 1)
    values, speeds = flux(u), np.abs(derivative(u))
    if (bad := ~np.isfinite(values) | ~np.isfinite(speeds)).any():
        raise InputError(f"model.flux or its derivative is not finite at u = {u[bad][0]:.4g}.")
    with np.errstate(all="ignore"):
        at, rise, noise = _roughest_points(flux, derivative, np.union1d(u, np.arange(1000) / 1000))
        steep = np.r_[0, 1, at][_keeps_growing(derivative, np.r_[0, 1, at])]
    jumps = np.abs(rise) > _smallest_jump(values, noise)
    if jumps.any() and not len(steep):
        raise _jump(at[jumps][0], rise[jumps][0])
    if len(steep) or speeds.max() > 4 * speeds[8::16].max() + 1e-12 or speeds.max() > 1e12:
        near = round(steep[0], 9) if len(steep) else u[speeds.argmax()]
        raise InputError(
            f"model.flux has an unbounded derivative near u = {near:.4g}. "
            "The method needs a flux with a finite slope on all of [0, 1]."
        )


def unbounded_near(function: Function) -> float | None:
    """A level in [0, 1] towards which the function grows at least as fast as a logarithm."""
    u = np.linspace(0, 1, 2**14 + 1)
    with np.errstate(all="ignore"):
        at = u[np.abs(function(u)).argmax()]
        for width in 2.0 ** -np.arange(14, 50, 4):  # this closes in on the largest value
            near = (at + width * np.linspace(-1, 1, 33)).clip(0, 1)
            at = near[np.nan_to_num(np.abs(function(near))).argmax()]
        grows = _keeps_growing(function, places := np.array([0, 1, at]))
        grows |= np.abs(function(places)) > 1e12
    return float(places[grows][0]) if grows.any() else None


def check_samples(u: FloatArray, values: FloatArray) -> None:
    """Raise InputError if a sampled flux jumps, which the spline through it would hide.

    At a jump, a chord's slope lies far above or far below the trends on both of its sides. At a
    corner it lies between them.
    """
    width = np.diff(u)
    slope, middle = np.diff(values) / width, u[:-1] + width / 2
    left, left_rough = _off_trend(middle, slope)
    right, right_rough = (part[::-1] for part in _off_trend(middle[::-1], slope[::-1]))
    smallest = _smallest_jump(values, float(np.nanmedian(np.abs(left) * width)))
    for extra in 0, 1:  # a sample on the jump itself splits it over two chords
        n = len(slope) - extra
        a, b = left[:n], right[extra:]
        excess = np.where(a * b < 0, 0, np.fmin(np.abs(a), np.abs(b)))
        rough = np.fmax(left_rough[:n], right_rough[extra:])
        found = (excess > 30 * rough) & (excess * width[:n] > smallest)
        if extra:  # near an end only one trend is known, and the first pass has judged that
            found &= np.isfinite(a * b)
        if found.any():
            j = np.argmax(found * excess * width[:n])
            rise = np.nanmean([a[j], b[j]]) * width[j] * (1 + extra)
            raise _jump(round((u[j] + u[j + 1 + extra]) / 2, 3), rise)


def _off_trend(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each y less the line through the two before it, and the largest of the last three errors."""
    trend = y[1:-1] + np.diff(y)[:-1] * np.diff(x)[1:] / np.diff(x)[:-1]
    error = np.r_[np.nan, np.nan, y[2:] - trend]
    earlier = sliding_window_view(np.r_[np.full(3, np.nan), np.abs(error[:-1])], 3)
    return error, np.fmax.reduce(earlier, axis=1)


def _smallest_jump(values: FloatArray, noise: float) -> float:
    """Anything smaller is taken for rounding."""
    size, span = np.abs(values).max(), np.ptp(values)
    patched = min(3e-10 * size, 1e-5 * span)  # left by cancellation next to a point of 0/0
    return float(1e-9 * span + 1e-14 * size + patched + min(30 * noise, 1e-5 * size))


def _jump(at: float, rise: float) -> InputError:
    return InputError(
        f"model.flux jumps by about {rise:.2g} near u = {round(at, 9):.4g}. The method needs a "
        "continuous flux: at a jump the drift, and so the error, grows with N."
    )


def _roughest_points(
    flux: Function, derivative: Function, u: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """Where λ explains Λ's rise worst, what it leaves unexplained there, and the typical amount.

    The 256 worst cells are halved down to the spacing of floats. Only a jump survives that.
    """

    def unexplained(x: FloatArray) -> FloatArray:
        slope = derivative(x)
        return np.diff(flux(x), axis=0) - np.diff(x, axis=0) * (slope[1:] + slope[:-1]) / 2

    size = np.abs(unexplained(u))
    worst = np.argsort(-size, kind="stable")[:256]
    low, high = u[worst], u[worst + 1]
    for _ in range(40):
        middle = (low + high) / 2
        left, right = np.abs(unexplained(np.array([low, middle, high])))
        low, high = np.where(left < right, middle, low), np.where(left < right, high, middle)
    around = np.clip(np.array([low - 2.0**-51, high + 2.0**-51]), 0, 1)
    across, within = unexplained(around)[0], unexplained(np.array([low, high]))[0]
    rise = np.where(np.abs(across) > np.abs(within), across, within)
    return high, rise, float(np.median(size))


def _keeps_growing(derivative: Function, at: FloatArray) -> Array:
    """Whether |λ| gains no less at each step of a geometric approach, from either side."""
    distance = 2.0 ** -np.arange(24, 41, 2)[:, None, None] * np.array([[-1], [1]])
    slope = derivative(np.clip(at + distance, 0, 1))
    gain = np.diff(slope, axis=0)
    steady = (gain[1:] / gain[:-1] > 0.998).all(axis=0)
    return (steady & (np.abs(gain[0]) > 1e-6 * np.abs(slope[0]))).any(axis=0)
