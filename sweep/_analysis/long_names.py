"""The long name of each variable that the analysis returns."""

from sweep._spec.reported import ERRORS, ReportedError
from sweep._store.long_names import REFERENCE_TABLES, at_each_time
from sweep._time_axis import supremum

OF_PROFILE = {
    "mean": "mean of u over the runs",
    "low": "mean of u, lower 95% limit",
    "high": "mean of u, upper 95% limit",
    "exact": "exact u",
}


def _with_limits(name: str, text: str) -> dict[str, str]:
    """The long names of a variable and of the two ends of its interval."""
    return {
        name: text,
        f"{name}_low": f"{text}, lower 95% limit",
        f"{name}_high": f"{text}, upper 95% limit",
    }


def _of_error(error: ReportedError) -> dict[str, str]:
    label = error.label
    names = {
        error.variable: label,
        error.precision: f"{label}, precision",
        error.low: f"{label}, lower 95% limit",
        error.high: f"{label}, upper 95% limit",
    }
    if error.has_interval:
        names[error.binned] = f"{label}, estimated from the bins"
        names[error.noise] = f"{label} that noise alone would give"
        names[error.unseen] = f"{label} that the bins cannot see"
        names[error.runs_needed] = f"runs needed to resolve the {label}"
    return names


def of_errors() -> dict[str, str]:
    """The long names of all the variables that `errors` may give."""
    names = {
        "runs": "number of finished runs",
        "weak_widened": "1 if a failed check widened the weak error's interval",
    }
    names |= REFERENCE_TABLES
    for error in ERRORS.values():
        names |= _of_error(error)
    largest = {supremum(name): f"{text}, at the worst time" for name, text in names.items()}
    return names | at_each_time(names) | largest


def _parameter(along: str) -> str:
    return "N along the path" if along == "path" else along


def of_rates(error: str, along: str) -> dict[str, str]:
    """The long names of the variables of `rates`."""
    order = f"order in {_parameter(along)} of the {ERRORS[error].label}"
    return _with_limits("order", order) | {
        "settled": "whether the grid shows the asymptotic order",
        "points": "number of points fitted",
        "floor": "floor that the fit allowed for",
        "note": "remarks on the fit",
        "proved": "order that the paper proves",
    }


def of_local_orders(error: str, along: str) -> dict[str, str]:
    """The long names of the variables of `local_orders`."""
    label = ERRORS[error].label
    names = _with_limits("order", f"local order in {_parameter(along)} of the {label}")
    names |= _with_limits("error", label)
    return names | {"note": "remarks on the local order"}


def of_comparison(error: str) -> dict[str, str]:
    """The long names of the variables of `compare`."""
    label = ERRORS[error].label
    return _with_limits("difference", f"{label} less the baseline's") | {
        "ratio": f"{label} over the baseline's",
        "runs": "number of runs that both variants have",
        "verdict": "what the difference's interval shows",
    }
