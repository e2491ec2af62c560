"""Judges the catalogue's intervals and orders against their truths. `coverage_study.py` runs it."""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import sweep
from calibration_signed import true_signed_errors
from calibration_sweeps import errors_table, estimates_of, pool_of
from calibration_truths import Truth, true_errors

SWEEPS = {3: 40, 5: 40, 10: 20, 40: 10, 200: 10}  # independent sweeps of a case, by their runs
_ENDS = "low", "high"
_ROUNDING = 1e-8  # relative; the truths take λ from differences, and are no more exact than this
_ESTIMATES = "binned", "error", "bias", "mean"  # an interval is around the first that exists
WITH_ORDERS = "strong", "w1", "l2", "cdf", "weak", "weak_N", "weak_h", "chaos"


def computed(function, *arguments):
    return function(*arguments)


def verdicts(estimate, low, high, truth):
    """Counts of the intervals that hold the truth, lie too low or too high, or say nothing.

    The truth's own 95% margin adds in quadrature to each side of an interval. If that margin is
    over half the intervals' width, a comparison would test only the truth, so none is judged.
    """
    given, margin = ~(np.isnan(low) | np.isnan(high)), 1.96 * truth.standard_error
    estimate, low, high = estimate[given], low[given], high[given]
    counts = {"not given": (~given).sum(), "not judged": 0, "held": 0, "low": 0, "high": 0}
    if not given.any() or not margin <= np.mean(high - low) / 2:
        return counts | {"not judged": given.sum()}
    sides = np.nan_to_num([estimate - low, high - estimate], nan=np.inf, posinf=np.inf).clip(0)
    down, up = margin**2 / (np.hypot(sides, margin) + sides + 1e-300) + _ROUNDING * abs(truth.value)
    above, below = truth.value > high + up, truth.value < low - down
    return counts | {"held": (~above & ~below).sum(), "low": above.sum(), "high": below.sum()}


def judged_errors(case, estimates, truths):
    for runs, (kind, truth) in itertools.product(estimates, truths.items()):
        low, high = (np.array([e[f"{kind}_{end}"] for e in estimates[runs]]) for end in _ENDS)
        name = next(n for end in _ESTIMATES if (n := f"{kind}_{end}") in estimates[runs][0])
        values = np.array([e[name] for e in estimates[runs]])
        for index in np.ndindex(truth.value.shape):  # a test function or an observable
            own = Truth(*(part[index] for part in truth))
            counts = verdicts(values[:, *index], low[:, *index], high[:, *index], own)
            yield {"case": f"{case} {list(index) or ''}", "kind": kind, "runs": runs} | counts


def neighbours(cases):
    """Pairs that differ in N alone or in h alone: the axis, the coarser, the finer, their ratio."""
    for coarse, fine in itertools.permutations(cases, 2):
        for along, field in ("N", "N"), ("h", "steps"):
            ratio = getattr(fine, field) / getattr(coarse, field)
            if ratio > 1 and coarse._replace(**{field: getattr(fine, field)}) == fine:
                yield along, coarse, fine, ratio


def judged_local_orders(estimates, truths):
    for along, coarse, fine, ratio in neighbours(estimates):
        for runs in estimates[fine]:
            table = errors_table({case: estimates[case][runs] for case in (coarse, fine)})
            for kind in (kind for kind in WITH_ORDERS if kind in truths[fine]):
                (a, a_error), (b, b_error) = truths[coarse][kind], truths[fine][kind]
                with np.errstate(all="ignore"):
                    parts = np.log(a / b), np.hypot(a_error / a, b_error / b)
                found = sweep.local_orders(table, kind, along).sel(N=fine.N, h=1 / fine.steps)
                low, high = (found[f"order_{end}"].values.ravel() for end in _ENDS)
                truth = Truth(*(parts / np.log(ratio)))
                counts = verdicts(found.order.values.ravel(), low, high, truth)
                name = f"{fine}: {kind} along {along}"
                yield {"case": name, "kind": "local_orders", "runs": runs} | counts


def coverage(cases, sweeps, effort=1.0, engine="auto", compute=computed):
    """The `verdicts` for each case, kind of interval and number of runs."""
    estimates, truths, rows = {}, {}, []
    for case in cases:
        pool = compute(pool_of, case, sweeps, engine)
        truths_of = true_signed_errors if case.wave else true_errors
        bin_ends = pool.tables["bin_end"][:-1] - case.origin
        truths[case] = compute(truths_of, case, bin_ends, effort)
        estimates[case] = {
            runs: [estimates_of(pool, runs, n) for n in range(count)]
            for runs, count in sweeps.items()
        }
        rows += judged_errors(case, estimates[case], truths[case])
    rows += judged_local_orders(estimates, truths)
    counts = pd.DataFrame(rows).set_index(["kind", "runs", "case"]).fillna(0).astype(int)
    return counts.assign(judged=counts.held + counts.low + counts.high)


def share_held(counts, by):
    sums = counts.groupby(by, sort=False).sum()
    return sums.held / sums.judged


def doubtful(counts, level):
    """The cases and kinds whose misses would be rarer than `level` if 90% of intervals held."""
    sums = counts.groupby(["kind", "case"]).sum()
    return sums[stats.binom.cdf(sums.held, sums.judged, 0.9) < level]


def orders(grids, engine="auto", compute=computed):
    """What `sweep.rates` says of each line, beside its true order."""
    rows = []
    for grid in grids:
        pools = [compute(pool_of, case, {grid.runs: 1}, engine) for case in grid.cases]
        table = errors_table({pool.case: [estimates_of(pool, grid.runs, 0)] for pool in pools})
        for kind, truth in grid.orders.items():
            with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
                fit = sweep.rates(table, kind, grid.along)
            found = {end: fit[f"order_{end}"].item() for end in _ENDS}
            found |= {name: fit[name].item() for name in ("order", "settled")}
            rows.append({"grid": str(grid), "kind": kind, "truth": truth} | found)
    lines = pd.DataFrame(rows).set_index(["grid", "kind"])
    holds = (lines.low <= lines.truth) & (lines.truth <= lines.high)
    narrow = lines.high - lines.low < 0.5
    return lines.assign(honest=holds | ~lines.settled, useful=lines.settled & narrow)
