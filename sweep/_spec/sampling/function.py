"""Initial data u₀ that is given as a function, checked and sampled to a table of x and u.

The table is linear between its points, and a repeated x is a jump. On the line it is constant
beyond its ends. On a period or between walls it runs from one end to the other.

A scan first looks at u₀ at every scale. Its values show where the tails begin, and which points the
table should start from. The table is then refined, and its jumps are made exact. Stores depend on
the table's bits, so the constants that place its points must not change.

The scan's points are 0.001 apart for |x| < 16, and up to 0.4% of |x| apart as far as 10⁶. A feature
that no point touches is lost, and the reference's error does not count it.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._spec.extent import LINE, Extent
from sweep._spec.sampling.refine import refine

Function = Callable[[FloatArray], FloatArray]

# These are the distances at which a scan looks. Powers of 2 make them the same on every machine.
_MANTISSAS = 1 + np.arange(256) / 256
_EVEN = np.arange(2**14) / 2**10
_GEOMETRIC = np.ldexp(_MANTISSAS, np.arange(-24, 20)[:, None]).ravel()
_OFFSETS = np.r_[_EVEN, _GEOMETRIC]
_OFFSETS_FROM_LANDMARK = _OFFSETS[::32]
_FAR_OFFSETS = np.ldexp(_MANTISSAS[::32], np.arange(20, 100)[:, None]).ravel()
_POINTS_BETWEEN_ENDS = 2**15 + 1

_NODES = 32768
_THINNING = 64  # The table starts from one in so many points of the scan,
_EQUAL_STEPS = 512  # from this many points at equal steps of the variation,
_MOST_TURNS = 4096  # and from this many extrema. More would leave too few nodes for refinement.
_FINEST = 1e-15  # A narrower piece is a jump.
_LEAST_OFFSET = 1e-17  # Even around x = 0, neighbouring values are taken this far apart.

# A tail is described by where u₀ comes within these shares of its range from its limit.
_START_OF_TAIL = 1e-3
_INSIDE_TAIL = 1e-9
_END_OF_TAIL = 1e-13  # The table ends here.
_DECAY_ALONG_TAIL = 1e4  # This is the ratio of the last two.
_LEAST_TAIL_INDEX = 1.01  # A tail must fall clearly faster than 1/|x| to have a finite mass.
_FARTHEST_START = 1e24  # A tail that starts beyond half of this has no limit,
_FARTHEST_END = 1e20  # and one that ends beyond this is too slow.

# The limit of u₀ at a wall is judged from a value just inside it, and one further in.
_FURTHER_IN = 1e-6  # The second is this share of the interval from the wall.
_CLOSING_IN = 0.9  # u₀ is continuous if its gap to the value on the wall shrinks to this share.
_SETTLED_AT_WALL = 1e-2  # A limit is clear if the two differ by less than this share of the range.

_ROUNDING_OF_ENDS = 1e-11  # A model keeps 12 digits of its ends, which moves them by less.
_DIGITS_OF_EXACT_END = 9  # A rounded end seldom has so few digits.

_CENTRAL = 16  # Within this distance of 0, u₀ must be defined even if it has settled.
_UNBOUNDED = 1e100
_LEAST_RANGE = 1e-9  # u₀ is constant if its range is a smaller share of its size.
_MOST_HIDDEN_VARIATION = 1.005  # A table may vary this many times as much as every other point.
_GIVE_ENDS = "If it is periodic, give model.period = [a, b]. For walls, give model.interval."


class Samples(NamedTuple):
    """A table of u₀."""

    x: FloatArray
    u: FloatArray
    error: float = 0.0  # the L¹ distance from the table to u₀
    tail_index: float = math.inf  # α if u₀ nears its limits like |x|^−α


def sample(
    u0: Function,
    extent: Extent,
    landmarks: Iterable[float] = (),
    telling: FloatArray | None = None,
) -> Samples:
    """The table of u₀. The search for its features is densest around 0 and the `landmarks`.

    It also looks at the `telling` points, which are known to show them.
    Raises ValueError unless u₀ has bounded variation and, on the line, settles in L¹.
    """
    function = without_single_points(u0, extent.ends)
    points = scan(extent.ends, landmarks)
    if telling is not None:
        points = np.union1d(points, telling)
    scanned = Samples(points, function(points))
    if not extent.ends:
        scanned = _between_tails(scanned.x, scanned.u)
    _check_values(scanned.x, scanned.u, extent)
    if extent.has_walls and is_constant(scanned.u):  # The walls may still differ from it.
        return _constant_table(scanned)
    check_varies(scanned.u)
    at_walls = _values_at_walls(u0, extent, scanned) if extent.has_walls else None

    first_nodes = _first_nodes(scanned.x, scanned.u)
    if telling is not None:
        first_nodes = np.r_[first_nodes, scanned.x[_largest_turns(scanned.u)]]

    # Refinement needs a variation of about 1. Dividing by a power of 2 rounds nothing.
    variation = _running_variation(scanned.u)[-1]
    scale = 2.0 ** math.ceil(math.log2(variation))

    def scaled(x: FloatArray) -> FloatArray:
        u = function(x)
        _check_values(x, u, extent)
        return u / scale

    x, scaled_u, scaled_error = refine(scaled, first_nodes, _NODES, _FINEST)
    _check_variation(x, scaled_u)
    x, u = _with_exact_jumps(x, scaled_u * scale)
    if at_walls:
        clear_start, clear_end = _past_rounding(u0, extent.ends)
        u[x < clear_start], u[x > clear_end] = at_walls
        u[[0, -1]] = at_walls
    return Samples(x, u, scaled_error * scale + scanned.error, scanned.tail_index)


def _constant_table(scanned: Samples) -> Samples:
    """The table of a scan whose values differ only by rounding."""
    ends = scanned.x[[0, -1]]
    value = np.median(scanned.u)
    error = np.trapezoid(np.abs(scanned.u - value), scanned.x)
    return Samples(ends, np.full(2, value), float(error))


def _values_at_walls(u0: Function, extent: Extent, scanned: Samples) -> list[float]:
    """The limits of u₀ at the two walls. Raises ValueError if one of them cannot be told.

    A value just inside will not always do: x^(1/7) is still 0.004 at x = 1e-17. Nor will the value
    on the wall, where `x > 0` has a single point of its own and `sin(x)/x` has none.

    A wall such as "pi/2" is rounded. What was meant to happen on it then happens just beside it,
    where `x < pi/2` jumps and `log(cos(x))` is unbounded.
    """
    start, end = _defined_ends(u0, extent.ends)
    step = _FURTHER_IN * (end - start)
    inside = without_single_points(u0, extent.ends)

    clear_start, clear_end = _past_rounding(u0, extent.ends)
    is_clear = (clear_start <= scanned.x) & (scanned.x <= clear_end)
    tolerance = _SETTLED_AT_WALL * np.ptp(scanned.u[is_clear])

    limits = []
    for points in [start, clear_start, start + step], [end, clear_end, end - step]:
        wall = points[0]
        on_wall = _value_or_nan(u0, wall)
        near, past_rounding, far = inside(np.array(points))
        trusts_wall = math.isfinite(on_wall) and abs(near - past_rounding) <= tolerance
        if trusts_wall:
            is_continuous = abs(near - on_wall) < _CLOSING_IN * abs(far - on_wall)
            limits.append(on_wall if is_continuous else float(near))
        elif abs(past_rounding - far) <= tolerance:
            limits.append(float(past_rounding))
        else:
            raise ValueError(
                f"has no finite value at the wall x = {wall:.9g}, and no clear limit there. "
                "Use min, max or a conditional near it."
            )
    return limits


def _past_rounding(u0: Function, ends: tuple[float, ...]) -> tuple[float, float]:
    """The outermost points that lie inside the ends that were meant, however these were rounded."""
    start, end = _defined_ends(u0, ends)
    # An end that was moved to where u₀ is defined has had its rounding undone already.
    if start == ends[0]:
        start += _rounding_of(start)
    if end == ends[1]:
        end -= _rounding_of(end)
    return start, end


def _rounding_of(end: float) -> float:
    """A bound on how far rounding has moved an end. One with few digits is taken to be exact."""
    is_exact = end == float(f"{end:.{_DIGITS_OF_EXACT_END}g}")
    return 0.0 if is_exact else _ROUNDING_OF_ENDS * abs(end)


def _value_or_nan(u0: Function, x: float) -> float:
    try:
        return float(u0(np.array([x]))[0])
    except ValueError:  # A Python function may fail here, as math.log does at 0.
        return math.nan


def without_single_points(u0: Function, ends: tuple[float, ...]) -> Function:
    """u₀ as the median of three neighbouring values, so that the value at one point is ignored.

    `2*(x < 0) + (x > 0)` has a dip at 0, and `sin(x)/x` no value, but neither matters in L¹.
    """
    if ends:
        ends = _defined_ends(u0, ends)

    def median(x: FloatArray) -> FloatArray:
        offset = 2 * np.spacing(np.abs(x)) + _LEAST_OFFSET
        if ends:
            start, end = ends
            x = x.clip(start + 2 * offset, end - 2 * offset)
        left = u0(x - offset)
        middle = u0(x)
        right = u0(x + offset)

        # This is the middle one in sorted order, where NaN comes last, without the cost of a sort.
        lower = np.fmin(left, right)
        upper = np.maximum(left, right)
        return np.fmin(upper, np.maximum(lower, middle))

    return median


def _defined_ends(u0: Function, ends: tuple[float, ...]) -> tuple[float, float]:
    start, end = ends
    return _where_defined_near(u0, start, inwards=1), _where_defined_near(u0, end, inwards=-1)


def _where_defined_near(u0: Function, end: float, inwards: int) -> float:
    """An end of the extent, moved inwards if only its rounding took it beyond where u₀ is defined.

    The end "pi" is kept as 3.14159265359, where sqrt(sin(x)) has no value.
    """

    def is_defined(x: float) -> bool:
        return not math.isnan(_value_or_nan(u0, x))

    first_sampled = end + inwards * 2 * (2 * np.spacing(abs(end)) + _LEAST_OFFSET)
    inside = end + inwards * _ROUNDING_OF_ENDS * abs(end)
    if is_defined(first_sampled) or not is_defined(inside):
        return end

    defined = inside
    undefined = end
    while abs(defined - undefined) > 2 * np.spacing(abs(end)):
        middle = (defined + undefined) / 2
        if is_defined(middle):
            defined = middle
        else:
            undefined = middle

    # If u₀ changes less and less towards that point, it has a limit there. A logarithm does not.
    further_in = end + inwards * _FURTHER_IN * abs(end)
    last, near, far = (_value_or_nan(u0, x) for x in (defined, inside, further_in))
    has_limit = abs(last - near) <= abs(near - far) / 2
    return defined if has_limit else end


def scan(ends: tuple[float, ...], landmarks: Iterable[float] = ()) -> FloatArray:
    """Points at which to look for features, which crowd around 0 and around ± each landmark."""
    either_side = np.r_[-_OFFSETS_FROM_LANDMARK, _OFFSETS_FROM_LANDMARK]
    clusters = []
    for landmark in set(landmarks):
        clusters.append(-landmark + either_side)
        clusters.append(landmark + either_side)
    around_landmarks = np.ravel(clusters)
    if ends:
        start, end = ends
        around_landmarks = around_landmarks.clip(start, end)
    return np.union1d(_scan_around_zero(ends), around_landmarks)


@lru_cache(maxsize=4)
def _scan_around_zero(ends: tuple[float, ...]) -> FloatArray:
    x = np.r_[_OFFSETS, -_OFFSETS, _FAR_OFFSETS, -_FAR_OFFSETS]
    if ends:
        start, end = ends
        x = np.r_[x.clip(start, end), np.linspace(start, end, _POINTS_BETWEEN_ENDS)]
    return np.unique(x)


def _running_variation(u: FloatArray) -> FloatArray:
    return np.abs(np.diff(u)).cumsum()


def _turns(u: FloatArray) -> Array:
    """The indices at which u changes between rising, falling and staying level."""
    directions = np.sign(np.diff(u))
    return np.flatnonzero(np.diff(directions)) + 1


def _first_nodes(x: FloatArray, u: FloatArray) -> FloatArray:
    """The points of the scan from which the table is refined."""
    turns = _turns(u)
    stride = 1 + len(turns) // _MOST_TURNS
    some_turns = turns[::stride]

    variation = _running_variation(u)
    levels = np.linspace(0, variation[-1], _EQUAL_STEPS)
    before_levels = variation.searchsorted(levels)
    return np.r_[x[::_THINNING], x[some_turns], x[before_levels], x[before_levels + 1], x[-1]]


def _largest_turns(u: FloatArray) -> Array:
    """The indices of the most marked extrema, which those made by rounding must not crowd out."""
    turns = _turns(u)
    extreme_values = u[np.r_[0, turns, -1]]
    swings = np.abs(np.diff(extreme_values))
    prominence = np.maximum(swings[:-1], swings[1:])
    most_prominent = np.argsort(-prominence, kind="stable")[:_MOST_TURNS]
    return turns[most_prominent]


class _Tail(NamedTuple):
    """The part of the line on which u₀ has reached one of its limits."""

    points: int  # how many points of the scan lie beyond the table's end
    mass: float  # the L¹ distance from u₀ to its limit there
    power: float  # α if u₀ nears the limit like |x|^−α


def _between_tails(x: FloatArray, u: FloatArray) -> Samples:
    """The part of a scan in which u₀ differs from its limits. Its error is the tails' mass."""
    x, u = _where_defined(x, u)
    variation = _running_variation(u)
    centre = x[variation.searchsorted(variation[-1] / 2)]

    left = _tail(x, u, centre, "-∞")
    right = _tail(x[::-1], u[::-1], centre, "+∞")
    kept = slice(left.points, len(x) - right.points)
    return Samples(x[kept], u[kept], left.mass + right.mass, min(left.power, right.power))


