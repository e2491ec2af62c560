"""What a user should know of the equation that a sweep solves.

It is stated in words, so that they can check that they meant it. Remarks tell them if the flux's
name misleads, or if the paper's theorems do not cover the problem.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from sweep._model.flux.flux import Flux
from sweep._model.initial.law import InitialData
from sweep._model.problem import Problem
from sweep._remarks import Kind, Remark
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import FLUXES, Model, u_data
from sweep._spec.sections.scheme import Scheme
from sweep._spec.variant import Variant

# These named fluxes are written for a distribution function. For u, the name suggests this formula.
_USUAL_FORMULAS = {"burgers": "u^2/2", "cubic": "u^3"}
_SHORT_OPERATORS = {" ** ": "^", "**": "^", " * ": "*", " / ": "/"}
_MOST_LISTED = 4  # So many values of a setting are listed, so that a large study takes one line.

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


def equation(variants: Sequence[Variant]) -> str:
    """One line that states the equation of a sweep's variants, with each value of its terms."""
    models = [variant.model for variant in variants]
    terms = {"f(u)": [_formula(model.flux) for model in models]}

    spreading = "u_xx"
    if any(model.diffusion != "1" for model in models):
        spreading = "(d(u) u_x)_x"
        terms["d(u)"] = [_formula(model.diffusion) for model in models]

    for model in models:
        for name, value in model.parameters.items():
            terms.setdefault(name, []).append(f"{value:g}")

    terms["nu"] = []
    for variant in variants:
        for sigma in variant.grid.sigma:
            nu = sigma**2 / 2
            terms["nu"].append(f"{nu:g}")

    values = ", ".join(f"{name} = {_alternatives(texts)}" for name, texts in terms.items())
    return f"u_t + f(u)_x = nu {spreading}, with {values}"


def _formula(function: str | Data) -> str:
    """A flux or a diffusion as a short formula."""
    if isinstance(function, Data):
        return "a Python function"
    text = FLUXES.get(function, function)
    for operator, short in _SHORT_OPERATORS.items():
        text = text.replace(operator, short)
    return text


def _alternatives(values: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(values))
    text = " or ".join(distinct[:_MOST_LISTED])
    others = len(distinct) - _MOST_LISTED
    if others > 0:
        return f"{text} or {others} more"
    return text


def misleading_flux(model: Model) -> list[Remark]:
    """A remark if a problem for u has a named flux that is not what the name suggests there."""
    is_for_u = u_data(model) is not None or model.states != (0, 1)
    if not is_for_u or model.flux not in _USUAL_FORMULAS:
        return []
    name = str(model.flux)
    usual = _USUAL_FORMULAS[name]
    actual = _formula(name)
    is_default = name == Model.model_fields["flux"].default
    default = ", the default," if is_default else ""
    sentence = (
        f'model.flux = "{name}"{default} is {actual} and not {usual}, so this solves another '
        f'equation than its name suggests. For the usual one, write flux = "{usual}". '
        f'If you mean this one, flux = "{actual}" gives no warning.'
    )
    return [Remark(Kind.MISLEADING_FLUX, sentence)]


def failed_hypotheses(problem: Problem, scheme: Scheme) -> list[Remark]:
    """A remark for each hypothesis of the paper's theorems that fails."""
    if problem.is_signed or problem.diffusion:
        return []  # The paper proves nothing for these, and no order is claimed.
    sentences = [_rough_flux(problem.flux), _wide_law(problem.data, scheme)]
    return [Remark(Kind.HYPOTHESIS, sentence) for sentence in sentences if sentence]


def _rough_flux(flux: Flux) -> str | None:
    """A sentence on what is lost if λ is not Lipschitz."""
    coarse = _largest_change(flux, _COARSE_CELLS)
    fine = _largest_change(flux, _COARSE_CELLS * _REFINEMENT)
    speeds = flux.max_speed + abs(flux.speed)
    if fine <= _NEGLIGIBLE_CHANGE * speeds:
        return None
    if fine > _KEPT_BY_A_JUMP * coarse:
        return "The flux's derivative jumps, and the paper's theorems need a C1 flux."
    if fine * _REFINEMENT > _LIPSCHITZ_MARGIN * coarse:
        return (
            "The flux's derivative is not Lipschitz, so the paper proves only the strong "
            "order 1/2 in N as h tends to 0: no order in h, no weak order, and no chaos rate."
        )
    return None


def _largest_change(flux: Flux, cells: int) -> float:
    """The largest change of λ between neighbours on an even grid of this many cells."""
    levels = np.linspace(0, 1, cells + 1)
    changes = np.diff(flux.derivative(levels))
    return float(np.abs(changes).max())


def _wide_law(law: InitialData, scheme: Scheme) -> str | None:
    """A sentence on what is lost if the initial law's tails are too long for this start."""
    if law.tail_index < _LEAST_TAIL_INDEX[scheme.start]:
        return (
            f"The initial law has a tail like |x|^-{law.tail_index:.2g} and no second moment, so "
            "the initial error falls more slowly than N^-1/2 and the paper's orders do not apply."
        )
    if scheme.start == "optimal" and not law.compact:
        return (
            "The initial law is unbounded, so the optimal start's own error, which falls more "
            'slowly than 1/N, adds to the weak error. start = "iid" has none.'
        )
    return None
