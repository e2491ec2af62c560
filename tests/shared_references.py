"""A cache of reference solutions, which all the processes of one test session share.

Many tests sweep the same few problems, and solving one takes longer than such a small sweep. The
tests in `model/` are about solving, so they bypass the cache.
"""

import dataclasses
import functools
import hashlib
import os
import pickle

import cloudpickle
import numpy as np
from pydantic import BaseModel

from sweep._model.reference import solve

solve_afresh = solve._best_solution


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


def _solve_once(folder, problem, sigma, t):
    key = repr([_description(problem), float(sigma), float(t)])
    path = folder / hashlib.sha256(key.encode()).hexdigest()
    if path.exists():
        return pickle.loads(path.read_bytes())

    solution = solve_afresh(problem, sigma, t)
    # The rename keeps another process from reading half of the file.
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(cloudpickle.dumps(solution))
    draft.replace(path)
    return solution


def share_references(folder):
    """Make this process look in the folder before it solves, and leave its solutions there."""
    solve._best_solution = functools.partial(_solve_once, folder)


def bypass_shared_references(monkeypatch):
    monkeypatch.setattr(solve, "_best_solution", solve_afresh)
