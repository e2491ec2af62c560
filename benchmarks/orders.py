"""Every order that the paper proves, measured by the shipped workflows.

python benchmarks/orders.py [FOLDER]     (default paper; finished stores there are reused)
"""

import sys
import warnings

import sweep
from sweep._spec.workflows import shipped

ROWS = [  # workflow, error, along, t
    ("strong-N", "strong", "N", None),
    ("strong-h", "strong", "h", None),
    ("nonconvex-strong-N", "w1", "N", "sup"),
    ("nonconvex-h", "w1", "h", "sup"),
    ("weak-N-controlled", "weak_N", "N", None),
    ("weak-N", "weak", "N", None),
    ("weak-h", "weak", "h", None),
    ("nonconvex-weak-N", "weak", "N", None),
    ("nonconvex-h", "weak", "h", None),
    ("nonconvex-weak-N", "test", "N", None),
    ("nonconvex-h", "test", "h", None),
    ("nonconvex-strong-N", "l2", "N", None),
    ("nonconvex-h", "l2", "h", None),
    ("nonconvex-strong-N", "cdf", "N", None),
    ("nonconvex-h", "cdf", "h", None),
    ("chaos", "chaos", "N", None),
    ("chaos", "chaos_squared", "N", None),
    ("chaos", "drift_gap", "N", None),
    ("chaos", "drift_gap_squared", "N", None),
    ("nonconvex-strong-N", "w1", "N", 0),
    ("heavy-tails", "w1", "N", 0),
    ("remarks-strong-N", "strong", "N", None),
    ("remarks-weak-N", "weak", "N", None),
    ("remarks-h", "weak", "h", None),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", sweep.SweepWarning)
    folder, tables = sys.argv[1] if sys.argv[1:] else "paper", {}
    for name, error, along, t in ROWS:
        if name not in tables:
            ds = sweep.run(shipped(f"{name}.toml"), f"{folder}/{name}.zarr", progress=False)
            tables[name] = sweep.errors(ds)
        for _, r in sweep.rates(tables[name], error, along, t=t).to_dataframe().iterrows():
            order = f"{r.order:.2f} [{r.order_low:.2f}, {r.order_high:.2f}]"
            print(
                f"{name}, {error} along {along}, t {t}, σ² {r.sigma2:g}: {order} {r.note}",
                flush=True,
            )
