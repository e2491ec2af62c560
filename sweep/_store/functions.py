"""How a store recognises a user's Python functions, although it holds no code.

A flux, a diffusion or a u₀ is known by its samples. Two machines may round these differently, so
samples that agree to rounding count as the same function.

A step or an observable is known by the results that it gave in the stored runs.
"""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweep._arrays import Array
from sweep._exceptions import InputError, SweepWarning
from sweep._spec.lists import NO_FUNCTIONS, entry, range_of, replaced
from sweep._spec.sections.data import Data
from sweep._spec.sections.functions import UserFunction
from sweep._spec.sections.grid import Cell
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._spec.variant import Variant
from sweep._store.manifest import Index, Manifest
from sweep._store.misfit import Misfit
from sweep._store.spec import read_data
from sweep._store.store import Store, readable, reference_blob
from sweep._time_axis import timed

# On two machines, one function's samples and the results of its runs may differ by these shares.
_SAMPLE_ROUNDING = 64 * np.finfo(float).eps
_RESULT_ROUNDING = 1e-9

# Between its own points, a table of u₀ may be off by this share of the range of u.
_INTERPOLATION_ERROR = 1e-7

# A merge compares the runs of at most this many batches in each cell.
_BATCHES_COMPARED = 16

Runs = Mapping[int, Mapping[str, Array]]  # results by the run's number, and then by the variable
_Path = tuple[str, ...]  # the keys that lead to a setting


# Samples that differ only by rounding


def agree_to_rounding(stored: Data, other: Data) -> bool:
    """Whether two samplings of a flux differ only as one function's do on two machines.

    A node is rounded, which moves the value by the slope times as much, and so is the value.
    """
    if stored.values.shape != other.values.shape:
        return False
    u, flux = stored.values
    slope = np.gradient(flux, u)
    scale_of_values = np.abs(flux).max() + np.abs(slope)
    scales = np.array([np.ones_like(u), scale_of_values])
    gaps = np.abs(other.values - stored.values)
    return bool((gaps <= _SAMPLE_ROUNDING * scales).all())


def _initial_data_agrees(stored: Data, other: Data) -> bool:
    """Whether two tables of u₀ differ only as one function's do on two machines.

    Rounding can add a few points to a table. At those the other table's interpolation error shows.
    """
    stored_x, stored_u = stored.values
    other_x, other_u = other.values
    points = np.r_[stored_x, other_x]
    gaps = np.abs(np.interp(points, stored_x, stored_u) - np.interp(points, other_x, other_u))

    in_both = np.isin(points, np.intersect1d(stored_x, other_x))
    rounding = _SAMPLE_ROUNDING * np.abs(stored_u).max()
    interpolation = np.where(in_both, 0, _INTERPOLATION_ERROR * np.ptp(stored_u))
    return bool((gaps <= rounding + interpolation).all())


def _is_same_table(stored: Data, other: Data) -> bool:
    """Whether an older store holds this table of u, with its rounded ends left as written."""
    return stored.digest == other.digest_as_written


# At these places in the settings, one input may leave different numbers. Each has its comparison.
_AGREEMENTS: dict[_Path, Callable[[Data, Data], bool]] = {
    ("model", "flux"): agree_to_rounding,
    ("model", "diffusion"): agree_to_rounding,
    ("model", "initial", "u"): _initial_data_agrees,
    ("model", "initial", "u_table"): _is_same_table,
}


def _samples_in(store: Store, path: _Path) -> Data | None:
    """The samples at this place in the store's settings. None if it has none, or lost them."""
    value = entry(store.manifest.identity, *path)
    if not isinstance(value, dict):
        return None
    with readable(store.files):
        return read_data(store, value["data"])


def _stored_like(samples: Data, path: _Path, stores: Iterable[Store]) -> Data:
    """The stores' samples that agree with these to rounding, or else these themselves."""
    # Many variants have the same value here, and each value needs reading only once.
    holders = {}
    for store in stores:
        value = entry(store.manifest.identity, *path)
        holders[str(value)] = store
    if str(samples.as_json()) in holders:
        return samples

    agree = _AGREEMENTS[path]
    for store in holders.values():
        stored = _samples_in(store, path)
        if stored and agree(stored, samples):
            return stored
    return samples


def with_stored_samples(variant: Variant, *stores: Store) -> Variant:
    """The variant with a store's samples of the model's functions, where its own agree."""
    keys = (*FUNCTIONS_OF_U, "initial")
    update = {key: getattr(variant.model, key) for key in keys}
    for path in _AGREEMENTS:
        path_in_model = path[1:]
        samples = entry(update, *path_in_model)
        if isinstance(samples, Data):
            update = replaced(update, path_in_model, _stored_like(samples, path, stores))
    model = variant.model.model_copy(update=update)
    return variant.model_copy(update={"model": model})


def with_samples_of(known: list[Store], source: Store) -> Manifest:
    """The source's manifest, naming the known stores' samples of a function where its own agree."""
    identity = source.manifest.identity
    for path in _AGREEMENTS:
        if samples := _samples_in(source, path):
            stored = _stored_like(samples, path, known)
            identity = replaced(identity, path, stored.as_json())
    return source.manifest.model_copy(update={"identity": identity})


# Samples over different ranges of u
#
# Each variant of a study keeps a function's samples over its own range. Samples over two ranges
# cannot be compared, so only a sweep that has both ranges shows that they are of one function.


class _Sampling(NamedTuple):
    """One set of samples of a Python flux or diffusion."""

    u_range: str  # the label of the setting that fixes the range of u
    digest: str


