"""The work and the time that each scheme needs to reach W1 = 10⁻³, in about five minutes.

Each scheme takes the largest step 2⁻ᵏ whose own error is under 0.7·10⁻³. N then doubles until the
mean W1 of 16 runs is under the goal, and is interpolated. The time is a run's, measuring included.

python benchmarks/work_precision.py [--short]     --short takes only Burgers' problem
"""

import itertools
import sys
import tempfile
import warnings

import numpy as np

import sweep
from sweep._execution.cluster.local import local_client

GOAL = 1e-3
PROBLEMS = {
    "Burgers": ({}, 0.2),
    "Buckley–Leverett": ({"flux": "buckley-leverett", "initial": {"law": "uniform"}}, 0.2),
    "Burgers, σ² = 0.002": ({}, 0.002),
    "abs(u − 0.4)": ({"flux": "abs(u - 0.4)"}, 0.2),
}


def needs(problem, sigma2, client):
    """N, the number of steps, and the seconds of one run."""
    own_error = lambda n: sweep.mean_field_error(problem, 1 / n, sigma2**0.5)  # noqa: E731
    steps = next(2**k for k in itertools.count(1) if own_error(2**k) < 0.7 * GOAL)
    with tempfile.TemporaryDirectory() as store:
        found = []
        while len(found) < 2 or found[-1][1] > GOAL:
            # Far from the goal, N can safely grow faster.
            N = found[-1][0] * (8 if found[-1][1] > 6 * GOAL else 2) if found else 16
            grid = {"N": N, "h": 1 / steps, "sigma2": sigma2}
            ds = sweep.run(
                problem | {"runs": 16, "batch_size": 4, "grid": grid}, store, client, progress=False
            )
            seconds = sweep.provenance(store).duration.sel(N=N).compute().median().item() / 4
            found.append((N, ds.w1.sel(N=N).mean().compute().item(), seconds))
    Ns, errors, times = np.log(found[:-3:-1]).T
    return (
        np.exp(np.interp(np.log(GOAL), errors, Ns)),
        steps,
        np.exp(np.interp(np.log(GOAL), errors, times)),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sweep.SweepWarning)
    print("| Problem | Scheme | N | 1/h | Particle-steps | Time, ms | Less work | Less time |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    with local_client(2) as workers:
        for name, (model, sigma2) in list(PROBLEMS.items())[: 1 if "--short" in sys.argv else None]:
            papers = None
            for splitting, noise in itertools.product(["euler", "strang"], ["iid", "lattice"]):
                scheme = {"splitting": splitting, "noise": noise}
                N, steps, seconds = needs({"model": model, "scheme": scheme}, sigma2, workers)
                papers = papers or (N * steps, seconds)
                print(
                    f"| {name} | {splitting}, {noise} | {float(f'{N:.2g}'):,.0f} | {steps} | "
                    f"{N * steps:.1e} | {1e3 * seconds:.3g} | "
                    f"{papers[0] / (N * steps):.3g} | {papers[1] / seconds:.3g} |"
                )
                sys.stdout.flush()
