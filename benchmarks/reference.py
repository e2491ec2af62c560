"""The references' accuracy and cost.

python benchmarks/reference.py [accuracy] [times]     (default: both)

`accuracy` forces the PDE solvers onto problems whose solutions are known in closed form. `times`
compares the cost of a store's reference at eight times with that at one.
"""

import sys
import time

import numpy as np
from scipy.special import log_ndtr, softmax

import sweep
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._model.reference import grid, quantiles
from sweep._model.tables import reference_tables
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import Model

SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}, "T": 2}
STEFAN = {"flux": "0", "diffusion": "u > 0.5", "initial": {"u": "abs(x) < 3"}}

# A model and its σ² for each method.
TIMED = {
    "Cole–Hopf, one atom": ({}, 0.2),
    "Cole–Hopf, the sine": (SINE, 0.04),
    "Cole–Hopf, the hump": (HUMP, 0.04),
    "Quantiles, cubic flux": ({"flux": "cubic"}, 0.2),
    "Quantiles, Buckley–Leverett": ({"flux": "u^2 / (u^2 + (1 - u)^2 / 2)"}, 0.02),
    "Moving mesh, cubic flux and the sine": (SINE | {"flux": "u^3/3"}, 0.04),
    "Fallback, Stefan's problem": (STEFAN, 0.2),
    "Hopf's formula, cubic flux": ({"flux": "cubic"}, 0),
    "Front tracking, the sine": (SINE, 0),
}


def burgers(sigma2):
    exact = sweep.reference({}, sigma2**0.5)
    return "burgers", "dirac", lambda x: exact.cdf(1, x)


def travelling_wave(sigma2):
    initial = {"cdf": f"(1 + exp(-4 * x / {sigma2})) ** -0.5"}
    return "cubic", initial, lambda x: np.exp(-np.logaddexp(0, -4 * (x + 1) / sigma2) / 2)


def n_wave(sigma2):
    def u(x, s=2):
        return x / s * np.exp(-np.logaddexp(0, np.log(s) / 2 + (x * x / s - 1) / (2 * sigma2)))

    return "u^2/2", {"u": f"x / (1 + exp((x^2 - 1) / {2 * sigma2}))"}, u


def top_hat(sigma2):
    def u(x):
        """Cole and Hopf's integral, taken left of the hat, under it and right of it."""
        s = sigma2**0.5
        high, low = log_ndtr((2 - x) / s), log_ndtr(-x / s)
        under = np.where(x > 1, high, log_ndtr(x / s))
        outside = np.where(x > 1, low, log_ndtr((x - 2) / s))
        under += np.log1p(-np.exp(outside - under)) - (x + 0.5) / sigma2
        return softmax([log_ndtr((-1 - x) / s), under, log_ndtr((x - 1) / s) - 2 / sigma2], 0)[1]

    return "u^2/2", {"u": "abs(x) < 1"}, u


def sine(sigma2):
    def u(x):
        """Cole and Hopf's integral by the trapezoidal rule, which is exact to rounding here."""
        reach = 1 + 9 * sigma2**0.5
        offsets = np.linspace(-reach, reach, int(4 * reach / min(sigma2, 0.1) ** 0.5) + 64)
        y = np.pi * (x[:, None] + offsets)
        weights = softmax(-(offsets**2 / 2 + np.cos(y) / np.pi) / sigma2, axis=1)
        return -np.sum(weights * np.sin(y), axis=1)

    return "u^2/2", {"u": "-sin(pi*x)"}, u


def errors(problem, sigma2):
    """The true L¹ error at t = 1, the solver's own estimate, and its seconds."""
    name, initial, exact = problem(sigma2)
    period = {"period": [-1, 1]} if problem is sine else {}
    solved, began = (
        Problem.of(Model(flux=name, initial=initial, **period), CURRENT),
        time.perf_counter(),
    )
    solver = grid if solved.is_signed else quantiles
    [(profile, estimate)] = solver.solve(solved, sigma2**0.5, [1.0])
    seconds = time.perf_counter() - began
    if solved.is_signed:  # this solver starts from the data's table
        estimate = solved.amplitude * (estimate + solved.data.error)
    x = np.interp(np.arange(3 * len(profile.x)) / 3, range(len(profile.x)), profile.x)
    gap = solved.to_u(profile.cdf(x)) - exact(x + solved.shift(1.0))
    return np.trapezoid(np.abs(gap), x), estimate, seconds


def seconds_for_tables(problem, sigma2, count):
    """The CPU seconds that a store's reference takes at so many evenly spaced times."""
    measure = Measure(times=[problem.T * k / count for k in range(1, count + 1)])
    began = time.process_time()
    reference_tables(problem, measure, sigma2**0.5)
    return time.process_time() - began


def print_times():
    print("| Method | One time (s) | Eight times (s) | Ratio |\n|---|--:|--:|--:|")
    seconds_for_tables(Problem.of(Model(flux="cubic"), CURRENT), 0, 1)  # This imports the solvers.
    for name, (model, sigma2) in TIMED.items():
        problem = Problem.of(Model(**model), CURRENT)
        one = seconds_for_tables(problem, sigma2, 1)
        eight = seconds_for_tables(problem, sigma2, 8)
        print(f"| {name} | {one:.2f} | {eight:.2f} | {eight / one:.1f} |", flush=True)


def print_accuracy():
    print("| Problem | σ² | L¹ error | Its estimate | Seconds |\n|---|--:|--:|--:|--:|")
    monotone, signed = (1e-6, 0.002, 0.02, 0.2, 2, 20), (0.0002, 0.002, 0.02, 0.2, 2)
    for problem in burgers, travelling_wave, sine, n_wave, top_hat:
        for sigma2 in monotone if problem in (burgers, travelling_wave) else signed:
            true, estimate, seconds = errors(problem, sigma2)
            name = problem.__name__.replace("_", " ")
            print(f"| {name} | {sigma2:g} | {true:.1e} | {estimate:.1e} | {seconds:.1f} |")


if __name__ == "__main__":
    tables = {"accuracy": print_accuracy, "times": print_times}
    for table in sys.argv[1:] or tables:
        tables[table]()
        print()
