"""The equation that a sweep solves, in words, so that a user can check that they meant it."""

from collections.abc import Iterable, Sequence

from sweep._remarks import Kind, Remark
from sweep._spec.sections.data import Data
from sweep._spec.sections.model import FLUXES, Model, u_data
from sweep._spec.variant import Variant

# These named fluxes are written for a distribution function. For u, the name suggests this formula.
_USUAL_FORMULAS = {"burgers": "u^2/2", "cubic": "u^3"}
_MOST_LISTED = 4  # values of one setting, so that a large study still takes one line


def _formula(given: str | Data) -> str:
    if isinstance(given, Data):
        return "a Python function"
    text = FLUXES.get(given, given)
    return text.replace(" ** ", "^").replace("**", "^").replace(" * ", "*").replace(" / ", "/")


def _alternatives(values: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(values))
    text = " or ".join(distinct[:_MOST_LISTED])
    others = len(distinct) - _MOST_LISTED
    return f"{text} or {others} more" if others > 0 else text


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
    terms["nu"] = [f"{sigma**2 / 2:g}" for variant in variants for sigma in variant.grid.sigma]

    values = ", ".join(f"{name} = {_alternatives(texts)}" for name, texts in terms.items())
    return f"u_t + f(u)_x = nu {spreading}, with {values}"


def misleading_flux(model: Model) -> list[Remark]:
    """A remark if a problem for u has a named flux that is not what the name suggests there."""
    is_for_u = u_data(model) is not None or model.states != (0, 1)
    if not is_for_u or model.flux not in _USUAL_FORMULAS:
        return []
    name = str(model.flux)
    usual, actual = _USUAL_FORMULAS[name], _formula(name)
    default = ", the default," if name == Model.model_fields["flux"].default else ""
    sentence = (
        f'model.flux = "{name}"{default} is {actual} and not {usual}, so this solves another '
        f'equation than its name suggests. For the usual one, write flux = "{usual}". '
        f'If you mean this one, flux = "{actual}" gives no warning.'
    )
    return [Remark(Kind.MISLEADING_FLUX, sentence)]
