"""The public description of a sweep, which alone may hold lists of settings."""

import inspect
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from sweep._html import facts_as_html
from sweep._spec.expansion import Expansion, Listed, expand
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.grid import Grid
from sweep._spec.sections.measure import Measure
from sweep._spec.sections.model import Model
from sweep._spec.sections.scheme import Scheme
from sweep._spec.summary import sweep_facts
from sweep._spec.variant import Target, Variant


class _PlainHelp(type(BaseModel)):  # type: ignore[misc]
    """A metaclass that hides pydantic's compiled schemas from dir(), and so from help()."""

    def __dir__(cls) -> list[str]:
        return list(cls.model_fields)


class Spec(BaseModel, metaclass=_PlainHelp):
    """A checked sweep: the keys of a sweep file, as attributes that cannot be changed.

    Each table is given as a dict. Keys may be in any case, a single value stands for a list of one,
    and a number may be a formula such as ``"1/256"``. Only `runs` and `grid` are required.

    The flux, the diffusion, the initial data, the states, any parameter and any key of `scheme`
    may be a list. Each list is a further dimension of the results, and every combination is run.
    There may be up to 1,000.

    Parameters
    ----------
    seed : int, default 0
        With a cell's values and a run's number, it fixes that run's noise. From 0 to 2^128.
    runs : int or str
        The total wanted in each cell, never an increment. From 1 to 10^7. A formula in N, such as
        ``"2e6 / N"``, is rounded up to whole batches.
    batch_size : int, optional
        The runs in one task, from 1 to 10^5. It must divide `runs`. A new store takes by default
        a round size that leaves 20 batches or more, and keeps it.
    model : dict, optional
        The conservation law ∂t F + ∂x Λ(F) = (σ²/2) ∂xx F, or with `states` or initial data
        for u, ∂t u + ∂x f(u) = ν ∂xx u.

        flux : str or callable, default "burgers"
            Λ, whose derivative λ must be bounded on [0, 1], or f over the range of u. It is
            "burgers", "traffic", "buckley-leverett", "cubic", "linear", a formula in u of up to
            500 characters, or a function, which is sampled at 4,097 points.
        diffusion : str or callable, default "1"
            d(u), which multiplies σ², so that the right side is ν ∂x(d(u) ∂x u). It is a formula
            in u or a function. It must be bounded and 0 or more over the range of u.
        initial : str or dict, default "dirac"
            The initial law, which must have a first moment. It is "dirac", the point mass at 0, or:

            - ``{"atoms": [0, 1], "weights": [0.3, 0.7]}``, with equal weights by default;
            - ``{"law": "t", "df": 3}``, any continuous law of scipy.stats with its parameters;
            - ``{"cdf": "1 / (1 + exp(-x))"}``, a formula in x;
            - ``{"sample": "positions.csv"}``, a file or a list of up to 10^6 positions;
            - ``{"table": "cdf.csv"}``, a file of up to 10^6 rows with columns x and F.

            Or it is u at time 0, which may rise and fall, and from which the states then come:

            - ``{"u": "exp(-4*x^2)"}``, a formula in x or a function, of bounded variation;
            - ``{"u_table": "u0.csv"}``, a file with columns x and u. A repeated x is a jump.

            A file is text or ``.npy``. Where it is ambiguous, keys beside its name say how to read
            it: ``column`` or ``columns``, ``weights``, ``header``, ``skip``, ``footer``,
            ``decimal``, ``delimiter`` and ``transpose``. ``gaps`` confirms that a table of u is
            meant to have wide gaps. The store keeps only the numbers read.
        parameters : dict, default none
            Up to 16 named numbers for the formulas of the flux, the diffusion and the initial law.
            One that has a single value may also stand in `states`, `period` and `interval`. All of
            these may use ``nu``, ``sigma`` and ``sigma2`` too, if the grid has one value of them.
        states : pair of float, default (0, 1)
            u_L and u_R. The flux is then f(u) in ∂t u + ∂x f(u) = ν ∂xx u, whose solution is
            u = u_L + (u_R − u_L) F, and the reported distances are those of u.
            With `interval` they are u at the two walls, by default the data's own end values.
        period : pair of float, default none
            The ends [a, b] of one period, for ``u`` or ``u_table``. By default x is the whole line.
        interval : pair of float, default none
            The places [a, b] of two walls at which u is fixed, for ``u`` or ``u_table``. The data
            may then be constant, if `states` gives a wall another value.
        T : float, default 1
            The horizon, from 10^-9 to 10^9.
    grid : dict
        Every combination of N, h and σ is a cell. An axis takes up to 1,000 values, and the grid
        up to 10,000 cells. An axis may be a range: ``{"from": 100, "to": 6400, "factor": 4}``.

        N : list of int
            Numbers of particles, from 1 to 10^8.
        h : list of float, or str
            Time steps. Each must divide T, into at most 10^7 steps. A formula in N, such as
            ``"T/N"``, gives one h for each N: the largest step up to its value that divides T.
        sigma, sigma2, nu : list of float
            The noise's amplitude σ, from 10^-6 to 10^6, its square, or the viscosity ν = σ²/2.
            Give one of the three. It may be 0, except between walls, and the errors are then
            measured against the entropy solution.
    scheme : dict, optional
        The variant of the particle scheme.

        drift : {"average", "pointwise"}, default "average"
            The particle of rank i has the drift N (Λ(i/N) − Λ((i − 1)/N)), or λ(i/N).
        start : {"optimal", "iid"}, default "optimal"
            Particles start at the initial law's quantiles (2i − 1)/2N, or at independent draws.
        ties : {"ordinal", "max"}, default "ordinal"
            Particles that start together take consecutive ranks, or all take the highest.
        rank_base : {1, 0}, default 1
            The rank of the leftmost particle.
        splitting : {"euler", "strang"}, default "euler"
            Strang's puts half of the noise's variance on each side of the drift. Its order in h is
            2 from smooth data, and 3/2 from a jump such as the point mass.
        noise : {"iid", "lattice"}, default "iid"
            Independent normals, or a randomly shifted lattice over the ranks.
        step : callable or dict of callables, optional
            ``step(x, drift, h, sigma, normals)`` returns the next positions. `x` is (runs, N) and
            sorted, `drift` is b by rank, and each ``normals()`` gives fresh standard normals of
            x's shape. If the data is not monotone, `drift` is (runs, N), and each particle must be
            returned in its place. With a `diffusion`, `sigma` is an array of each particle's own
            amplitude. Errors are measured against the model's equation, whatever the step does.
            A dict of named steps is a dimension, in which None is the built-in step.
    measure : dict, optional
        What to record of each run.

        K : int, default 5000
            The quantiles in the paper's weak estimator. At least 2, and at most 10^6 over all
            the times together, T included.
        times : list of float, default none
            Up to 64 further times to measure at, from 0 to T. Each must be a multiple of every h.
        test_functions : dict, default none
            Up to 32 formulas in x whose bias is measured, by names of up to 80 characters.
        chaos : bool, default False
            Whether to measure propagation of chaos, on coupled paths. It needs the "iid" start.
        control : bool, default False
            Whether to subtract a control variate from the weak error. It divides the variance by
            thousands, splits the error into the parts due to h and to N, and changes no run.
        observables : dict of callables, default none
            Up to 32 named functions from the sorted (runs, N) positions to one number for each run.
    target : dict, optional
        Add batches to each cell until its error is known to a precision. Each cell starts with
        `runs` runs, which must then lie between 10 and `max_runs`.

        precision : float
            Half the 95% interval, over the error. From 10^-6 to 1.
        max_runs : int
            The most runs that a cell may get, up to 10^7.
        error : {"strong", "w1", "weak", "weak_N"}, default "strong"
            The error that must reach the precision.

    Raises
    ------
    InputError
        If a key is unknown or missing, or a value cannot be used. The message names the key.

    Examples
    --------
    >>> spec = sweep.Spec(runs=100, grid={"N": [400, 100], "h": "1/8", "sigma2": 0.25})
    >>> spec.grid
    Grid(N=(100, 400), h=(0.125,), sigma=(0.5,))
    >>> spec.model.flux, spec.scheme.drift
    ('burgers', 'average')
    """

    model_config = ConfigDict(frozen=True)

    seed: int = 0
    runs: int | str
    batch_size: int | None = None
    model: Model | Listed = Model()
    grid: Grid
    scheme: Scheme | Listed = Scheme()
    measure: Measure = Measure()
    target: Target | None = None

    _expansion: Expansion

    def __init__(self, /, **data: object) -> None:
        expansion = expand(data)
        super().__init__(**expansion.tables())
        self._expansion = expansion

    def _repr_html_(self) -> str:
        return facts_as_html(sweep_facts(self._expansion))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with these keys replaced, and checked like a new sweep."""
        if not update:
            return super().model_copy(deep=deep)
        table = {**dict(self), **update}
        copy = type(self)(**table)

        # A checked table holds only canonical values, so carry over the user's names for them.
        for label, name in self._expansion.names.items():
            section = "scheme" if label == BUILT_IN else "model"
            if section not in update:
                copy._expansion.names[label] = name
        return copy


def _signature_without_types() -> inspect.Signature:
    """The signature for help(). Pydantic's own would show each key's validators as its type."""
    keys = inspect.signature(Spec).parameters.values()
    return inspect.Signature([key.replace(annotation=key.empty) for key in keys])


Spec.__signature__ = _signature_without_types()


def variants(spec: Spec) -> list[Variant]:
    """The spec's distinct combinations of settings. A spec without lists has one."""
    return spec._expansion.variants
