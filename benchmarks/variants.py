"""A study of 50 combinations against one plain sweep with 50 times the batches."""

import tempfile
import time

import sweep

GRID = {"N": [2000, 8000], "h": "1/200", "sigma2": 0.2}
SPEEDS = [n / 10 for n in range(1, 26)]
PLAIN = {"runs": 50 * 200, "batch_size": 20, "grid": GRID, "model": {"flux": "u^2"}}
STUDY = PLAIN | {
    "runs": 200,
    "model": {"flux": "a * u^2", "parameters": {"a": SPEEDS}},
    "scheme": {"drift": ["average", "pointwise"]},
}


def seconds(spec):
    with tempfile.TemporaryDirectory() as store:
        began = time.perf_counter()
        sweep.errors(sweep.run(spec, store, progress=False))
        return time.perf_counter() - began


if __name__ == "__main__":
    seconds(PLAIN | {"runs": 20})  # so that neither pays for imports or compiling
    plain, study = seconds(PLAIN), seconds(STUDY)
    print(f"plain {plain:.1f} s, study {study:.1f} s, ratio {study / plain:.2f}")
