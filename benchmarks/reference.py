"""The PDE solver, forced onto problems whose solutions are known in closed form."""

import time

import numpy as np

import sweep
from sweep._model.problem import Problem
from sweep._model.reference import quantiles
from sweep._spec.sections.model import Model


def burgers(sigma2):
    exact = sweep.reference({}, sigma2**0.5)
    return "burgers", "dirac", lambda x: exact.cdf(1, x)


def travelling_wave(sigma2):
    initial = {"cdf": f"(1 + exp(-4 * x / {sigma2})) ** -0.5"}
    return "cubic", initial, lambda x: np.exp(-np.logaddexp(0, -4 * (x + 1) / sigma2) / 2)


def errors(problem, sigma2):
    """The true L¹ error at t = 1, the solver's own estimate, and its seconds."""
    name, initial, exact = problem(sigma2)
    solved, began = Problem.of(Model(flux=name, initial=initial)), time.perf_counter()
    profile, estimate = quantiles.solve(solved, sigma2**0.5, 1.0)
    seconds = time.perf_counter() - began
    x = np.interp(np.arange(3 * len(profile.x)) / 3, range(len(profile.x)), profile.x)
    gap = profile.cdf(x) - exact(x + solved.shift(1.0))
    return np.trapezoid(np.abs(gap), x), estimate, seconds


if __name__ == "__main__":
    print("| Problem | σ² | L¹ error | Its estimate | Seconds |\n|---|--:|--:|--:|--:|")
    for problem in burgers, travelling_wave:
        for sigma2 in 1e-6, 0.002, 0.02, 0.2, 2, 20:
            true, estimate, seconds = errors(problem, sigma2)
            name = problem.__name__.replace("_", " ")
            print(f"| {name} | {sigma2:g} | {true:.1e} | {estimate:.1e} | {seconds:.1f} |")
