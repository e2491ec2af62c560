"""The fewest requests that ask a new store for all that an existing one was asked for.

A request is the part of a sweep that may change from one run to the next: its runs, its grid and
its target. A store's history has them as they were written, with their formulas, but does not say
which variants each was for. So they are checked against the batches that each cell was asked for.
"""

import json
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sweep._exceptions import InputError
from sweep._spec.sections.grid import Cell
from sweep._spec.variant import Variant, wanted_batches
from sweep._store.description import Description
from sweep._store.manifest import JsonObject
from sweep._store.reading import Contents
from sweep._store.study import open_study

Point = tuple[Any, ...]  # A point is a variant's labels, or a cell's N, h and sigma.
Box = list[list[Any]]  # A box has the values along each axis, and holds all their combinations.
Batches = dict[Cell, int]


@dataclass(frozen=True)
class _Request:
    keys: JsonObject  # `runs`, `grid` and perhaps `target`, as a store records them
    batches: Batches  # With a target, these are the batches that each cell starts with.

    def fits_in(self, batches: Batches) -> bool:
        """Whether the request asks no more of any cell than this."""
        return all(count <= batches.get(cell, 0) for cell, count in self.batches.items())


def repeating_requests(
    contents: Contents, history: list[JsonObject]
) -> list[tuple[JsonObject, Box]]:
    """Each request, with the labels of the variants of which it is made."""
    description = Description.of(contents.dataset)
    recorded = [entry["asked"] for entry in history if "grid" in entry["asked"]]
    without_target = _checked([keys for keys in recorded if "target" not in keys], description)
    has_target = any("target" in keys for keys in recorded)
    targets = _targets_by_variant(contents.url) if has_target else {}

    asked: dict[Point, Batches] = defaultdict(dict)
    for (*labels, N, h, sigma), count in contents.asked.items():
        asked[tuple(labels)][Cell(N, h, sigma)] = count

    variants_by_request = defaultdict(list)
    for variant, batches in asked.items():
        to_precision = _checked(targets.get(variant, []), description)
        for keys in _of_variant(batches, to_precision, without_target, description.batch_size):
            variants_by_request[json.dumps(keys, sort_keys=True)].append(variant)

    requests = []
    for text, variants in variants_by_request.items():
        requests += [(json.loads(text), box) for box in _boxes(variants)]
    return requests


def _checked(recorded: list[JsonObject], description: Description) -> list[_Request]:
    """The distinct requests, without any whose runs do not fit the store's batches.

    The history of a merged store has those of its sources, whose batches may have had another size.
    """
    size = description.batch_size
    requests = []
    for keys in recorded:
        table = {"runs": keys["runs"], "grid": keys["grid"], "batch_size": size}
        with suppress(InputError):
            variant = Variant.of(table | {"model": {"T": description.shared.T}})
            request = _Request(keys, wanted_batches(variant, size))
            if request not in requests:
                requests.append(request)
    return requests


def _targets_by_variant(url: str) -> dict[Point, list[JsonObject]]:
    """Each variant's requests to a precision. An export has none, and is repeated by its runs."""
    try:
        study = open_study(url)
    except InputError:
        return {}
    return {tuple(labels.values()): store.manifest.targets for labels, store in study.labelled()}


def _of_variant(
    asked: Batches, to_precision: list[_Request], recorded: list[_Request], batch_size: int
) -> list[JsonObject]:
    """The requests of one variant: those that were written, unless fewer grids do the same."""
    fitting = [request for request in recorded if request.fits_in(asked)]
    needed = list(to_precision)
    for request in fitting:
        others = [other for other in to_precision + fitting if other.batches != request.batches]
        if not any(request.fits_in(other.batches) for other in needed + others):
            needed.append(request)

    # A target decides how many batches its cells get, and decides the same in a new store.
    remaining = dict(asked)
    for request in needed:
        for cell, count in request.batches.items():
            if "target" in request.keys or count == asked.get(cell):
                remaining.pop(cell, None)
    as_written = [request.keys for request in needed] + _as_grids(remaining, batch_size)
    if to_precision:
        return as_written
    return min(as_written, _as_grids(asked, batch_size), key=len)


def _as_grids(batches: Batches, batch_size: int) -> list[JsonObject]:
    """Requests with no formulas, which ask exactly these batches of these cells."""
    cells_by_count = defaultdict(list)
    for cell, count in batches.items():
        cells_by_count[count].append(cell)

    requests = []
    for count, cells in sorted(cells_by_count.items()):
        for box in _boxes(cells):
            grid = dict(zip(Cell._fields, box, strict=True))
            requests.append({"runs": count * batch_size, "grid": grid})
    return requests


def _boxes(points: Collection[Point]) -> list[Box]:
    """Boxes that together hold exactly these points. If the points fill a box, it is the one."""
    if () in points:  # There is no axis left.
        return [[]]
    rests_by_first = defaultdict(set)
    for first, *rest in sorted(points):
        rests_by_first[first].add(tuple(rest))

    firsts_by_rests = defaultdict(list)
    for first, rests in rests_by_first.items():
        firsts_by_rests[frozenset(rests)].append(first)

    boxes = []
    for shared_rests, firsts in firsts_by_rests.items():
        boxes += [[firsts, *box] for box in _boxes(shared_rests)]
    return boxes
