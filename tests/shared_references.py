"""A cache of reference solutions, which all the processes of one test session share.

Many tests sweep the same few problems, and solving one takes longer than such a small sweep. The
tests in `model/` are about solving, so they bypass the cache. Tests that are about bookkeeping can
ask for rough references, at which the solvers arrive ten times sooner.
"""

import dataclasses
import functools
import hashlib
import os
import pickle
from unittest.mock import patch

import cloudpickle
import numpy as np
from pydantic import BaseModel

from sweep._model.reference import fallback, grid, quantiles, solve

ROUGH_TOLERANCE = 0.01  # A solver meets this with its first estimate, which is good to about 1e-5.

solve_afresh = solve._best_solutions


def _description(value):
    """The settings and numbers in a problem, in a form that is equal for equal problems.

    Its functions are left out, because they are made from the model.
    """
    if isinstance(value, BaseModel):
        return [value.model_dump_json(), _description(value.__pydantic_private__)]
    if dataclasses.is_dataclass(value):
        return [_description(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        return {key: _description(item) for key, item in value.items()}
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if callable(value):
        return "a function"
    return value


def _solve_roughly(problem, sigma, times):
    with (
        patch.object(fallback, "_WORK", 2e6),
        patch.object(grid, "_TOLERANCE", ROUGH_TOLERANCE),
        patch.object(quantiles, "_TOLERANCE", ROUGH_TOLERANCE),
    ):
        return solve_afresh(problem, sigma, times)


def _solve_once(folder, rough_switch, problem, sigma, times):
    is_rough = rough_switch.exists()
    key = repr([_description(problem), float(sigma), [float(t) for t in times], is_rough])
    path = folder / hashlib.sha256(key.encode()).hexdigest()
    if path.exists():
        return pickle.loads(path.read_bytes())

    solver = _solve_roughly if is_rough else solve_afresh
    solutions = solver(problem, sigma, times)
    # The rename keeps another process from reading half of the file.
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(cloudpickle.dumps(solutions))
    draft.replace(path)
    return solutions


def share_references(folder, rough_switch):
    """Make this process look in the folder before it solves, and leave its solutions there.

    It solves roughly while the file `rough_switch` exists. A file is seen by the workers too.
    """
    solve._best_solutions = functools.partial(_solve_once, folder, rough_switch)


def bypass_shared_references(monkeypatch):
    monkeypatch.setattr(solve, "_best_solutions", solve_afresh)
