"""The estimate of the time that remains."""

import pytest

from sweep._progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def test_the_eta_waits_for_a_pace_and_leaves_out_the_start():
    progress = Progress(100, 100.0, lambda share, text: None, 1e9)
    for _ in range(11):
        progress.advance(1.0)
    progress.started = 0
    progress.first_finished = 8  # The first batch spent 8 s compiling.
    assert progress.remaining(9) is None
    assert progress.remaining(18) == pytest.approx(89)
