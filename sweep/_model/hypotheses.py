"""Which of the paper's theorems do not cover a problem."""

import numpy as np

from sweep._model.flux.flux import Flux
from sweep._model.problem import Problem
from sweep._remarks import Kind, Remark
from sweep._spec.sections.scheme import Scheme


def _largest_rise(flux: Flux, cells: int) -> float:
    """The largest change of λ between neighbours on an even grid of this many cells."""
    return float(np.abs(np.diff(flux.derivative(np.linspace(0, 1, cells + 1)))).max())


def failed_hypotheses(problem: Problem, scheme: Scheme) -> list[Remark]:
    """A remark for each hypothesis that fails.

    λ is judged on two grids, one 2⁷ times finer. Its largest change between neighbours shrinks
    by that factor if λ is Lipschitz, and hardly at all if λ jumps.
    """
    flux, law, notes = problem.flux, problem.data, []
    if problem.is_signed or problem.diffusion:  # the paper proves nothing, and no order is claimed
        return []
    coarse, fine = _largest_rise(flux, 2**10), _largest_rise(flux, 2**17)
    if fine > 1e-7 * (flux.max_speed + abs(flux.speed)):
        if fine > 0.45 * coarse:
            notes.append("The flux's derivative jumps, and the paper's theorems need a C1 flux.")
        elif fine * 2**7 > 1.3 * coarse:
            notes.append(
                "The flux's derivative is not Lipschitz, so the paper proves only the strong "
                "order 1/2 in N as h tends to 0: no order in h, no weak order, and no chaos rate."
            )
    if law.tail_index < (1.99 if scheme.start == "optimal" else 2.01):
        notes.append(
            f"The initial law has a tail like |x|^-{law.tail_index:.2g} and no second moment, so "
            "the initial error falls more slowly than N^-1/2 and the paper's orders do not apply."
        )
    elif scheme.start == "optimal" and not law.compact:
        notes.append(
            "The initial law is unbounded, so the optimal start's own error, which falls more "
            'slowly than 1/N, adds to the weak error. start = "iid" has none.'
        )
    return [Remark(Kind.HYPOTHESIS, note) for note in notes]