def _samplings(key: str, manifests: Sequence[Manifest]) -> set[_Sampling]:
    """The variants' samplings of the function under this key of [model]."""
    samplings = set()
    for manifest in manifests:
        for digest in manifest.settings.digests_under(key):
            samplings.add(_Sampling(range_of(manifest.identity), digest))
    return samplings


def sampled_apart(*manifests: Manifest) -> list[str]:
    """The keys whose functions these variants have sampled over more than one range."""
    keys = []
    for key in FUNCTIONS_OF_U:
        u_ranges = {sampling.u_range for sampling in _samplings(key, manifests)}
        if len(u_ranges) > 1:
            keys.append(key)
    return keys


def check_one_function(
    sweeps: Sequence[Sequence[Manifest]], dims: Collection[str], opening: str
) -> None:
    """Raise Misfit unless each sweep shows that it has the flux and diffusion of those before it.

    A sweep is given as the manifests of its variants. The message begins with `opening`.
    """
    every_manifest = [manifest for sweep in sweeps for manifest in sweep]
    for key in sampled_apart(*every_manifest):
        if key in dims:
            raise Misfit(f"{opening}: a list of model.{key} {NO_FUNCTIONS}")

        digest_by_range: dict[str, str] = {}
        for sweep in sweeps:
            samplings = _samplings(key, sweep)
            shares_a_range = any(u_range in digest_by_range for u_range, _ in samplings)
            if samplings and digest_by_range and not shares_a_range:
                raise Misfit(
                    f"{opening}: model.{key} is a Python function, which can be compared with the "
                    "store's only over the same range of u. Run a sweep that also lists the "
                    "states or the initial data of one of the store's variants."
                )
            for u_range, digest in samplings:
                if digest_by_range.setdefault(u_range, digest) != digest:
                    raise Misfit(
                        f"{opening}: model.{key} differs from the store's function. "
                        "Give another store."
                    )


# The results of a user's step and observables


def function_results(store: Store, place: Index, batches: Sequence[int]) -> Runs:
    """W1 and the observables of each run in these batches. Damaged batches are left out."""
    telling = ["w1", timed("w1"), "observed", timed("observed")]
    names = [name for name in telling if name in store.manifest.variables]
    chunks = {name: store.read_chunks(name, place, batches) for name in names}

    size = store.manifest.batch_size
    runs = {}
    for position, batch in enumerate(batches):
        arrays = {}
        for name in names:
            chunk = chunks[name][position]
            if chunk is not None:
                arrays[name] = chunk
        if len(arrays) < len(names):
            continue
        for row in range(size):
            runs[batch * size + row] = {name: array[row] for name, array in arrays.items()}
    return runs


def differing_function(
    store: Store, cell: Cell, stored: Runs, other: Runs, step: UserFunction | None = None
) -> str | None:
    """The key of a function whose results differ by more than rounding in the runs of both.

    A step is called by the name of `step`, or else by the name that it has in the store.
    """
    shared_runs = sorted(stored.keys() & other.keys())
    if not shared_runs:
        return None
    settings = store.manifest.settings

    # W1 moves with the reference, which a merge or a repair may have taken from another machine.
    reference = store.read_blob(reference_blob(cell.sigma)) or {}
    reference_error = np.max(reference.get(timed("reference_error"), 0.0))

    for name in stored[shared_runs[0]]:
        stored_values = np.array([stored[run][name] for run in shared_runs])
        other_values = np.array([other[run][name] for run in shared_runs])
        rounding = _RESULT_ROUNDING * np.abs(stored_values).max(axis=0)
        excess = np.abs(stored_values - other_values) - rounding
        if name.startswith("observed"):
            for column, observable in enumerate(settings.observables):
                if (excess[..., column] > 0).any():
                    return f"measure.observables[{observable!r}]"
        elif settings.step_name is not None and (excess > reference_error).any():
            step_name = step.name if step else settings.step_name
            return f"scheme.step {step_name!r}"
    return None


def _first_results(store: Store) -> dict[Cell, Runs]:
    """The results of the first complete batches of each cell that has any."""
    results = {}
    with readable(store.files):
        complete = store.complete(store.present("done"))
        for cell, index in store.manifest.indices().items():
            batches = np.flatnonzero(complete[index])[:_BATCHES_COMPARED]
            if runs := function_results(store, index, batches.tolist()):
                results[cell] = runs
    return results


def check_same_functions(stores: Sequence[Store], remedy: str) -> None:
    """Refuse to merge stores whose shared runs differ, and warn of one that shares none."""
    earlier: dict[Cell, Runs] = {}  # for each cell, the runs of the first store that has any
    for store in stores:
        if not store.manifest.settings.has_user_functions:
            continue
        results = _first_results(store)

        shares_a_run = False
        for cell, runs in results.items():
            earlier_runs = earlier.get(cell, {})
            if runs.keys().isdisjoint(earlier_runs):
                continue
            shares_a_run = True
            if key := differing_function(store, cell, earlier_runs, runs):
                raise InputError(
                    f"{store.files.url} does not fit the other stores: {key} behaves differently "
                    f"in their runs at {cell}. {remedy}"
                )

        if earlier and results and not shares_a_run:
            warnings.warn(
                f"{store.files.url} shares no run with the other stores, so nothing shows that the "
                "same Python functions made them. Call sweep.run on the result to check that.",
                SweepWarning,
                stacklevel=2,
            )
        earlier = results | earlier
