"""Nanoseconds per particle-step of each contender, taking turns on the same work.

python benchmarks/steps.py [--no-peers]
python benchmarks/steps.py --schemes     only the kinds of step, each beside its textbook loop
"""

import sys
import time
from statistics import geometric_mean

import numpy as np

import contenders
import sweep
from sweep._engines import get_engine
from sweep._kernel.particles import BLOCK, ParticleSystem
from sweep._model.numerics import CURRENT
from sweep._model.problem import Problem
from sweep._spec.schema import variants
from sweep._spec.variant import cells as cells_of
from sweep._splittings import SPLITTINGS

SIZES = (100, 3200, 100_000, 500_000, 5_000_000)
LARGER = (3200, 100_000, 500_000)
HUMP = {"flux": "u^2/2", "initial": {"u": "exp(-4*x^2)"}}
SINE = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "period": [-1, 1]}
WALLED = {"flux": "u^2/2", "initial": {"u": "-sin(pi*x)"}, "interval": [-1, 1]}
KINDS = {  # each with its settings, its ν and its textbook loop
    "iid": ({}, 0.1, contenders.textbook),
    "lattice": ({"scheme": {"noise": "lattice"}}, 0.1, contenders.textbook_lattice),
    "diffusion": ({"model": {"diffusion": "0.5 + u^2"}}, 0.1, contenders.textbook_diffusion),
    "signed": ({"model": HUMP}, 0.05, contenders.textbook_signed),
    "signed, periodic": ({"model": SINE}, 0.01 / np.pi, None),
    "signed, between walls": ({"model": WALLED}, 0.05, None),
}


def prepare(N, makers, work=2_000_000):
    """Each contender's job, from the same positions at t = 1/2, and its particle-steps."""
    runs = max(1, BLOCK // N)
    steps = max(1, work // (runs * N))
    start = sweep.simulate({"model": {"T": 0.5}}, N, 0.125, contenders.SIGMA, range(runs))
    return {(N, name): (make(start, steps), start.size * steps) for name, make in makers.items()}


def timings(jobs, rounds, clock=time.perf_counter):
    """Medians. An untimed round comes first, for compiling."""
    ns = {key: [] for key in jobs}
    for _ in range(rounds + 1):
        for key, (job, work) in jobs.items():
            began, own = clock(), job()
            ns[key].append((own if isinstance(own, float) else clock() - began) / work)
    return {key: 1e9 * np.median(values[1:]) for key, values in ns.items()}


def stepping(N, settings, nu, engine, steps):
    """A job that takes a block of runs through these steps from t = 1/2, and its particle-steps."""
    [variant] = variants(sweep.Spec(runs=1, grid={"N": N, "h": 1 / 256, "nu": nu}, **settings))
    system = ParticleSystem(
        Problem.of(variant.model, CURRENT), variant.scheme, cells_of(variant)[0], 0
    )
    keys, move = next(system.blocks(range(BLOCK))), SPLITTINGS["euler"].move(128)
    [start] = system.evolve(keys, [128], get_engine("numba"), lambda work: None)
    stepper = system.stepper(get_engine(engine))

    def go():
        x, began = start.copy(), time.thread_time()
        stepper.take(x, keys, move, range(128, 128 + steps))
        return time.thread_time() - began

    return go, start.size * steps


def kinds_table():
    """Each kind of step on both engines, beside a textbook loop in NumPy."""
    print("| Step | N | Numba | NumPy | Textbook | Numba / iid | Textbook / Numba |")
    print(f"|---|{'--:|' * 6}")
    for N in SIZES[:3]:
        jobs = {}
        for kind, (settings, nu, textbook) in KINDS.items():
            jobs[kind, "numba"] = stepping(N, settings, nu, "numba", 64)
            jobs[kind, "numpy"] = stepping(N, settings, nu, "numpy", 16)
            if textbook:
                [jobs[kind, "textbook"]] = prepare(N, {kind: textbook}, 1_000_000).values()
        ns = timings(jobs, rounds=5, clock=time.thread_time)
        for kind in KINDS:
            ours, theirs = ns[kind, "numba"], ns.get((kind, "textbook"))
            loop, gain = (f"{theirs:.0f}", f"{theirs / ours:.1f}") if theirs else ("", "")
            print(
                f"| {kind} | {N:,} | {ours:.1f} | {ns[kind, 'numpy']:.1f} | {loop} | "
                f"{ours / ns['iid', 'numba']:.2f} | {gain} |"
            )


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
    print()
    kinds_table()


if __name__ == "__main__":
    if "--schemes" in sys.argv:
        kinds_table()
    else:
        main("--no-peers" not in sys.argv)
