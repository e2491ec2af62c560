"""What a dataset of orders or of differences remembers of the errors that it was made from.

`sweep.table` needs this to give the same title and notes as the command. It is kept in the
dataset's encoding, which a selection keeps, and which is neither displayed nor saved.
"""

from dataclasses import dataclass, field

import xarray as xr

from sweep._remarks import Remark

_KEY = "origin"


@dataclass(frozen=True)
class Origin:
    errors: xr.Dataset
    t: float | str | None
    # A fitted order's note joins the sentences of these remarks.
    remarks_by_note: dict[str, list[Remark]] = field(default_factory=dict)


def with_origin(result: xr.Dataset, origin: Origin) -> xr.Dataset:
    result = result.copy()
    result.encoding = {**result.encoding, _KEY: origin}
    return result


def origin_of(result: xr.Dataset) -> Origin | None:
    """The dataset's origin, or None if it was lost, as it is when a dataset is saved."""
    return result.encoding.get(_KEY)
