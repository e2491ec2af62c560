"""The compiled measuring of signed runs against the plain one, bit for bit."""

import numpy as np
import pytest

from sweep._engines import get_engine
from sweep._kernel.engine import Engine
from sweep._kernel.measuring.measure import measure_signed
from sweep._kernel.signs import Sign, Staircase
from sweep._model.domain import Line, Period
from sweep._model.profile import Profile
from sweep._model.tables import ReferenceTable

pytest.importorskip("numba")
pytestmark = pytest.mark.slow  # The first test compiles.

FINE = np.linspace(-1, 1, 2001)
COARSE = np.array([-1, -0.5, -0.5, 0, 0.25, 0.5, 0.5, 1])
PROFILES = {
    "smooth": Profile(FINE, np.sin(7 * FINE)),
    "jumps and plateaus": Profile(COARSE, np.array([0, 0.5, -0.25, 1, 1, 0.25, 0.75, 0])),
    "constant": Profile(FINE, np.full_like(FINE, 0.25)),
    "law": Profile.through(FINE, FINE**3 + 0.5),
}


def measured(engine, staircase, x, profile):
    """What is stored of these runs. The edges and thresholds repeat, and pass the table's ends."""
    points = np.repeat(np.arange(-12, 13) / 8, 2)
    table = ReferenceTable(profile, 0.0, points, np.ones_like(points), points, 0.0, np.empty(0))
    y, levels = engine.from_left_to_right(staircase, x)
    return measure_signed(y, levels, table, [], engine)


def staircase_of(rises, falls, domain):
    signs = Sign(slice(0, rises), None, 1.5), Sign(slice(rises, rises + falls), None, -1.25)
    return Staircase(signs, domain, 0.25)


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("domain", [Line(), Period(2.0)], ids=["line", "period"])
@pytest.mark.parametrize(("rises", "falls"), [(1, 1), (6, 5), (400, 301)])
@pytest.mark.parametrize("places", [8, 2**20], ids=["tied", "apart"])
def test_compiled_measuring_gives_the_plain_kernels_bits(profile, domain, rises, falls, places):
    staircase = staircase_of(rises, falls, domain)
    reach = places + places // 4
    numerators = np.random.default_rng(0).integers(-reach, reach + 1, (9, rises + falls))
    x = staircase.arranged((numerators / places).astype(np.float32))

    found = measured(get_engine("numba"), staircase, x, profile)
    expected = measured(Engine(), staircase, x, profile)

    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name].view(np.int64), values.view(np.int64), name)


@pytest.mark.parametrize("lost", [np.nan, np.inf, -np.inf])
def test_a_run_with_a_lost_particle_has_no_finite_distance(lost):
    staircase = staircase_of(20, 20, Line())
    x = np.random.default_rng(0).uniform(-1, 1, (2, 40)).astype(np.float32)
    x[0, 0] = lost

    with np.errstate(invalid="ignore"):
        found = measured(get_engine("numba"), staircase, staircase.arranged(x), PROFILES["smooth"])

    assert np.isfinite(found["w1"]).tolist() == [False, True]
