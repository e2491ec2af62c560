"""How estimates and their intervals are written."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep._present.numbers import estimates, plus_minus

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


@given(st.floats(1e-12, 1e9), st.floats(1e-4, 10), st.sampled_from([-1, 1]))
def test_an_estimate_is_written_to_a_twentieth_of_its_precision(size, share, sign):
    text = plus_minus(sign * size, share * size)
    value, half, power = re.fullmatch(r"\(?(\S+) ± ([\d.]+)\)?(e.*)?", text).groups("")
    assert abs(float(value + power) - sign * size) <= 0.051 * share * size
    assert float(half + power) == pytest.approx(share * size, rel=0.051)


@given(st.floats(1e-12, 1e9), st.floats(1e-4, 1), st.floats(1.5, 10))
def test_a_lopsided_interval_is_written_by_ends_that_hold_it(value, share, ratio):
    low, high = value * (1 - share), value * (1 + ratio * share)
    [text] = estimates([(value, low, high)])
    *numbers, power = re.fullmatch(r"\(?(\S+) \[(\S+), (\S+)\]\)?(e.*)?", text).groups("")
    written, slack = [float(number + power) for number in numbers], 1e-6 * (high - low)
    assert written == pytest.approx([value, low, high], abs=0.1 * (high - low))
    assert written[1] <= low + slack < high - slack <= written[2]


def test_a_column_has_plus_or_minus_only_if_every_interval_is_even():
    even, lopsided, lone = (0.5, 0.4, 0.61), (0.5, 0.4, 0.9), (0.5, None, None)
    assert estimates([even, lone]) == ["0.50 ± 0.11", "0.5000"]
    assert estimates([even, lopsided]) == ["0.50 [0.40, 0.61]", "0.50 [0.40, 0.90]"]
    assert estimates([(0.5, 0.4, None)]) == ["0.500 [0.400, inf]"]
