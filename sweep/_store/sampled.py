"""A Python flux or diffusion in a study whose variants have different ranges of u.

Each variant keeps the function's samples over its own range. Samples over two ranges cannot be
compared, so only a sweep that has both ranges shows that they are of one function.
"""

from collections.abc import Collection, Sequence

from sweep._exceptions import InputError
from sweep._spec.lists import NO_FUNCTIONS, range_of
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._store.manifest import Manifest


def _samples(key: str, manifests: Sequence[Manifest]) -> set[tuple[str, str]]:
    """The range and the digest of each sampling of this function."""
    values = ((m.identity, m.identity["model"].get(key)) for m in manifests)
    return {(range_of(one), value["data"]) for one, value in values if isinstance(value, dict)}


def sampled_apart(*manifests: Manifest) -> list[str]:
    """The keys whose functions these variants have sampled over more than one range."""
    return [key for key in FUNCTIONS_OF_U if len(dict(_samples(key, manifests))) > 1]


def check_one_function(
    sweeps: Sequence[Sequence[Manifest]], dims: Collection[str], at: str
) -> None:
    """Raise InputError, beginning with `at`, unless each sweep has the earlier ones' functions."""
    for key in sampled_apart(*(manifest for sweep in sweeps for manifest in sweep)):
        if key in dims:
            raise InputError(f"{at}: a list of model.{key} {NO_FUNCTIONS}")
        known: dict[str, str] = {}
        for found in filter(None, (_samples(key, sweep) for sweep in sweeps)):
            if known and known.keys().isdisjoint(dict(found)):
                raise InputError(
                    f"{at}: model.{key} is a Python function, which can be compared with the "
                    "store's only over the same range of u. Run a sweep that also lists the "
                    "states or the initial data of one of the store's variants."
                )
            if any(known.setdefault(span, digest) != digest for span, digest in found):
                raise InputError(
                    f"{at}: model.{key} differs from the store's function. Give another store."
                )
