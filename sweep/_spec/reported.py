"""The errors that a sweep reports: the one table that everything else reads.

A row whose source is a number for each run needs only a function of that name in
`sweep._kernel.estimators`. It is then stored, averaged, tabulated, fitted and plotted.
"""

from typing import Literal, NamedTuple

BINS = 256  # This many bins cover the line, for the errors that are functions of x.
CONTROL_TERMS = ["area", "limit_area", "limit_distance", "grid_error", "uncontrolled"]


class ReportedError(NamedTuple):
    name: str
    source: str  # the stored variable that it is estimated from
    label: str
    orders: tuple[float, float]  # in N and in h: the lower bounds that the paper proves
    floor: Literal["linear", "quadrature"]  # how the error due to the other parameter adds
    per_run: str = ""  # describes the source, if the error is its mean over the runs
    option: str = ""  # the key of [measure] that asks for it; by default it is always measured
    is_w1: bool = False  # a W1 is compared with the reference's own error, and can be a target
    dims: tuple[str, ...] = ()  # its dimensions besides those of the grid
    has_interval: bool = False  # whether it is the norm of a noisy vector, as the weak errors are
    degree: int = 1  # the power of |u_R − u_L| that turns its source for F into that for u
    suffix: str = "error"

    @property
    def variable(self) -> str:
        """Its name in the result of `sweep.errors`."""
        return f"{self.name}_{self.suffix}"

    @property
    def precision(self) -> str:
        return f"{self.name}_precision"

    @property
    def low(self) -> str:
        return f"{self.name}_low"

    @property
    def high(self) -> str:
        return f"{self.name}_high"

    @property
    def interval(self) -> list[str]:
        """The names of a weak error's limits, noise, estimate from the bins, and runs needed."""
        parts = "low", "high", "noise", "binned", "runs_needed"
        return [f"{self.name}_{part}" for part in parts if self.has_interval]


_LARGEST = "mean over particles of the largest"

# fmt: off
ERRORS = {error.name: error for error in [
    ReportedError("strong", "psi", "strong error", (0.5, 1), "quadrature",
                  "the paper's estimate of W1, without the tails", is_w1=True),
    ReportedError("w1", "w1", "mean W1", (0.5, 1), "quadrature",
                  "exact W1 distance to the reference", is_w1=True),
    ReportedError("l2", "l2_squared", "mean squared L2", (1, 1), "linear",
                  "squared L2 distance between the CDFs", degree=2),
    ReportedError("weak", "cdf_count", "weak error", (1, 1), "linear", is_w1=True,
                  has_interval=True),
    ReportedError("weak_h", "control", "weak error due to h", (0, 1), "linear", option="control"),
    ReportedError("weak_N", "control", "weak error due to N", (1, 0), "linear", option="control",
                  is_w1=True, has_interval=True),
    ReportedError("cdf", "cdf_profile", "sup of mean |F^N - F|", (0.5, 1), "quadrature"),
    ReportedError("test", "test_bias", "bias of the test functions", (1, 1), "linear",
                  "a test function's mean less the exact one", "test_functions",
                  dims=("function",), degree=0, suffix="bias"),
    ReportedError("observed", "observed", "observables", (0, 0), "linear", "an observable's value",
                  "observables", dims=("observable",), degree=0, suffix="mean"),
    ReportedError("chaos", "chaos", "chaos", (0.5, 1), "quadrature",
                  f"{_LARGEST} |X - nonlinear process|", "chaos", degree=0),
    ReportedError("chaos_squared", "chaos_squared", "chaos squared", (1, 1), "linear",
                  f"{_LARGEST} |X - nonlinear process|^2", "chaos", degree=0),
    ReportedError("drift_gap", "drift_gap", "between drifts", (0.5, 1), "quadrature",
                  f"{_LARGEST} |X - other drift's X|", "chaos", degree=0),
    ReportedError("drift_gap_squared", "drift_gap_squared", "between drifts, squared", (1, 1),
                  "linear", f"{_LARGEST} |X - other drift's X|^2", "chaos", degree=0),
]}
# fmt: on
