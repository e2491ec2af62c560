"""A sweep's problem and its errors, in words, for the head of a report."""

from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

from sweep._analysis.results import is_signed, states
from sweep._present.tables import Record
from sweep._spec.reported import ERRORS
from sweep._spec.sections.model import FLUXES
from sweep._store.description import Description
from sweep._store.manifest import StoredSettings

_MAX_ATOMS = 12  # Only this many point masses are listed.

# An error that has no meaning here is described by its row in the table of errors.
_MEANINGS = {
    "strong": "E W₁(μᴺ, μ), the mean over runs of ∫|Fᴺ − F| dx. It is estimated by the paper's "
    "trapezoid rule Ψ, which leaves out the tails beyond the outer particles.",
    "w1": "The same mean, with each run's integral taken exactly and with those tails.",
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
# Signed particles have no law, so their errors are described in u.
_SIGNED_MEANINGS = {
    "strong": "E ∫|uᴺ − u| dx. For data that is not monotone, each run's integral is exact.",
    "w1": "The same number, as the paper's Ψ is not used here.",
    "weak": "∫|E uᴺ − u| dx, the bias that no number of runs removes. Noise inflates its estimate, "
    "and its interval allows for that.",
    "weak_N": "The distance from E uᴺ to that scheme, measured with a control variate.",
    "l2": "E ∫(uᴺ − u)² dx.",
    "cdf": "The largest over x of E |uᴺ(x) − u(x)|.",
    "test": "A function's integral against duᴺ − du, divided by the range of the initial u.",
}


class Definition(NamedTuple):
    """One entry of a list of terms."""

    term: str
    text: str


def shown_settings(ds: xr.Dataset) -> StoredSettings:
    """The dataset's settings. In a list of steps, the built-in one has its label, and not None."""
    settings = Description.of(ds).shared
    if not isinstance(settings.scheme.get("step"), list):
        return settings
    scheme = settings.scheme | {"step": ds["step"].values.tolist()}
    return StoredSettings(settings.table | {"scheme": scheme})


# The problem


def problem(ds: xr.Dataset) -> list[Definition]:
    """The equation, its data and the scheme."""
    settings = shown_settings(ds)
    model = settings.model
    flux_symbol = "f" if states(ds) else "Λ"

    definitions = [Definition("Equation", _equation(ds, settings))]
    definitions.append(Definition("Flux", f"{flux_symbol}(u) = {_formula(model['flux'])}"))
    if model.get("diffusion"):
        definitions.append(Definition("Diffusion", f"d(u) = {_formula(model['diffusion'])}"))
    if model.get("interval"):
        definitions.append(Definition("Walls", _walls(settings)))
    elif settings.labelled("states") or "states" in model:
        definitions.append(Definition("States", _states(settings)))
    if model.get("period"):
        start, end = model["period"]
        definitions.append(Definition("Period", f"x from {start:.12g} to {end:.12g}"))
    definitions.append(Definition("Initial data", _initial_data(settings)))
    definitions.append(Definition("Horizon", f"T = {settings.T:g}"))
    if model.get("parameters"):
        definitions.append(Definition("Parameters", "; ".join(_assignments(model["parameters"]))))
    if settings.scheme:
        definitions.append(Definition("Scheme", "; ".join(_assignments(settings.scheme))))
    return definitions


def _equation(ds: xr.Dataset, settings: StoredSettings) -> str:
    if states(ds):
        unknown = "u"
        transport = "∂ₜu + ∂ₓf(u)"
    else:
        unknown = "F"
        transport = "∂ₜF + ∂ₓΛ(F)"

    if settings.model.get("diffusion"):
        spreading = f"∂ₓ(d({unknown}) ∂ₓ{unknown})"
    else:
        spreading = f"∂ₓₓ{unknown}"

    if Description.of(ds).viscosity == "nu":
        equation = f"{transport} = ν {spreading}, where ν = σ²/2"
    else:
        equation = f"{transport} = (σ²/2) {spreading}"

    if 0 in ds.sigma:
        equation += ". For σ = 0, errors are measured against its entropy solution."
    return equation


def _states(settings: StoredSettings) -> str:
    if settings.labelled("states"):
        ends = f"[u_L, u_R] = {_value(settings.model['states'])}"
        factor = "|u_R − u_L|"
    else:
        left, right = settings.states
        ends = f"u goes from {left:g} to {right:g} as F goes from 0 to 1"
        factor = f"{abs(right - left):g}"
    return f"{ends}. The distances below are those of u, which are {factor} times those of F."


def _walls(settings: StoredSettings) -> str:
    left, right = settings.model["interval"]
    models = list(settings.labelled("states").values()) or [settings.model]
    wall_values = "; or at ".join(_wall_values(model.get("states")) for model in models)
    return f"at x = {left:.12g} and {right:.12g}, where u is fixed at {wall_values}"


def _wall_values(states: list[float] | None) -> str:
    if not states:
        return "the end values of the initial data"
    left, right = states
    return f"{left:.12g} and {right:.12g}"


def _initial_data(settings: StoredSettings) -> str:
    """The initial data in words, or each of a study's after its label."""
    by_label = settings.labelled("initial")
    if not by_label:
        return _initial(settings.model["initial"])
    return "; ".join(f"{label}: {_initial(model['initial'])}" for label, model in by_label.items())


def _initial(initial: str | Record) -> str:
    if isinstance(initial, str):
        return "the point mass at 0"
    if "law" in initial:
        parameters = dict(initial)
        name = parameters.pop("law")
        return f"SciPy's {name}, with {', '.join(_assignments(parameters))}"
    if "atoms" in initial:
        return f"point masses at {_first_atoms(initial['atoms'])}"
    if "cdf" in initial:
        return f"F(0, x) = {_formula(initial['cdf'])}"
    if isinstance(initial.get("u"), str):
        return f"u(0, x) = {_formula(initial['u'])}"
    if "u" in initial or "u_table" in initial:
        return "a table of u, which the store keeps"
    if "sample" in initial:
        return "a sample, which the store keeps"
    return "a table of F, which the store keeps"


def _first_atoms(atoms: list[float]) -> str:
    listed = [_value(atom) for atom in atoms[:_MAX_ATOMS]]
    if len(atoms) > _MAX_ATOMS:
        listed.append("…")
    return ", ".join(listed)


def _assignments(table: Record) -> Iterable[str]:
    for key, value in table.items():
        yield f"{key} = {_value(value)}"


def _value(value: object) -> str:
    """A stored setting in words. A list is a dimension, and a dict stands for a Python function."""
    if isinstance(value, list):
        return " or ".join(map(_value, value))
    if isinstance(value, dict):
        return str(value.get("name", "a Python function"))
    if isinstance(value, float):
        return f"{value:g}"
    if value is None:
        return "built-in"
    return str(value)


def _formula(setting: object) -> str:
    """A setting that may be a formula, written as mathematics. A named flux is spelt out."""
    if isinstance(setting, list):
        return " or ".join(map(_formula, setting))
    if not isinstance(setting, str):
        return _value(setting)
    formula = FLUXES.get(setting, setting)
    formula = formula.replace(" ** ", "^").replace("**", "^")
    return formula.replace(" * ", "·")


# The errors


def notation(ds: xr.Dataset) -> str:
    """The sentence that introduces the symbols of `meanings`."""
    of_law = "Their law is μᴺ, with distribution function Fᴺ, and the exact solution is μ, with F."
    if states(ds):
        of_law += " Distances are scaled to those of u."
    of_signed = "Each is a step up or down in a staircase uᴺ, and the exact solution is u."
    return _for_kind_of_data(ds, of_law, of_signed)


def meanings(ds: xr.Dataset) -> list[Definition]:
    """The label and the meaning of each error whose source is among the stored variables."""
    definitions = []
    for error in ERRORS.values():
        if error.source not in ds.data_vars:
            continue
        meaning = _MEANINGS.get(error.name, error.per_run)
        if error.name in _SIGNED_MEANINGS:
            meaning = _for_kind_of_data(ds, meaning, _SIGNED_MEANINGS[error.name])
        definitions.append(Definition(error.label, meaning))
    return definitions


def _for_kind_of_data(ds: xr.Dataset, of_law: str, of_signed: str) -> str:
    """The text for the dataset's kind of data, or both if its variants are of both kinds."""
    signed = is_signed(ds)
    if not signed.any():
        return of_law
    if signed.all():
        return of_signed
    return f"{of_law} Where the data rises and falls: {of_signed}"
