"""The refusal of a sweep that does not fit a store, and the new store to suggest in its place."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweep._exceptions import InputError
from sweep._store.files.bucket import Bucket
from sweep._store.files.folder import StoreLike, locate

# The search must end even where no name can be used, as in a folder that cannot be read.
_MAX_NAMES_TRIED = 100


class Misfit(InputError):
    """The sweep is sound, but its runs cannot be mixed with those that the store holds."""


def _is_free(name: str) -> bool:
    try:
        files = locate(name)
    except (InputError, OSError):  # A file has that name, or it cannot be looked at.
        return False
    if isinstance(files, Bucket):
        return not files.names("")
    return not os.path.lexists(files.url)


def free_name(store: StoreLike) -> str:
    """A name beside this store that nothing has yet, such as `hump-2.zarr` for `hump.zarr`."""
    name = os.fspath(store).rstrip("/")
    if os.path.basename(name) in ("", ".", ".."):
        name = locate(store).url
    elif re.fullmatch(r"\w+://[^/]+", name):  # Beside a whole bucket there are only other buckets.
        name = name.partition("://")[2]

    stem = name.removesuffix(".zarr")
    stem = re.sub(r"(?<=[^/])-[2-9]$", "", stem)  # After `hump-2` comes `hump-3`.
    for number in range(2, _MAX_NAMES_TRIED):
        candidate = f"{stem}-{number}.zarr"
        if _is_free(candidate):
            return candidate
    return f"sweep-{uuid.uuid4().hex[:8]}.zarr"


@contextmanager
def suggesting_a_new_store(store: StoreLike, command: Callable[[str], str]) -> Iterator[None]:
    """End the message of a `Misfit` with a line to copy, which `command` makes from a free name."""
    try:
        yield
    except Misfit as error:
        advice = f"To leave that store as it is and use a new one:\n  {command(free_name(store))}"
        raise InputError(f"{error}\n{advice}") from None
