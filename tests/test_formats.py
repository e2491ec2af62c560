"""Stores written by earlier releases open whole, and go on growing. They are never regenerated."""

import tarfile

import numpy as np
import xarray as xr

import sweep
from support import ROOT
from sweep._store.store import open_store
from sweep._store.verify import find_damage

SETTINGS = {
    "seed": 5,
    "batch_size": 2,
    "model": {"flux": "traffic", "initial": {"sample": [0, 1, 1]}},
    "scheme": {"start": "iid"},
    "measure": {"K": 10, "times": [0], "test_functions": {"mean": "x"}},
}
W1 = [
    0.23075135826830712,
    0.648024236234992,
    np.nan,
    np.nan,
    0.4725140500059602,
    0.14715447614186628,
    0.1689088392389147,
    0.13458765491367666,
]
WEAK = [0.2087940749482045, 0.11625545983281582]


def test_a_store_of_format_1_opens_whole_and_grows(run, tmp_path):
    with tarfile.open(ROOT / "tests/stores/format-1.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path = tmp_path / "old" / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    ds = sweep.open(tmp_path / "old")
    assert ds.attrs["format_version"] == 1
    assert not find_damage(open_store(tmp_path / "old"))
    np.testing.assert_array_equal(ds.w1.values.ravel(), W1)
    np.testing.assert_allclose(sweep.errors(ds).weak_error.values.ravel(), WEAK)
    spec = SETTINGS | {"runs": 6, "grid": {"N": [4, 9], "h": 0.5, "sigma2": 0.2}}
    xr.testing.assert_allclose(run(spec, "old").compute(), run(spec).compute(), atol=1e-9)
