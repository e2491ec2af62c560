"""The values of one axis of a sweep: a list, a single value, or a geometric range."""

import math
from collections.abc import Callable, Mapping

from sweep._spec import values
from sweep._spec.sections.section import NO_VALUE, BadSetting, fold

MAX_AXIS = 1000


def geometric_range(given: Mapping[object, object], limit: int) -> list[float]:
    """The values `from` times the powers of `factor`, up or down, that do not pass `to`."""
    table = {fold(key): value for key, value in given.items()}
    if set(table) != {"from", "to", "factor"}:
        raise ValueError("must be a list, or a range like { from = 100, to = 6400, factor = 4 }.")
    first, last, factor = (values.number(table[key]) for key in ("from", "to", "factor"))
    if min(first, last) <= 0 <= max(first, last):
        raise ValueError("never ends: a geometric range cannot start at 0, reach it or cross it.")
    if not 1e-300 <= last / first <= 1e300:
        raise ValueError("spans more than the limit of 300 powers of ten. Bring its ends closer.")
    if factor <= 0 or factor == 1 or (factor < 1 and last / first > 1):
        raise ValueError(f"never ends with factor = {factor:g}. Use a factor above 1.")
    # Going down, a factor of 4 means the same as 1/4.
    factor = min(max(factor, 1 / factor), 1e308) ** (1 if last / first > 1 else -1)
    count = math.floor(math.log(last / first) / math.log(factor) + 1e-9) + 1
    if count > limit:
        raise ValueError(f"has {count:,} values, and the limit is {limit:,}. Use a larger factor.")
    return [first * factor**n for n in range(count)]


def axis(
    key: str, given: object, read: Callable[..., float], limit: int = MAX_AXIS
) -> tuple[float, ...]:
    """The sorted distinct values, each checked by `read`. A range of N is rounded."""
    value, result = NO_VALUE, set()
    try:
        if isinstance(given, Mapping):
            given = [round(v, 0) if key == "N" else v for v in geometric_range(given, limit)]
        for value in values.as_list(given, limit):
            result.add(read(value))
    except ValueError as error:
        raise BadSetting(key, value, str(error)) from None
    return tuple(sorted(result))
