"""Many small sweeps of one cell, in this process and without a store.

This is the calibration's only use of the package's private code. A test checks that it gives the
same intervals as `sweep.errors` on a store.
"""

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from calibration_cases import Case
from experiments import experiment_of
from sweep._engines import get_engine
from sweep._spec.variant import default_batch_size
from sweep._store.dataset import SCALES


class Pool(NamedTuple):
    """A cell's batches by their size, and the reference's tables."""

    case: Case
    batches: dict[int, list[dict]]
    tables: dict


@lru_cache(maxsize=1)  # cells of one problem follow one another
def _tables(case):
    spec = case.spec()
    return experiment_of(spec | {"measure": spec["measure"] | {"control": False}}).tables


def pool_of(case, sweeps, engine="auto"):
    """Enough batches, of the default sizes, for `sweeps[runs]` disjoint sweeps of `runs` runs."""
    engine, tables = get_engine(engine), _tables(case._replace(N=2, steps=1))
    run, batches = experiment_of(case.spec(), tables).run, {}
    for runs, count in sweeps.items():
        found = batches.setdefault(size := default_batch_size(runs), [])
        for first in range(len(found) * size, count * runs, size):
            found.append(run(range(first, first + size), engine, lambda work: None))
    return Pool(case, batches, tables.to_arrays())


def estimates_of(pool, runs, number):
    """What `sweep.errors` gives for the pool's sweep of this number, which counts from 0."""
    from sweep._analysis.errors import cell_estimates, runs_to_agree
    from sweep._analysis.summary import GROUPS, Place, summarise

    case, count = pool.case, runs // (size := default_batch_size(runs))
    own = pool.batches[size][number * count : (number + 1) * count]
    arrays = {name: np.concatenate([batch[name] for batch in own]) for name in own[0]}
    done, groups = np.ones(count, bool), np.arange(count) % GROUPS
    summary = summarise(arrays, done, groups, case.N, pool.tables)
    scales = (abs(float(pool.tables.get(n, case.amplitude))) for n in ("u_scale", "u_variation"))
    enough = 1 if case.sigma2 else int(runs_to_agree(xr.Dataset(attrs=_attributes(case))))
    functions = tuple(case.spec()["measure"]["test_functions"].values())
    place = Place(case.N, case.sigma2**0.5, 1.0, *scales, not case.diffusion, enough, functions)
    of_u = {name: float(pool.tables[name]) for name in SCALES if name in pool.tables}
    return cell_estimates(summary, pool.tables, place) | of_u | {"runs": runs}


def errors_table(estimates):
    """A dataset like that of `sweep.errors`, along `sweep`, from each case's list of estimates."""
    parts = []
    for case, sweeps in estimates.items():
        names = [name for name, value in sweeps[0].items() if np.ndim(value) == 0]
        cell = {"N": [case.N], "h": [1 / case.steps], "sigma": [case.sigma2**0.5]}
        columns = {name: np.reshape([s[name] for s in sweeps], (-1, 1, 1, 1)) for name in names}
        parts.append(xr.Dataset({k: (("sweep", *cell), v) for k, v in columns.items()}, cell))
    table = xr.merge(parts, join="outer", compat="no_conflicts")
    table["runs"] = table.runs.fillna(0).astype(int)
    return table.assign_attrs(_attributes(case))


def _attributes(case):
    settings = {key: case.spec()[key] for key in ("model", "scheme")}
    if case.states == (0, 1) and not case.wave:
        settings["model"].pop("states", None)
    return {"spec": json.dumps(settings)}
