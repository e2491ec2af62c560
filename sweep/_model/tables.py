"""The reference for one σ as named arrays: computed once, stored, and read back by workers."""

import warnings
from collections.abc import Mapping

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import InputError, SweepWarning
from sweep._model.flux import make_flux
from sweep._model.initial import make_initial
from sweep._model.profile import Cdf, Profile
from sweep._model.yardstick import Yardstick, bin_edges, weak_weights
from sweep._spec.expression import Expression
from sweep._spec.schema import Spec, all_times


def _shown(spec: Spec) -> dict[str, tuple[str, ...]]:
    dims = {"weak_x": ("k",), "weak_weight": ("k",), "bin_end": ("bin",), "reference_error": ()}
    return dims | ({"test_exact": ("function",)} if spec.measure.test_functions else {})


def public_tables(spec: Spec) -> dict[str, tuple[str, ...]]:
    """Those that the dataset shows, with their dimensions after sigma."""
    timed = {f"{name}_t": ("t", *dims) for name, dims in _shown(spec).items()}
    return _shown(spec) | (timed if spec.measure.times else {})


def reference_tables(spec: Spec, sigma: float) -> dict[str, Array]:
    from sweep._model import reference  # SciPy is needed here, but not on workers

    flux, law, K = make_flux(spec.model.flux), make_initial(spec.model.initial), spec.measure.K
    tables, by_time = _packed("start", law.profile), []
    for n, t in enumerate(all_times(spec)):
        solution, shift = reference.solve(flux, law, sigma, t), law.origin + flux.speed * t
        Q = _polished_quantiles(solution.profile, solution.cdf, np.arange(1, 2 * K) / (2 * K))
        edges = bin_edges(solution.profile)
        tables |= _packed(f"profile{n}", solution.profile)
        by_time.append(
            {
                "shift": np.array(shift),
                "thresholds": Q[::2],
                "edges": edges,
                "weak_x": Q[::2] + shift,
                "weak_weight": weak_weights(Q),
                "bin_end": np.r_[edges + shift, np.inf],
                "reference_error": np.array(solution.error),
                "test_exact": _expectations(spec, solution.profile, shift),
            }
        )
    tables |= {f"{name}_t": np.array([at[name] for at in by_time]) for name in by_time[0]}
    tables |= {name: by_time[-1][name] for name in _shown(spec)}
    if spec.measure.chaos:
        from sweep._model import pde

        tables |= pde.path(flux, law.profile, sigma, spec.model.T)
    return tables


def _polished_quantiles(table: Profile, cdf: Cdf, u: FloatArray) -> FloatArray:
    """The table's quantiles after a Newton step on the function that it approximates."""
    x, j = table.quantile(u), table.F.searchsorted(u)
    run = (table.x[j] - table.x[j - 1]) / (table.F[j] - table.F[j - 1])
    return np.maximum.accumulate(np.clip(x + (u - cdf(x)) * run, table.x[j - 1], table.x[j]))


def _expectations(spec: Spec, profile: Profile, shift: float) -> FloatArray:
    """Of each test function, by Gauss's two-point rule on every piece of the table."""
    mass = np.diff(profile.F)
    held = mass > 0
    mass, level = mass[held], profile.F[1:][held]
    middle, width = (profile.x[1:] + profile.x[:-1])[held] / 2, np.diff(profile.x)[held]
    x, result = shift + middle + np.array([[-1], [1]]) * width / np.sqrt(12), []
    for name, text in spec.measure.test_functions.items():
        values = Expression.parse(text, "x")(x)
        if not np.isfinite(values).all():
            raise InputError(
                f"measure.test_functions: {name!r} is not finite at "
                f"x = {x[~np.isfinite(values)][0]:.4g}, where particles can be."
            )
        size = np.abs(values).sum(axis=0) * mass
        far, light = size[abs(level - 0.5) > 0.5 - 1e-9], size[mass < 1e-3]
        if width.any() and max(far[:-1].sum(), light.max(initial=0)) > 0.02 * size.sum() > 0:
            message = (
                f"The mean of the test function {name!r} rests on a far tail or a single point. "
                "It may not exist, so do not trust its bias."
            )
            warnings.warn(message, SweepWarning, stacklevel=1)
        result.append(np.sum(values * mass) / 2)
    return np.array(result)


def _packed(name: str, profile: Profile) -> dict[str, Array]:
    return {name: np.array([profile.x, profile.F]), f"{name}_beyond": np.array(profile.beyond)}


def profile_in(tables: Mapping[str, Array], name: str) -> Profile:
    x, F = tables[name]
    return Profile(x, F, tuple(tables[f"{name}_beyond"]))


def yardsticks_in(spec: Spec, tables: Mapping[str, Array]) -> list[Yardstick]:
    """One for each of `all_times`."""
    functions = [Expression.parse(text, "x") for text in spec.measure.test_functions.values()]
    return [
        Yardstick(
            float(shift),
            profile_in(tables, f"profile{n}"),
            np.maximum.accumulate(tables["thresholds_t"][n]),  # sorted, even after rounding
            tables["edges_t"][n],
            list(zip(functions, tables["test_exact_t"][n], strict=True)),
        )
        for n, shift in enumerate(tables["shift_t"])
    ]