def _where_defined(x: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The scan without any undefined values at its far ends.

    A formula such as exp(x)/(1 + exp(x)) is undefined far out, long after it has settled.
    """
    defined = np.flatnonzero(np.isfinite(u))
    required = abs(x) < _CENTRAL if len(defined) else slice(None)
    _check_values(x[required], u[required])

    kept = slice(defined[0], defined[-1] + 1)
    x = x[kept]
    u = u[kept]
    _check_values(x, u)
    check_varies(u)
    return x, u


def _tail(x: FloatArray, u: FloatArray, centre: float, side: str) -> _Tail:
    """The tail on one side, from a scan that runs inwards from that side."""
    u_range = np.ptp(u)
    rounding = 8 * np.spacing(np.abs(u).max())
    from_limit = np.maximum.accumulate(np.abs(u - u[0]))

    def first_beyond(share: float) -> int:
        return int(from_limit.searchsorted(max(share * u_range, rounding)))

    start = first_beyond(_START_OF_TAIL)
    reach_of_scan = min(abs(x[0]), _FARTHEST_START)
    if abs(x[start]) > 0.5 * reach_of_scan:
        raise ValueError(f"has no limit as x tends to {side}. {_GIVE_ENDS}")

    # Two points of the tail give the power of the distance with which it falls.
    end = first_beyond(_END_OF_TAIL)
    far = abs(x[end] - centre)
    near = abs(x[first_beyond(_INSIDE_TAIL)] - centre)
    power = math.inf
    if 0 < near < far:
        power = math.log(_DECAY_ALONG_TAIL) / math.log(far / near)
    if power <= _LEAST_TAIL_INDEX or far > _FARTHEST_END:
        raise ValueError(
            f"nears its limit at {side} no faster than 1/|x|, so every L¹ error would be "
            "infinite. Use data that settles faster."
        )
    mass = _END_OF_TAIL * u_range * far / (power - 1)
    return _Tail(end - 1, mass, power)


def _check_values(x: FloatArray, u: FloatArray, extent: Extent = LINE) -> None:
    """Refuse values that are undefined or huge, and name the one that is nearest to x = 0."""
    is_sound = np.abs(u) < _UNBOUNDED
    if is_sound.all():
        return
    places = x[~is_sound]
    place = places[np.abs(places).argmin()]
    if np.isnan(u).any():
        raise ValueError(f"is undefined at x = {place:.4g}. Use min, max or a conditional there.")
    advice = "Use min or max to bound it there." if extent.ends else _GIVE_ENDS
    raise ValueError(f"is unbounded, and passes 1e100 at x = {place:.4g}. {advice}")


def is_constant(u: FloatArray) -> bool:
    """Whether these values are all the same, but for rounding."""
    return not np.ptp(u) > _LEAST_RANGE * np.abs(u).max()


def check_varies(u: FloatArray) -> None:
    """Refuse values that are all the same, but for rounding."""
    if is_constant(u):
        raise ValueError(
            f"is the constant {u[0]:.6g}, as far as can be found. That is its own solution, and "
            "has no jump for a particle to carry."
        )


def _check_variation(x: FloatArray, u: FloatArray) -> None:
    """Refuse a table that has missed part of u₀: every other point of it varies clearly less."""
    steps = np.abs(np.diff(u))
    every_other = np.r_[u[:-1:2], u[-1]]
    double_steps = np.abs(np.diff(every_other))
    if steps.sum() > _MOST_HIDDEN_VARIATION * double_steps.sum():
        place = round(x[steps.argmax()], 6) + 0  # Adding 0 turns -0 into 0.
        raise ValueError(
            f"is unbounded, or oscillates too fast to follow, near x = {place:.4g}. "
            "The method needs data of bounded variation."
        )


def _with_exact_jumps(x: FloatArray, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The table with each jump at one round x, and with no point inside a jump or a plateau."""
    rounding = 16 * np.spacing(np.abs(x[1:]))
    is_jump = np.diff(x) <= np.maximum(rounding, 4 * _FINEST)
    beside_jump = np.r_[is_jump, False] | np.r_[False, is_jump]
    x[beside_jump] = list(map(_round_place, x[beside_jump].tolist()))

    table = np.array([np.maximum.accumulate(x), u])
    table = table[:, _ends_of_runs(table[0])]
    table = table[:, _ends_of_runs(table[1])]
    return table[0], table[1]


def _round_place(x: float) -> float:
    """The place of a jump, to 13 decimals and 12 digits."""
    return float(f"{round(x, 13):.12g}")


def _ends_of_runs(values: FloatArray) -> Array:
    """Which values do not lie between two equal ones."""
    repeats = np.diff(values) == 0
    is_inside = repeats[:-1] & repeats[1:]
    return np.r_[True, ~is_inside, True]
