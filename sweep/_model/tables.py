"""The reference for one σ as named arrays: computed once, stored, and read back by workers."""

from collections.abc import Mapping

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._model.flux import make_flux
from sweep._model.initial import make_initial
from sweep._model.profile import Cdf, Profile
from sweep._model.yardstick import Yardstick, bin_edges, weak_weights
from sweep._spec.schema import Spec


def public_tables(spec: Spec) -> dict[str, tuple[str, ...]]:
    """Those that the dataset shows, with their dimensions after sigma."""
    return {"weak_x": ("k",), "weak_weight": ("k",), "bin_end": ("bin",), "reference_error": ()}


def reference_tables(spec: Spec, sigma: float) -> dict[str, Array]:
    from sweep._model.reference import solve  # SciPy is needed here, but not on workers

    flux, law = make_flux(spec.model.flux), make_initial(spec.model.initial)
    tables = _packed("start", law.profile)
    t, K = spec.model.T, spec.measure.K
    solution = solve(flux, law, sigma, t)
    shift = law.origin + flux.speed * t
    Q = _polished_quantiles(solution.profile, solution.cdf, np.arange(1, 2 * K) / (2 * K))
    edges = bin_edges(solution.profile)
    return (
        tables
        | _packed("profile", solution.profile)
        | {
            "shift": np.array(shift),
            "thresholds": Q[::2],
            "edges": edges,
            "weak_x": Q[::2] + shift,
            "weak_weight": weak_weights(Q),
            "bin_end": np.r_[edges + shift, np.inf],
            "reference_error": np.array(solution.error),
        }
    )


def _polished_quantiles(table: Profile, cdf: Cdf, u: FloatArray) -> FloatArray:
    """The table's quantiles after a Newton step on the function that it approximates."""
    x, j = table.quantile(u), table.F.searchsorted(u)
    run = (table.x[j] - table.x[j - 1]) / (table.F[j] - table.F[j - 1])
    return np.maximum.accumulate(np.clip(x + (u - cdf(x)) * run, table.x[j - 1], table.x[j]))


def _packed(name: str, profile: Profile) -> dict[str, Array]:
    return {name: np.array([profile.x, profile.F]), f"{name}_beyond": np.array(profile.beyond)}


def profile_in(tables: Mapping[str, Array], name: str) -> Profile:
    x, F = tables[name]
    return Profile(x, F, tuple(tables[f"{name}_beyond"]))


def yardstick_in(tables: Mapping[str, Array]) -> Yardstick:
    profile = profile_in(tables, "profile")
    return Yardstick(float(tables["shift"]), profile, tables["thresholds"], tables["edges"])
