"""A sweep's problem and its errors, in words, for the head of a report."""

import xarray as xr

from sweep._analysis.results import is_signed, states
from sweep._present.tables import Record
from sweep._spec.reported import ERRORS
from sweep._spec.sections.model import FLUXES
from sweep._store.dataset import settings_of
from sweep._store.metadata import LABELLED, viscosity_name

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
    if isinstance(law.get("u"), str):
        return f"u(0, x) = {_formula(law['u'])}"
    if "u" in law or "u_table" in law:
        return "a table of u, which the store keeps"
    return f"a {'sample' if 'sample' in law else 'table of F'}, which the store keeps"


def shown_settings(ds: xr.Dataset) -> Record:
    """The dataset's settings. In a list of steps, the built-in one has its label, and not None."""
    settings = settings_of(ds)
    if isinstance(settings["scheme"].get("step"), list):
        settings["scheme"]["step"] = ds["step"].values.tolist()
    return settings


def problem(ds: xr.Dataset) -> list[tuple[str, str]]:
    settings = shown_settings(ds)
    model, flux = settings["model"], _formula(settings["model"]["flux"])
    u, f = ("u", "f") if states(ds) else ("F", "Λ")
    nu, where = ("ν", ", where ν = σ²/2") if viscosity_name(ds) == "nu" else ("(σ²/2)", "")
    diffusion = model.get("diffusion")
    spreading = f"∂ₓ(d({u}) ∂ₓ{u})" if diffusion else f"∂ₓₓ{u}"
    equation = f"∂ₜ{u} + ∂ₓ{f}({u}) = {nu} {spreading}{where}"
    if 0 in ds.sigma:
        equation += ". For σ = 0, errors are measured against its entropy solution."
    found = [("Equation", equation), ("Flux", f"{f}(u) = {flux}")]
    if diffusion:
        found.append(("Diffusion", f"d(u) = {_formula(diffusion)}"))
    labelled = settings.get(LABELLED, {})
    scaled = "The distances below are those of u, which are {} times those of F."
    if "states" in labelled:
        ends = f"[u_L, u_R] = {_listed(model['states'])}"
        found.append(("States", f"{ends}. {scaled.format('|u_R − u_L|')}"))
    elif "states" in model:
        left, right = model["states"]
        ends = f"u goes from {left:g} to {right:g} as F goes from 0 to 1"
        found.append(("States", f"{ends}. {scaled.format(f'{abs(right - left):g}')}"))
    if period := model.get("period"):
        found.append(("Period", f"x from {period[0]:g} to {period[1]:g}"))
    named = {"Parameters": model.get("parameters"), "Scheme": settings["scheme"]}
    starts = [f"{k}: {_initial(own['initial'])}" for k, own in labelled.get("initial", {}).items()]
    initial = "; ".join(starts) or _initial(model["initial"])
    found += [("Initial data", initial), ("Horizon", f"T = {model['T']:g}")]
    return found + [
        (term, "; ".join(f"{key} = {_listed(value)}" for key, value in table.items()))
        for term, table in named.items()
        if table
    ]


def _fitting(ds: xr.Dataset, of_law: str, of_signed: str | None) -> str:
    """The text for the dataset's kind of data, or both if its variants are of both kinds."""
    if of_signed is None or not (signed := is_signed(ds)).any():
        return of_law
    return of_signed if signed.all() else f"{of_law} Where the data rises and falls: {of_signed}"


def notation(ds: xr.Dataset) -> str:
    """The sentence that introduces the symbols of `meanings`."""
    signed = "Each is a step up or down in a staircase uᴺ, and the exact solution is u."
    law = "Their law is μᴺ, with distribution function Fᴺ, and the exact solution is μ, with F."
    return _fitting(ds, f"{law} Distances are scaled to those of u." if states(ds) else law, signed)


def meanings(ds: xr.Dataset) -> list[tuple[str, str]]:
    """The label and the meaning of each error whose source is among the stored variables."""
    shown = (error for error in ERRORS.values() if error.source in ds.data_vars)
    return [
        (e.label, _fitting(ds, _MEANINGS.get(e.name, e.per_run), _SIGNED_MEANINGS.get(e.name)))
        for e in shown
    ]
