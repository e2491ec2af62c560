"""Nanoseconds per particle-step of each contender, taking turns on the same work.

python benchmarks/steps.py [--no-peers]
"""

import sys
import time
from statistics import geometric_mean

import numpy as np

import contenders
import sweep
from sweep._engines import get_engine
from sweep._kernel.particles import BLOCK, ParticleSystem
from sweep._model.problem import Problem
from sweep._spec.schema import variants
from sweep._spec.variant import cells as cells_of

SIZES = (100, 3200, 100_000, 500_000, 5_000_000)
LARGER = (3200, 100_000, 500_000)
MODELS = {  # each with its ν
    "monotone": ({}, 0.1),
    "hump": ({"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}, 0.05),
    "sine": ({"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}, 0.01 / np.pi),
}
DIFFUSION = {"diffusion": "0.5 + u^2"}


def prepare(N, makers):
    """Each contender's job, from the same positions at t = 1/2, and its particle-steps."""
    runs = max(1, BLOCK // N)
    steps = max(1, 2_000_000 // (runs * N))
    start = sweep.simulate({"model": {"T": 0.5}}, N, 0.125, contenders.SIGMA, range(runs))
    return {(N, name): (make(start, steps), start.size * steps) for name, make in makers.items()}


def timings(jobs, rounds):
    """Medians. An untimed round comes first, for compiling."""
    ns = {key: [] for key in jobs}
    for _ in range(rounds + 1):
        for key, (job, work) in jobs.items():
            began, own = time.perf_counter(), job()
            ns[key].append((own if isinstance(own, float) else time.perf_counter() - began) / work)
    return {key: 1e9 * np.median(values[1:]) for key, values in ns.items()}


def whole_runs(N, model, nu, engine):
    """A job that takes one block of runs from 0 to T, and its particle-steps."""
    [variant] = variants(sweep.Spec(runs=1, model=model, grid={"N": N, "h": 1 / 256, "nu": nu}))
    system = ParticleSystem(Problem.of(variant.model), variant.scheme, cells_of(variant)[0], 0)
    keys = next(system.blocks(range(BLOCK)))

    def go():
        states = system.evolve(keys, [1, system.steps], get_engine(engine), lambda work: None)
        next(states)  # the start is not timed
        began = time.perf_counter()
        next(states)
        return time.perf_counter() - began

    return go, len(keys) * N * (system.steps - 1)


def signed_table(engine, rounds):
    """The step of particles with two signs, and its ratio to the monotone step."""
    sizes = SIZES[:3]
    jobs = {(N, name): whole_runs(N, *MODELS[name], engine) for N in sizes for name in MODELS}
    ns = timings(jobs, rounds)
    print(f"\n| N, {engine} | {' | '.join(MODELS)} |\n|{'--:|' * (len(MODELS) + 1)}")
    for N in sizes:
        row = (f"{ns[N, name]:.1f} ({ns[N, name] / ns[N, 'monotone']:.2f}×)" for name in MODELS)
        print(f"| {N:,} | {' | '.join(row)} |")


def diffusion_table(engine, rounds):
    """The step with a diffusion, and its ratio to the same model's step with a constant σ."""
    print(f"\n| N, {engine}, diffusion | {' | '.join(MODELS)} |\n|{'--:|' * (len(MODELS) + 1)}")
    for N in SIZES[:3]:
        row = []
        for model, nu in MODELS.values():
            both = {"constant": model, "varying": model | DIFFUSION}
            ns = timings({key: whole_runs(N, one, nu, engine) for key, one in both.items()}, rounds)
            row.append(f"{ns['varying']:.1f} ({ns['varying'] / ns['constant']:.2f}×)")
        print(f"| {N:,} | {' | '.join(row)} |")


def main(peers):
    makers = contenders.OURS | contenders.BASELINES | (contenders.PEERS if peers else {})
    ns = timings({key: job for N in SIZES for key, job in prepare(N, makers).items()}, rounds=7)
    print(f"| N | {' | '.join(makers)} | Numba / bare sort |\n|{'--:|' * (len(makers) + 2)}")
    for N in SIZES:
        cells = " | ".join(f"{ns[N, name]:.1f}" for name in makers)
        print(f"| {N:,} | {cells} | {ns[N, 'Numba'] / ns[N, 'bare sort']:.2f} |")
    for name in contenders.OURS:
        gain = {N: ns[N, "textbook"] / ns[N, name] for N in SIZES}
        larger = geometric_mean(gain[N] for N in LARGER)
        growth = ns[SIZES[-1], name] / ns[SIZES[-2], name]
        print(
            f"{name}: {larger:.1f} times the textbook over {LARGER}, {gain[100]:.1f} at N = 100;"
            f" the largest N costs {growth:.2f} times the one before"
        )
    for table in signed_table, diffusion_table:
        table("numba", rounds=7)
        table("numpy", rounds=1)


if __name__ == "__main__":
    main("--no-peers" not in sys.argv)
