"""Many tiny batches on a user's own Dask client, with Dask's default settings, on loopback.

python benchmarks/plain_client.py [BATCHES]     (default 20000; about 40 kB of disk for each)

To time another checkout, put its folder in PYTHONPATH. The script uses only the public interface.
"""

import sys
import tempfile
import time
from pathlib import Path

from distributed import Client

import sweep

SIZES = [10, 20, 30, 40]
LOOPBACK = "127.0.0.1:0"


def seconds(batches, store, client):
    grid = {"N": SIZES, "h": 0.5, "sigma": 1}
    spec = {"runs": batches // len(SIZES), "batch_size": 1, "grid": grid, "measure": {"K": 100}}
    began = time.perf_counter()
    ds = sweep.run(spec, store, client, progress=False)
    taken = time.perf_counter() - began
    assert len(list(store.glob("done/c.*"))) == ds.done.size == batches
    return taken


if __name__ == "__main__":
    count = int(sys.argv[1] if sys.argv[1:] else 20000) // len(SIZES) * len(SIZES)
    addresses = {"dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", **addresses) as client,
    ):
        seconds(40, Path(folder, "warm-up"), client)  # imports and compiling are left out
        taken = seconds(count, Path(folder, "timed"), client)
    code = Path(sweep.__file__).parent
    print(f"{count:,} batches in {taken:.1f} s, {1e3 * taken / count:.2f} ms each, with {code}")
