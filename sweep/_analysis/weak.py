"""The weak error ∫|E Fᴺ − F| dx, with an interval that holds when noise dominates too.

Fᴺ is the distribution function of one run's N particles, and F is the exact one. There are two
estimates. The paper's φ samples E Fᴺ − F at K points. Ours cuts the line into bins: the runs' mean
m estimates the bias μ, integrated over each bin, and the weak error is about Σ|μ|.

With ε = m − μ, the error of Σ|m| is Σ sign(μ) ε over the bins where the bias stands clear of the
noise, and at most Σ|ε| over the others. That bound's 97.5% point is simulated, with ε drawn from
the covariance between groups of batches and with Student's allowance for their number.

The upper limit then grows by what the bins cannot see (`Bins`). Last, the limits are checked
against the mean over the runs of W1 = ∫|Fᴺ − F| dx, which the weak error cannot exceed.

With the control variate, a run's bias comes with less noise, and the scheme with N = ∞ is known.
That scheme's error is the part due to h, and its distance from E Fᴺ is the part due to N. The whole
and its two parts must then obey the triangle inequalities, which is a further check.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._analysis import intervals
from sweep._analysis.intervals import GroupedMean
from sweep._analysis.summary import Place, Summary, Tables, levels
from sweep._arrays import Array, FloatArray
from sweep._kernel.estimators import phi

_DRAWS = 1000  # The bound on the estimate's error is simulated this many times.
_DRAWS_AT_ONCE = 50  # This many fit in the CPU's cache, which halves the time.
_SURE = 0.9995  # At this one-sided confidence, a bin's sign or a ceiling is taken as known.
_CONTROL_SKEWNESS = 2.8  # What the control leaves is quadratic in the noise, like χ² with 1 degree.
_RESOLVED = 3  # A weak error counts as resolved when it is this many times the noise.
_ADVISED = 5  # The advice on runs aims for this ratio of the error to the noise.
_LEAST_GROWTH = 2  # The advice is never to multiply the runs by less than this.
_INTERPOLATION = 1e-6  # This share of σ√t allows for the interpolation in a solution's table.
_SAFETY = 2  # The witnesses of unseen bias are samples, so what they show is doubled.
_LEAST_GAP = 0.02  # A gap |Fᴺ − F| below this is taken for a thin tail, with no fine structure.


class Interval(NamedTuple):
    """A weak error's estimate from the bins, in its 95% interval from `low` to `high`."""

    low: float
    high: float
    noise: float  # what the estimate would be on average if there were no bias
    binned: float  # the estimate, Σ|m|

    def raised(self, unseen: float, ceiling: float) -> "Interval":
        """Raise the upper limit by `unseen`, but not past a ceiling that is known another way."""
        ceiling = max(ceiling, self.binned)
        return self._replace(high=float(np.minimum(self.high + unseen, ceiling)))

    def misses(self, low: float, high: float) -> bool:
        """Whether this interval has no point in common with another."""
        return high < self.low or self.high < low

    def reconciled(self, low: float, high: float) -> "Interval":
        """Widen this interval over another that should hold the same error, if it misses that."""
        if not self.misses(low, high):
            return self
        lowest = min(self.low, low)
        return self._replace(low=max(0.0, lowest), high=max(self.high, high))


def weak_interval(bias: GroupedMean, known_error: float, stretch: float = 1.0) -> Interval:
    """The interval for Σ|μ|, from the runs' mean m in each bin and the groups' deviations from it.

    `known_error` bounds what the reference and the grids add, and `stretch` moves the upper limit
    out, to allow for skewness.
    """
    estimate = float(np.abs(bias.mean).sum())
    groups = bias.groups
    if groups < 2:  # One group says nothing of the noise.
        return Interval(low=0.0, high=np.inf, noise=np.nan, binned=estimate)

    half_width = float(np.quantile(_simulated_bounds(bias), intervals.UPPER_LEVEL))
    low = estimate - half_width - known_error
    high = estimate + stretch * half_width + known_error

    # E|ε| is √(2/π) times its standard deviation, which a sample underrates by the factor c4.
    freedom = groups - 1
    c4 = np.sqrt(2 / freedom) * special.poch(freedom / 2, 0.5)
    noise = float(bias.standard_error.sum() * np.sqrt(2 / np.pi) / c4)
    return Interval(max(0.0, low), high, noise, estimate)


