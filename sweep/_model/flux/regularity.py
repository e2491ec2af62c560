"""Refusing a flux that jumps or has an unbounded slope, for which the scheme does not converge.

Jumps are found down to about 10⁻⁹ of the flux's range. A pulse that is narrower than the spacing of
`LEVELS` can be missed.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError
from sweep._model.flux.limits import Function

LEVELS = np.linspace(0, 1, 2**14 + 1)  # A function of the level is examined at these points.
_ROUND_LEVELS = np.arange(1000) / 1000  # A user's formula is likely to switch at one of these.

# λ is unbounded if its largest value is 4 times that on a grid which is 16 times coarser.
_COARSE_LEVELS = slice(8, None, 16)
_MOST_GROWTH = 4
_NEGLIGIBLE_SLOPE = 1e-12
_UNBOUNDED = 1e12

# A place is approached from both sides, in steps that each divide the distance by 4. A logarithm
# gains the same amount at every step.
_DISTANCES = 2.0 ** -np.arange(24, 41, 2)
_APPROACH = _DISTANCES[:, None, None] * np.array([[-1], [1]])  # by step, side and place
_STEADY_GAIN = 0.998  # Each gain must be this share of the one before, which allows for rounding.
_LEAST_GAIN = 1e-6  # The first gain must be this share of the value.

_ROUGHEST_CELLS = 256  # This many cells are searched for a jump.
_HALVINGS = 40  # These narrow a cell down to the spacing of floats.
_FEW_FLOATS = 2.0**-51

# A jump must exceed the sum of these allowances for rounding.
_ROUNDING_OF_RANGE = 1e-9
_ROUNDING_OF_SIZE = 1e-14
_CANCELLATION_OF_SIZE = 3e-10  # Cancellation next to a point of 0/0 leaves this share of Λ's size.
_ABOVE_NOISE = 30  # A jump stands out from the noise around it by this factor.
_MOST_ALLOWANCE = 1e-5  # Neither cancellation nor noise excuses a jump of a larger share of Λ.


def check_flux(flux: Function, derivative: Function) -> None:
    """Raise InputError unless Λ is continuous and λ is bounded on [0, 1].

    λ is taken as unbounded if its largest value grows fourfold on a grid 16 times finer, or if it
    keeps growing towards some point at least as fast as a logarithm.
    """
    values = flux(LEVELS)
    speeds = np.abs(derivative(LEVELS))
    is_finite = np.isfinite(values) & np.isfinite(speeds)
    if not is_finite.all():
        place = LEVELS[~is_finite][0]
        raise InputError(f"model.flux or its derivative is not finite at u = {place:.4g}.")

    with np.errstate(all="ignore"):
        roughest = _roughest_points(flux, derivative)
        suspects = np.r_[0, 1, roughest.places]
        poles = suspects[_keeps_growing(derivative, suspects)]
    if len(poles):
        raise _unbounded_slope(round(poles[0], 9))

    is_jump = np.abs(roughest.rises) > _smallest_jump(values, roughest.noise)
    if is_jump.any():
        first = is_jump.argmax()
        raise _jump(roughest.places[first], roughest.rises[first])

    largest = speeds.max()
    largest_if_bounded = _MOST_GROWTH * speeds[_COARSE_LEVELS].max() + _NEGLIGIBLE_SLOPE
    if largest > min(largest_if_bounded, _UNBOUNDED):
        raise _unbounded_slope(LEVELS[speeds.argmax()])


def _jump(place: float, rise: float) -> InputError:
    return InputError(
        f"model.flux jumps by about {rise:.2g} near u = {round(place, 9):.4g}. The method needs a "
        "continuous flux: at a jump the drift, and so the error, grows with N."
    )


def _unbounded_slope(place: float) -> InputError:
    return InputError(
        f"model.flux has an unbounded derivative near u = {place:.4g}. "
        "The method needs a flux with a finite slope on all of [0, 1]."
    )


def _smallest_jump(values: FloatArray, noise: float) -> float:
    """The size below which a jump in a flux with these values is taken for rounding."""
    size = np.abs(values).max()
    spread = np.ptp(values)
    for_rounding = _ROUNDING_OF_RANGE * spread + _ROUNDING_OF_SIZE * size
    for_cancellation = min(_CANCELLATION_OF_SIZE * size, _MOST_ALLOWANCE * spread)
    for_noise = min(_ABOVE_NOISE * noise, _MOST_ALLOWANCE * size)
    return float(for_rounding + for_cancellation + for_noise)


class _Roughest(NamedTuple):
    """The places at which λ explains the rise of Λ worst."""

    places: FloatArray
    rises: FloatArray  # what is left unexplained at each place
    noise: float  # what is left unexplained in a typical cell


def _roughest_points(flux: Function, derivative: Function) -> _Roughest:
    """Halve the worst cells down to the spacing of floats. Only a jump's rise survives that."""

    def unexplained(points: FloatArray) -> FloatArray:
        """The rise of Λ from each row of points to the next, less the trapezoid rule for λ."""
        slopes = derivative(points)
        explained = np.diff(points, axis=0) * (slopes[1:] + slopes[:-1]) / 2
        return np.diff(flux(points), axis=0) - explained

    edges = np.union1d(LEVELS, _ROUND_LEVELS)
    in_cells = np.abs(unexplained(edges))
    worst = np.argsort(-in_cells, kind="stable")[:_ROUGHEST_CELLS]
    low = edges[worst]
    high = edges[worst + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        in_left, in_right = np.abs(unexplained(np.array([low, middle, high])))
        right_is_worse = in_left < in_right
        low = np.where(right_is_worse, middle, low)
        high = np.where(right_is_worse, high, middle)

    # A value on the jump itself splits it in two, so the rise is also taken across a wider cell.
    wider = np.array([low - _FEW_FLOATS, high + _FEW_FLOATS]).clip(0, 1)
    [across] = unexplained(wider)
    [within] = unexplained(np.array([low, high]))
    rises = np.where(np.abs(across) > np.abs(within), across, within)
    return _Roughest(high, rises, float(np.median(in_cells)))


def _keeps_growing(function: Function, places: FloatArray) -> Array:
    """Whether the function gains no less at each step towards each place, from either side."""
    values = function(np.clip(places + _APPROACH, 0, 1))
    gains = np.diff(values, axis=0)
    is_steady = (gains[1:] / gains[:-1] > _STEADY_GAIN).all(axis=0)
    is_noticeable = np.abs(gains[0]) > _LEAST_GAIN * np.abs(values[0])
    return (is_steady & is_noticeable).any(axis=0)


def unbounded_near(function: Function) -> float | None:
    """A level in [0, 1] towards which the function grows at least as fast as a logarithm."""
    with np.errstate(all="ignore"):
        suspects = np.array([0, 1, _place_of_largest(function)])
        is_huge = np.abs(function(suspects)) > _UNBOUNDED
        poles = suspects[_keeps_growing(function, suspects) | is_huge]
    return float(poles[0]) if len(poles) else None


def _place_of_largest(function: Function) -> float:
    """The level at which |function| is largest, found on grids that are each 16 times finer."""
    place = LEVELS[np.abs(function(LEVELS)).argmax()]
    for reach in 2.0 ** -np.arange(14, 50, 4):
        nearby = np.clip(place + reach * np.linspace(-1, 1, 33), 0, 1)
        sizes = np.nan_to_num(np.abs(function(nearby)))
        place = nearby[sizes.argmax()]
    return float(place)


class _Trend(NamedTuple):
    """How the slope of each chord compares with the chords on one side of it."""

    error: FloatArray  # the slope, less the line through the two nearest slopes on that side
    noise: FloatArray  # the largest such error of the three nearest chords on that side

    def at(self, chords: slice) -> "_Trend":
        return _Trend(self.error[chords], self.noise[chords])


def check_samples(u: FloatArray, values: FloatArray) -> None:
    """Raise InputError if a sampled flux jumps, which the spline through it would hide.

    At a jump, a chord's slope lies far above or far below the trends on both of its sides. At a
    corner it lies between them.
    """
    widths = np.diff(u)
    slopes = np.diff(values) / widths
    middles = u[:-1] + widths / 2
    backwards = slice(None, None, -1)
    from_left = _trend(middles, slopes)
    from_right = _trend(middles[backwards], slopes[backwards]).at(backwards)
    noise = float(np.nanmedian(np.abs(from_left.error) * widths))
    smallest = _smallest_jump(values, noise)

    for span in 1, 2:  # A sample on the jump itself spreads it over two chords.
        first_chords = slice(len(slopes) - span + 1)
        last_chords = slice(span - 1, None)
        left = from_left.at(first_chords)
        right = from_right.at(last_chords)

        agreement = left.error * right.error
        lesser_error = np.fmin(np.abs(left.error), np.abs(right.error))
        excess = np.where(agreement < 0, 0, lesser_error)
        heights = excess * widths[first_chords]
        stands_out = excess > _ABOVE_NOISE * np.fmax(left.noise, right.noise)
        is_jump = stands_out & (heights > smallest)
        if span == 2:  # Near an end only one trend is known, and the first pass has judged that.
            is_jump &= np.isfinite(agreement)

        if is_jump.any():
            chord = np.argmax(is_jump * heights)
            place = (u[chord] + u[chord + span]) / 2
            extra_slope = np.nanmean([left.error[chord], right.error[chord]])
            raise _jump(round(place, 3), extra_slope * widths[chord] * span)


def _trend(x: FloatArray, y: FloatArray) -> _Trend:
    """Each y against those before it. Where there are too few of those, the result is NaN."""
    steps = np.diff(x)
    extrapolated = y[1:-1] + np.diff(y)[:-1] * steps[1:] / steps[:-1]
    errors = np.r_[np.nan, np.nan, y[2:] - extrapolated]
    earlier = np.r_[np.nan, np.nan, np.nan, np.abs(errors[:-1])]
    return _Trend(errors, np.fmax.reduce(sliding_window_view(earlier, 3), axis=1))
