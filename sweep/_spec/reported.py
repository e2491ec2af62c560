"""The errors that a sweep reports: the one table that everything else reads.

A new distance that is a number for each run needs a row here, and its formulas in the table
`sweep._kernel.estimators.ESTIMATORS`. It is then stored, averaged, tabulated, fitted and plotted.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

BINS = 256  # This many bins cover the line, for the errors that are functions of x.
CONTROL_TERMS = ["area", "limit_area", "limit_distance", "grid_error", "uncontrolled"]


class Orders(NamedTuple):
    """The lower bounds that the paper proves for an error's orders of convergence."""

    in_N: float
    in_h: float


@dataclass(frozen=True)
class ReportedError:
    """One error: where it is stored, what kind of number it is, and the names of its results."""

    name: str
    _: KW_ONLY
    # The stored variable that the error is estimated from.
    source: str
    # What tables and plots call the error.
    label: str
    orders: Orders
    # How the part of the error that is due to N adds to the part that is due to h.
    floor: Literal["linear", "quadrature"]
    # If the error is the mean over the runs of its source, this describes one run's value.
    per_run: str = ""
    # The key of [measure] that asks for the error. Without one, it is always measured.
    option: str = ""
    # Its dimensions besides those of the grid.
    dims: tuple[str, ...] = ()
    # The power of |u_R − u_L| that turns its source for F into that for u.
    degree: int = 1
    # The paper's φ counts particles, so that factor is in its weights and not in its source.
    scaled_by_weights: bool = False
    # The last word of its name in the results.
    suffix: str = "error"
    # A W1 is compared with the reference's own error, and can be a target.
    is_w1: bool = False
    # The reference's own error enters a squared L² distance times twice the variation of u.
    is_l2: bool = False
    # A mean of squares is more skewed than a mean of distances, so its interval is wider above.
    is_square: bool = False
    # Whether a value nearer to zero is better. That is not so for a user's observable.
    is_error: bool = True
    # Whether it is the norm of a noisy vector, as the weak errors are.
    has_interval: bool = False
    # The error of the scheme with N = ∞ is the same in every cell of one h and σ.
    depends_on_N: bool = True
    # An error that is measured over whole paths has no value at each time.
    over_paths: bool = False

    @property
    def has_estimator(self) -> bool:
        """Whether its source is computed for each run by an entry of the kernel's `ESTIMATORS`."""
        return bool(self.per_run) and not self.option

    @property
    def skewness(self) -> int:
        """The skewness of the runs' values that the interval for their mean allows for."""
        return 2 if self.is_square else 1

    # The rest are the names of its variables in the result of `sweep.errors`.

    @property
    def variable(self) -> str:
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
    def noise(self) -> str:
        """The name of what noise alone would give for a weak error, on average."""
        return f"{self.name}_noise"

    @property
    def binned(self) -> str:
        """The name of a weak error's estimate from the bins."""
        return f"{self.name}_binned"

    @property
    def runs_needed(self) -> str:
        """The name of the number of runs that would lift a weak error out of its noise."""
        return f"{self.name}_runs_needed"

    @property
    def unseen(self) -> str:
        """The name of the part of a weak error's upper limit that the bins cannot see."""
        return f"{self.name}_unseen"

    @property
    def estimate(self) -> str:
        """The name of the value that `low` and `high` surround."""
        return self.binned if self.has_interval else self.variable

    @property
    def interval(self) -> list[str]:
        """The names of all the parts of a weak error's interval. Other errors have none."""
        if not self.has_interval:
            return []
        return [self.low, self.high, self.noise, self.binned, self.runs_needed]


_ROWS = [
    ReportedError(
        "strong",
        source="psi",
        label="strong error",
        orders=Orders(in_N=0.5, in_h=1),
        floor="quadrature",
        per_run="the paper's estimate of W1, without the tails",
        is_w1=True,
    ),
    ReportedError(
        "w1",
        source="w1",
        label="mean W1",
        orders=Orders(in_N=0.5, in_h=1),
        floor="quadrature",
        per_run="exact W1 distance to the reference",
        is_w1=True,
    ),
    ReportedError(
        "l2",
        source="l2_squared",
        label="mean squared L2",
        orders=Orders(in_N=1, in_h=1),
        floor="linear",
        per_run="squared L2 distance between the CDFs",
        degree=2,
        is_l2=True,
        is_square=True,
    ),
    ReportedError(
        "weak",
        source="cdf_count",
        label="weak error",
        orders=Orders(in_N=1, in_h=1),
        floor="linear",
        scaled_by_weights=True,
        is_w1=True,
        has_interval=True,
    ),
    ReportedError(
        "weak_h",
        source="control",
        label="weak error due to h",
        orders=Orders(in_N=0, in_h=1),
        floor="linear",
        option="control",
        depends_on_N=False,
    ),
    ReportedError(
        "weak_N",
        source="control",
        label="weak error due to N",
        orders=Orders(in_N=1, in_h=0),
        floor="linear",
        option="control",
        is_w1=True,
        has_interval=True,
    ),
    ReportedError(
        "cdf",
        source="cdf_profile",
        label="sup of mean |F^N - F|",
        orders=Orders(in_N=0.5, in_h=1),
        floor="quadrature",
    ),
    ReportedError(
        "test",
        source="test_bias",
        label="bias of the test functions",
        orders=Orders(in_N=1, in_h=1),
        floor="linear",
        per_run="a test function's mean less the exact one",
        option="test_functions",
        dims=("function",),
        degree=0,
        suffix="bias",
    ),
    ReportedError(
        "observed",
        source="observed",
        label="observables",
        orders=Orders(in_N=0, in_h=0),
        floor="linear",
        per_run="an observable's value",
        option="observables",
        dims=("observable",),
        degree=0,
        suffix="mean",
        is_error=False,
    ),
    ReportedError(
        "chaos",
        source="chaos",
        label="chaos",
        orders=Orders(in_N=0.5, in_h=1),
        floor="quadrature",
        per_run="mean over particles of the largest |X - nonlinear process|",
        option="chaos",
        degree=0,
        over_paths=True,
    ),
    ReportedError(
        "chaos_squared",
        source="chaos_squared",
        label="chaos squared",
        orders=Orders(in_N=1, in_h=1),
        floor="linear",
        per_run="mean over particles of the largest |X - nonlinear process|^2",
        option="chaos",
        degree=0,
        is_square=True,
        over_paths=True,
    ),
    ReportedError(
        "drift_gap",
        source="drift_gap",
        label="between drifts",
        orders=Orders(in_N=0.5, in_h=1),
        floor="quadrature",
        per_run="mean over particles of the largest |X - other drift's X|",
        option="chaos",
        degree=0,
        over_paths=True,
    ),
    ReportedError(
        "drift_gap_squared",
        source="drift_gap_squared",
        label="between drifts, squared",
        orders=Orders(in_N=1, in_h=1),
        floor="linear",
        per_run="mean over particles of the largest |X - other drift's X|^2",
        option="chaos",
        degree=0,
        is_square=True,
        over_paths=True,
    ),
]

ERRORS = {error.name: error for error in _ROWS}
