"""Which times a solver reaches in one pass from 0."""

from collections.abc import Sequence


def in_passes(times: Sequence[float], largest_ratio: float) -> list[list[float]]:
    """These increasing times in groups, of which none spans more than this ratio.

    A pass has the mesh and the steps that suit its last time. A far earlier time would get only a
    few of those cells and steps, so it goes into another pass.
    """
    passes: list[list[float]] = []
    for t in reversed(times):
        if passes and t * largest_ratio >= passes[0][-1]:
            passes[0].insert(0, t)
        else:
            passes.insert(0, [t])
    return passes
