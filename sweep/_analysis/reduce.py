"""The Dask graph that takes a dataset's finished batches to one result for each cell.

A cell's batches are read in slabs. One task summarises each slab, a tree of tasks merges the
summaries, and a last task turns the cell's summary into whatever the caller wants.
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from sweep._analysis.results import SCALES, cell_dims
from sweep._analysis.summary import GROUPS, Summary, Tables, summarise
from sweep._arrays import Array
from sweep._exceptions import DamagedStoreError
from sweep._spec.reported import ERRORS
from sweep._store import dataset
from sweep._store.description import Description
from sweep._time_axis import split_times, timed

T = TypeVar("T")
Index = tuple[int, ...]  # a cell's place along the study's dimensions, and then N, h and σ

_TABLES = ["weak_x", "weak_weight", "weak_level", "bin_end", "reference_error", *SCALES]
_FAN_IN = 8  # One task merges this many summaries.


def reduce_cells(
    ds: xr.Dataset, finish: Callable[[Index, list[Summary], list[Tables]], T]
) -> dict[Index, T]:
    """For each cell with a finished batch, `finish` of its index, summaries and tables.

    The last two have an entry for each time. The scales are among the tables of the last time.
    """
    graph = _Graph(ds)
    [done] = compute(ds.done.astype(bool).data)
    cells_with_runs = np.argwhere(done.any(axis=-1))

    tasks = {}
    for index in map(tuple, cells_with_runs.tolist()):
        summaries = graph.summaries(index, done[index])
        finish_cell = dask.delayed(partial(finish, index), "finish")
        tasks[index] = finish_cell(summaries, graph.tables(index))
    return dict(zip(tasks, compute(*tasks.values(), optimize=False), strict=True))


def compute(*lazy: object, optimize: bool = True) -> tuple[Any, ...]:
    """The values of these Dask collections, from the current client or else from threads."""
    # Left to choose, Dask imports `distributed` to look for a client, which takes half a second.
    scheduler = None
    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        scheduler = "threads"
    return dask.compute(*lazy, optimize_graph=optimize, scheduler=scheduler)


class _Graph:
    """The tasks that read a dataset, and that summarise its cells."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds
        self._cell_dims = cell_dims(ds)
        sources = [error.source for error in ERRORS.values() if error.source in ds]
        self._sources = self._over_time(dict.fromkeys(sources))

        # The dataset's own chunks are ignored, so that rounding does not depend on its origin.
        numbers_stored = sum(ds[name].size for name in {*self._sources, *sources})
        self._slab = dataset.slab(numbers_stored // ds.done.size)

        # A run's data depends on the cell and the slab, and the reference's on all but N and h.
        cell_axes = len(self._cell_dims)
        self._run_blocks = [self._blocks(name, cell_axes + 1) for name in self._sources]
        self._table_blocks = {}
        for name in self._over_time(_TABLES):
            self._table_blocks[name] = self._blocks(name, cell_axes - 2)
        self._table_tasks: dict[Index, Delayed] = {}

    def tables(self, index: Index) -> Delayed:
        """The task that gives a cell's tables. The cells of one variant and one σ share it."""
        key = (*index[:-3], index[-1])
        if key not in self._table_tasks:
            blocks = {name: blocks[key] for name, blocks in self._table_blocks.items()}
            self._table_tasks[key] = dask.delayed(_tables_by_time)(blocks, len(key))
        return self._table_tasks[key]

    def summaries(self, index: Index, done: Array) -> Delayed:
        """The task that gives the summary, at each time, of the cell's batches that are `done`."""
        N = int(self._ds.N.values[index[-3]])
        groups = (np.cumsum(done) - 1) % GROUPS
        slabs_with_runs = np.unique(np.flatnonzero(done) // self._slab)

        tasks = []
        for slab in slabs_with_runs:
            batches = slice(slab * self._slab, (slab + 1) * self._slab)
            blocks = [blocks[index][slab] for blocks in self._run_blocks]
            task = partial(_summarise, self._sources, len(index), done[batches], groups[batches], N)
            tasks.append(dask.delayed(task, "summarise")(self.tables(index), *blocks))

        return _merged(tasks)

    def _over_time(self, names: Iterable[str]) -> list[str]:
        """Those of the variables that the dataset has, each at all the times if it has that."""
        stored = []
        for name in names:
            if name not in self._ds:
                continue
            if timed(name) in self._ds:
                stored.append(timed(name))
            else:
                stored.append(name)
        return stored

    def _blocks(self, name: str, leading_axes: int) -> Array:
        """An array of the tasks that read a variable, which is cut only along its leading axes."""
        sizes = dict.fromkeys(self._cell_dims, 1)
        sizes["batch"] = self._slab
        sizes["run"] = self._slab * Description.of(self._ds).batch_size
        variable = self._ds[name].variable
        chunks = {dim: sizes.get(str(dim), -1) for dim in variable.dims}
        # The reads are fused as in any other use of the dataset. A scheduler may still hold those
        # tasks, and warns if it gets the same keys with other dependencies.
        tasks = variable.chunk(chunks).data.to_delayed(optimize_graph=True)
        return tasks.reshape(tasks.shape[:leading_axes])


def _without_leading(blocks: dict[str, Array], axes: int) -> dict[str, Array]:
    """The blocks without their first few axes, which have length 1."""
    corner = (0,) * axes
    return {name: block[corner] for name, block in blocks.items()}


def _tables_by_time(blocks: dict[str, Array], leading_axes: int) -> list[Tables]:
    return split_times(_without_leading(blocks, leading_axes), 0)


def _summarise(
    names: list[str],
    leading_axes: int,
    done: Array,
    groups: Array,
    N: int,
    tables: list[Tables],
    *blocks: Array,
) -> list[Summary]:
    """The summary at each time of one slab, which has a block for each of these names."""
    arrays = _without_leading(dict(zip(names, blocks, strict=True)), leading_axes)
    summaries = []
    for arrays_at_t, tables_at_t in zip(split_times(arrays, 1), tables, strict=True):
        summary = summarise(arrays_at_t, done, groups, N, tables_at_t)
        _refuse_nan(summary, N)
        summaries.append(summary)
    return summaries


def _refuse_nan(summary: Summary, N: int) -> None:
    for moments in summary.moments.values():
        if np.isnan(moments.mean).any():
            raise DamagedStoreError(
                f"A finished batch with N = {N} reads as NaN, so a chunk is missing. "
                "Run `sweep verify STORE --repair`."
            )


def _merged(tasks: list[Delayed]) -> Delayed:
    """The task at the root of a tree that merges the summaries of these tasks."""
    while len(tasks) > 1:
        parents = []
        for start in range(0, len(tasks), _FAN_IN):
            children = tasks[start : start + _FAN_IN]
            parents.append(dask.delayed(_merge)(*children))
        tasks = parents
    return tasks[0]


def _merge(*parts: list[Summary]) -> list[Summary]:
    return [reduce(Summary.__add__, at_one_time) for at_one_time in zip(*parts, strict=True)]
