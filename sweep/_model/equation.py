"""Remarks on the equation that a sweep solves.

They tell the user if the flux's name misleads, or if the paper's theorems do not cover the problem.
"""

import numpy as np

from sweep._model.flux.flux import Flux
from sweep._model.initial.law import InitialData
from sweep._model.problem import Problem
from sweep._remarks import Kind, Remark
from sweep._spec.sections.model import Model, u_data
from sweep._spec.sections.scheme import Scheme
from sweep._spec.summary import short_formula

# These named fluxes are written for a distribution function. For u, the name suggests this formula.
_USUAL_FORMULAS = {"burgers": "u^2/2", "cubic": "u^3"}

# λ is judged on two grids. From the coarse to the fine one, its largest change between neighbours
# shrinks by the whole refinement if λ is Lipschitz, and hardly at all if λ jumps.
_COARSE_CELLS = 2**10
_REFINEMENT = 2**7
_NEGLIGIBLE_CHANGE = 1e-7  # A change below this share of the speeds is not judged.
_KEPT_BY_A_JUMP = 0.45  # λ jumps if its largest change keeps more than this share.
_LIPSCHITZ_MARGIN = 1.3  # A Lipschitz λ may have a slope this much steeper on the fine grid.

# A law needs a tail index of about 2 for the paper's orders. The index is only an estimate, so a
# tail like |x|^-2 must fall clearly on one side: it passes for the optimal start alone.
_LEAST_TAIL_INDEX = {"optimal": 1.99, "iid": 2.01}


def misleading_flux(model: Model) -> list[Remark]:
    """A remark if a problem for u has a named flux that is not what the name suggests there."""
    is_for_u = u_data(model) is not None or model.states != (0, 1)
    if not is_for_u or model.flux not in _USUAL_FORMULAS:
        return []
    name = str(model.flux)
    usual = _USUAL_FORMULAS[name]
    actual = short_formula(name)
    is_default = name == Model.model_fields["flux"].default
    default = ", the default," if is_default else ""
    fact = (
        f'model.flux = "{name}"{default} is {actual} and not {usual}, so this solves another '
        "equation than its name suggests."
    )
    advice = (
        f'For the usual one, write flux = "{usual}". '
        f'If you mean this one, flux = "{actual}" gives no warning.'
    )
    return [Remark(Kind.MISLEADING_FLUX, fact, advice)]


def failed_hypotheses(problem: Problem, scheme: Scheme) -> list[Remark]:
    """A remark for each hypothesis of the paper's theorems that fails."""
    if problem.is_signed or problem.diffusion or problem.domain.is_bounded:
        return []  # The paper proves nothing for these, and no order is claimed.
    remarks = [_rough_flux(problem.flux), _wide_law(problem.data, scheme)]
    return [remark for remark in remarks if remark is not None]


def _rough_flux(flux: Flux) -> Remark | None:
    """A remark on what is lost if λ is not Lipschitz."""
    coarse = _largest_change(flux, _COARSE_CELLS)
    fine = _largest_change(flux, _COARSE_CELLS * _REFINEMENT)
    speeds = flux.max_speed + abs(flux.speed)
    if fine <= _NEGLIGIBLE_CHANGE * speeds:
        return None
    if fine > _KEPT_BY_A_JUMP * coarse:
        return Remark(
            Kind.HYPOTHESIS, "The flux's derivative jumps, and the paper's theorems need a C1 flux."
        )
    if fine * _REFINEMENT > _LIPSCHITZ_MARGIN * coarse:
        return Remark(
            Kind.HYPOTHESIS,
            "The flux's derivative is not Lipschitz, so the paper proves only the strong "
            "order 1/2 in N as h tends to 0: no order in h, no weak order, and no chaos rate.",
        )
    return None


def _largest_change(flux: Flux, cells: int) -> float:
    """The largest change of λ between neighbours on an even grid of this many cells."""
    levels = np.linspace(0, 1, cells + 1)
    changes = np.diff(flux.derivative(levels))
    return float(np.abs(changes).max())


def _wide_law(law: InitialData, scheme: Scheme) -> Remark | None:
    """A remark on what is lost if the initial law's tails are too long for this start."""
    if law.tail_index < _LEAST_TAIL_INDEX[scheme.start]:
        return Remark(
            Kind.HYPOTHESIS,
            f"The initial law has a tail like |x|^-{law.tail_index:.2g} and no second moment, so "
            "the initial error falls more slowly than N^-1/2 and the paper's orders do not apply.",
        )
    if scheme.start == "optimal" and not law.compact:
        return Remark(
            Kind.SLOW_START,
            "The initial law is unbounded, so the optimal start's own error, which falls more "
            'slowly than 1/N, adds to the weak error. start = "iid" has none.',
        )
    return None
