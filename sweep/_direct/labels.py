"""Finding a value along an axis, and a study's variant by its labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError
from sweep._spec import values
from sweep._spec.lists import Label

Keywords = dict[str, Any]


def noise_axes(sigma: Array) -> dict[str, Array]:
    """The labels of the axis of σ, under each name by which the noise can be given."""
    return {"sigma": sigma, "sigma2": sigma**2, "nu": sigma**2 / 2}


def listed(name: str, labels: Array) -> str:
    """The labels as a user would type them."""
    short = values.show_step if name == "h" else "{:.6g}".format
    return ", ".join(short(v) if isinstance(v, float) else str(v) for v in labels.tolist())


def _loosely(label: object) -> str:
    return re.sub(r"[\s\"']", "", str(label)).replace("**", "^").casefold()


def position(name: str, labels: Array, value: float | str) -> int:
    """Where a value is along an axis. Spaces and case do not matter, and six digits are enough."""
    if labels.dtype.kind in "iuf":
        try:
            gap = np.abs(labels - (number := values.number(value)))
        except ValueError as error:
            raise InputError(f"{name} = {value!r} {error}") from None
        if gap.min() <= (1e-5 * abs(number) if labels.dtype.kind == "f" else 0):
            return int(gap.argmin())
    else:
        for form in str, _loosely:
            if len(found := [n for n, v in enumerate(labels) if form(v) == form(value)]) == 1:
                return found[0]
    raise InputError(f"{name} = {value} is not among {listed(name, labels)}. Give one of those.")


def pick(
    variants: Sequence[Mapping[str, Label]], settings: Keywords, ignoring: Collection[str]
) -> int:
    """The place of the variant whose labels the settings give. It must be the only one."""
    left, dims = dict(enumerate(variants)), list(variants[0])
    for name in sorted(settings.keys() - dims):
        known = f"Choose by {', '.join(dims)}" if dims else "None of its settings is a list"
        raise InputError(f"The sweep has no dimension {name}. {known}.")
    for name in [*settings, *(dim for dim in dims if dim not in (*settings, *ignoring))]:
        found = np.array(list(dict.fromkeys(labels[name] for labels in left.values())))
        if name in settings:
            label = found[position(name, found, settings[name])]
            left = {i: labels for i, labels in left.items() if labels[name] == label}
        elif len(found) > 1:
            raise InputError(f"Choose one variant: give {name}, from {listed(name, found)}.")
    return next(iter(left))
