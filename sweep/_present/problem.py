"""A sweep's problem and its errors, in words, for the head of a report."""

from collections.abc import Collection

from sweep._present.tables import Record
from sweep._spec.reported import ERRORS
from sweep._spec.sections.model import FLUXES

# An error that has no meaning here is described by its row in the table of errors.
_MEANINGS = {
    "strong": "E W₁(μᴺ, μ), the mean over runs of ∫|Fᴺ − F| dx. It is estimated by the paper's "
    "trapezoid rule Ψ, which leaves out the tails beyond the outer particles.",
    "w1": "The same mean, with each run's integral taken exactly and over the whole line.",
    "weak": "W₁(E μᴺ, μ) = ∫|E Fᴺ − F| dx, the bias that no number of runs removes. Noise inflates "
    "its estimate, and its interval allows for that.",
    "weak_h": "The weak error of the same scheme with infinitely many particles.",
    "weak_N": "W₁ between E μᴺ and that scheme, measured with a control variate.",
    "l2": "E ∫(Fᴺ − F)² dx.",
    "cdf": "The largest over x of E |Fᴺ(x) − F(x)|.",
    "test": "The mean of a function over the particles, less its mean under μ.",
    "observed": "The mean over runs of the user's own functions of the particles.",
    "chaos": "E supₜ |Xⁱ − Xⁱᴺ|, between a particle and its twin that is driven by the exact F.",
    "chaos_squared": "The mean square of that distance.",
    "drift_gap": "The same distance between particles driven by the two drifts.",
    "drift_gap_squared": "The mean square of that distance.",
}


def _listed(value: object) -> str:
    if isinstance(value, list):
        return " or ".join(map(_listed, value))
    if isinstance(value, dict):
        return str(value.get("name", "a Python function"))
    return "built-in" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _formula(text: object) -> str:
    if not isinstance(text, str):
        return " or ".join(map(_formula, text)) if isinstance(text, list) else _listed(text)
    return FLUXES.get(text, text).replace(" ** ", "^").replace("**", "^").replace(" * ", "·")


def _initial(law: str | Record) -> str:
    if isinstance(law, str):
        return "the point mass at 0"
    if "law" in law:
        numbers = ", ".join(f"{k} = {_listed(v)}" for k, v in law.items() if k != "law")
        return f"SciPy's {law['law']}, with {numbers}"
    if "atoms" in law:
        atoms = ", ".join(map(_listed, law["atoms"][:12]))
        return f"point masses at {atoms}" + (", …" if len(law["atoms"]) > 12 else "")
    if "cdf" in law:
        return f"F(0, x) = {_formula(law['cdf'])}"
    return f"a {'sample' if 'sample' in law else 'table of F'}, which the store keeps"


def problem(settings: Record) -> list[tuple[str, str]]:
    model, flux = settings["model"], _formula(settings["model"]["flux"])
    found = [("Equation", "∂ₜF + ∂ₓΛ(F) = (σ²/2) ∂ₓₓF"), ("Flux", f"Λ(u) = {flux}")]
    if states := model.get("states"):
        left, right = states
        found = [
            ("Equation", "∂ₜu + ∂ₓf(u) = ν ∂ₓₓu, where ν = σ²/2"),
            ("Flux", f"f(u) = {flux}"),
            ("States", f"u goes from {left:g} to {right:g} as F goes from 0 to 1. The distances "
             f"below are those of u, which are {abs(right - left):g} times those of F."),
        ]  # fmt: skip
    named = {"Parameters": model.get("parameters"), "Scheme": settings["scheme"]}
    found += [("Initial law", _initial(model["initial"])), ("Horizon", f"T = {model['T']:g}")]
    return found + [
        (term, "; ".join(f"{key} = {_listed(value)}" for key, value in table.items()))
        for term, table in named.items()
        if table
    ]


def meanings(variables: Collection[object]) -> list[tuple[str, str]]:
    """The label and the meaning of each error whose source is among these stored variables."""
    shown = (error for error in ERRORS.values() if error.source in variables)
    return [(error.label, _MEANINGS.get(error.name, error.per_run)) for error in shown]