def _simulated_bounds(bias: GroupedMean) -> FloatArray:
    """The bound on the error of Σ|m|, for each draw of ε."""
    is_sign_known = np.abs(bias.mean) > bias.margin(_SURE)
    signs = np.sign(bias.mean)
    bounds = []
    for draws in np.split(_students_draws(bias.groups), _DRAWS // _DRAWS_AT_ONCE):
        # Each row is one draw of ε, with a column for each bin.
        epsilon = np.einsum("dg,gb->db", draws, bias.deviations)
        error_by_bin = np.where(is_sign_known, signs * epsilon, np.abs(epsilon))
        bounds.append(error_by_bin.sum(axis=1))
    return np.concatenate(bounds)


@cache
def _students_draws(groups: int) -> FloatArray:
    """Draws of Student's t for each group. They are fixed, so intervals depend on data alone."""
    rng = np.random.RandomState(0)  # Unlike those of `Generator`, its streams never change.
    freedom = groups - 1
    chi = np.sqrt(rng.chisquare(freedom, (_DRAWS, 1)) / freedom)
    return rng.standard_normal((_DRAWS, groups)) / chi


def runs_needed(runs: int, interval: Interval) -> float:
    """The runs that would resolve the weak error, which is the present number if they already do.

    The bias is what is left of the estimate once the noise is taken off in quadrature. It is taken
    to be at least half the noise, so where none shows, more runs may well be needed.
    """
    noise = interval.noise
    is_resolved = interval.low > 0 and interval.binned > _RESOLVED * noise
    if noise == 0 or is_resolved:
        return runs
    squared_bias = max(interval.binned**2 - noise**2, noise**2 / 4)
    # The noise falls as the square root of the runs.
    growth = (_ADVISED * noise / np.sqrt(squared_bias)) ** 2
    needed = runs * np.maximum(growth, _LEAST_GROWTH)
    return float(f"{needed:.2g}")  # The advice is rough, so it has two significant digits.


@dataclass(frozen=True)
class Bins:
    """The bins of one cell at one time, and bounds on the bias that cancels inside them.

    The noise smooths E Fᴺ − F over a length of about σ√t, so a narrower bin hides next to nothing.
    For the wider ones there are two other witnesses: the pointwise values behind φ, and E W1.
    """

    summary: Summary  # the sums over the cell's runs
    tables: Tables  # the bins' right ends, and φ's points and weights
    place: Place  # N, σ, t, and the amplitude that turns a distance for F into that for u

    @cached_property
    def widths(self) -> FloatArray:
        """The width of each bin. The first and the last are infinite."""
        return np.diff(np.r_[-np.inf, self.tables["bin_end"]])

    @cached_property
    def is_wide(self) -> Array:
        """Whether each bin is wide enough for bias to cancel inside it."""
        # A diffusion other than 1 may be small anywhere, so with it no bin counts as narrow.
        sigma = self.place.sigma if self.place.has_unit_diffusion else 0
        return self.widths > sigma * np.sqrt(self.place.t) / 2

    @cached_property
    def bias(self) -> GroupedMean:
        """∫(E Fᴺ − F) over each bin, without the control variate."""
        return GroupedMean.of(self.summary.areas, self.summary.runs_by_group)

    def unseen(self, known: float = 0.0) -> float:
        """A bound on what cancels inside the bins, beyond the amount that is `known` already."""
        witnessed = max(self._seen_by_phi(), self._seen_by_w1())
        return _SAFETY * max(0.0, witnessed - known)

    def unseen_in_overshoot(self, due_to_h: FloatArray) -> float:
        """A bound on the bias due to N where a coarse step throws mass into wide bins.

        `due_to_h` holds D, the integral over each bin of the absolute error with N = ∞. Picture
        that error as a triangle of area D, whose height is the larger gap |Fᴺ − F| at the bin's
        ends. Its base is then 2D / gap. Along that base, the particles' staircase is off by up to
        the jump of one particle, or by the gap if that is less. The bound is their product.
        """
        amplitude = self.place.amplitude
        gap = np.maximum(self._gaps_at_ends.max(axis=0) / amplitude, _LEAST_GAP)
        jump_over_gap = self.place.variation / amplitude / (self.place.N * gap)
        bound_by_bin = 2 * due_to_h * np.minimum(jump_over_gap, 1)
        return float(np.sum(bound_by_bin[self.is_wide]))

    @cached_property
    def _gaps_at_ends(self) -> FloatArray:
        """E|Fᴺ − F| at the left end of each bin in one row, and at its right end in another."""
        at_right = self.summary.gaps.sum(axis=0) / self.summary.runs
        # The last bin ends at +∞ with a gap of 0, which the roll gives to the first bin at −∞.
        at_left = np.roll(at_right, 1)
        return np.array([at_left, at_right])

    def _seen_by_phi(self) -> float:
        """By how much |E Fᴺ − F| at φ's points exceeds its bins' means, over the wide bins."""
        bin_of_point = self.tables["bin_end"].searchsorted(self.tables["weak_x"])
        in_wide_bin = self.is_wide[bin_of_point]
        wide_bins = bin_of_point[in_wide_bin]

        at_points = np.abs(self.summary.pooled_cdf - levels(self.tables))
        areas = np.abs(self.bias.mean[wide_bins])
        over_bins = areas / self.widths[wide_bins] / self.place.amplitude
        excess = at_points[in_wide_bin] - over_bins
        weights = self.tables["weak_weight"][in_wide_bin]
        return max(0.0, float(np.sum(weights * excess)))

    def _seen_by_w1(self) -> float:
        """By how much E W1 over the wide bins exceeds what their bias and scatter account for.

        A bin's share of E W1 is estimated as its width times the smaller gap at its ends. If
        Fᴺ − F kept one sign in the bin, that share would be the mean size of a run's integral over
        it, which the bias and the scatter bound. Any excess has cancelled inside the bin.

        This finds a staircase that all runs share, even if φ's points fall on its crossings.
        """
        is_counted = self.is_wide & np.isfinite(self.widths)
        least_gap = self._gaps_at_ends.min(axis=0)
        mean_w1 = np.sum(least_gap[is_counted] * self.widths[is_counted])

        # This is two standard deviations of a single run's integral over each bin.
        scatter_of_run = 2 * np.sqrt(self.summary.runs) * self.bias.standard_error
        accounted_for = np.abs(self.bias.mean) + scatter_of_run
        return max(0.0, float(mean_w1 - np.nansum(accounted_for[is_counted])))


@dataclass(frozen=True)
class _WeakError:
    """The whole weak error, before it is checked against the mean W1."""

    interval: Interval
    unseen: float  # what was allowed for bias that cancels inside the bins
    is_widened: bool = False  # whether it failed a triangle inequality
    parts: dict[str, float] = field(default_factory=dict)  # the variables of its parts, if known


def weak_estimates(summary: Summary, tables: Tables, place: Place) -> dict[str, float]:
    """Every variable of the weak errors, for one cell at one time."""
    bins = Bins(summary, tables, place)
    papers_estimate, papers_precision = _papers_estimate(bins)
    reference_error = float(tables["reference_error"])

    # The weak error is at most E W1, which is known from every run however few the batches are.
    w1 = summary.moments["w1"]
    w1_margin = special.stdtrit(w1.count - 1, _SURE) * w1.standard_error
    ceiling = float(w1.mean + w1_margin) + reference_error

    if "control" in summary.sums:
        weak = _with_control(bins, reference_error, ceiling)
    else:
        weak = _without_control(bins, reference_error, ceiling, papers_estimate)

    if w1.count < 2:
        interval = weak.interval._replace(low=np.nan, high=np.nan)
        is_widened = weak.is_widened
    else:
        interval = weak.interval.reconciled(0.0, ceiling)
        is_widened = weak.is_widened or weak.interval.misses(0.0, ceiling)

    return {
        "weak_error": papers_estimate,
        "weak_precision": papers_precision,
        "weak_widened": float(is_widened),
        **_variables("weak", interval, weak.unseen, w1.count),
        **weak.parts,
    }


def _variables(name: str, interval: Interval, unseen: float, runs: int) -> dict[str, float]:
    """A weak error's interval, under the names that it has in the table of errors."""
    return {
        f"{name}_low": interval.low,
        f"{name}_high": interval.high,
        f"{name}_noise": interval.noise,
        f"{name}_binned": interval.binned,
        f"{name}_runs_needed": runs_needed(runs, interval),
        # A ceiling may have kept the upper limit from growing by all of `unseen`.
        f"{name}_unseen": min(unseen, interval.high - interval.binned),
    }


def _papers_estimate(bins: Bins) -> tuple[float, float]:
    """The paper's φ of all the runs together, and the half-width of the paper's interval."""
    if not bins.place.is_noisy:
        # φ assumes a continuous F, which an initial law or a shock is not. The bins stand in.
        estimate = np.abs(bins.bias.mean).sum()
        return float(estimate), float(bins.bias.margin().sum())
    estimate = phi(bins.summary.pooled_cdf, bins.tables["weak_weight"], levels(bins.tables))
    return float(estimate), float(bins.summary.moments["phi"].precision)


def _without_control(
    bins: Bins, reference_error: float, ceiling: float, papers_estimate: float
) -> _WeakError:
    """The weak error of plain runs.

    Its interval also spans the paper's estimate, whose grid has an error of its own.
    """
    interval = weak_interval(bins.bias, reference_error)
    interval = interval._replace(low=min(interval.low, papers_estimate))
    unseen = bins.unseen() if bins.place.t else 0.0
    unseen = max(unseen, papers_estimate - interval.high)
    return _WeakError(interval.raised(unseen, ceiling), unseen)


def _with_control(bins: Bins, reference_error: float, ceiling: float) -> _WeakError:
    """The weak error of runs with the control variate, and its parts due to h and to N."""
    summary = bins.summary
    place = bins.place
    runs = summary.runs

    def mean_by_bin(term: str) -> FloatArray:
        return summary.control(term).sum(axis=0) / runs

    # The scheme with N = ∞ is solved on a grid. In each bin, `limit_area` is the integral of its
    # error, and `limit_distance` is that of the error's absolute value.
    due_to_h_by_bin = mean_by_bin("limit_distance")
    due_to_h = float(due_to_h_by_bin.sum())
    grid_error = float(mean_by_bin("grid_error").sum())
    # So few particles lie outside that grid that their scatter says little. All that they add to
    # the estimate may be noise.
    outside_grid = float(np.abs(mean_by_bin("uncontrolled")).sum())
    known_error = grid_error + outside_grid

    areas = summary.control("area")
    bias = GroupedMean.of(areas, summary.runs_by_group)
    bias_due_to_N = GroupedMean.of(areas - summary.control("limit_area"), summary.runs_by_group)
    stretch = intervals.quantile(runs, _CONTROL_SKEWNESS) / intervals.quantile(runs)
    whole = weak_interval(bias, reference_error + known_error, stretch)
    due_to_N = weak_interval(bias_due_to_N, known_error, stretch)

    # What cancels in the bins for N = ∞ is known. About as much cancels at any N, so it is added
    # to the estimate and to the upper limit.
    binned_due_to_h = float(np.abs(mean_by_bin("limit_area")).sum())
    cancelled = max(0.0, due_to_h - binned_due_to_h)
    unseen = 0.0
    if place.t:
        unseen = bins.unseen(known=cancelled) + bins.unseen_in_overshoot(due_to_h_by_bin)

    # The lower limit gains less. The part due to N can both lower the true error and raise the
    # binned one, so it is taken off twice. The bins may miss some of that part, so `unseen` is
    # taken off too, up to the amount that cancelled.
    low = max(whole.low, whole.low + cancelled - 2 * due_to_N.high)
    low = max(0.0, low - min(unseen, cancelled))
    whole = Interval(low, whole.high + cancelled, whole.noise, whole.binned + cancelled)
    whole = whole.raised(unseen, ceiling)
    # By the triangle inequality, the part due to N is at most the whole plus the part due to h.
    due_to_N = due_to_N.raised(unseen, ceiling + due_to_h)

    # Both solutions are read from tables, whose interpolation leaves a gap that no halving shows.
    interpolation_error = _INTERPOLATION * place.amplitude * place.sigma * place.t**0.5
    h_precision = grid_error + reference_error + interpolation_error
    h_low = max(0.0, due_to_h - h_precision)
    h_high = due_to_h + h_precision

    allowed_whole = _third_side(due_to_N, h_low, h_high)
    allowed_due_to_N = _third_side(whole, h_low, h_high)
    is_widened = whole.misses(*allowed_whole) or due_to_N.misses(*allowed_due_to_N)
    parts = {
        **_variables("weak_N", due_to_N.reconciled(*allowed_due_to_N), unseen, runs),
        "weak_N_error": due_to_N.binned,
        "weak_N_precision": due_to_N.high - due_to_N.binned,
        "weak_h_error": due_to_h,
        "weak_h_precision": h_precision,
        "weak_h_low": h_low,
        "weak_h_high": h_high,
    }
    return _WeakError(whole.reconciled(*allowed_whole), unseen, is_widened, parts)


def _third_side(side: Interval, other_low: float, other_high: float) -> tuple[float, float]:
    """The least and the greatest length of a triangle's third side, given limits on two sides."""
    least = max(other_low - side.high, side.low - other_high)
    return least, other_high + side.high
