"""The calibration's catalogue: cells whose errors are known, and grids whose orders are known.

Each flux and law is written twice: as a sweep file gives it, and as Python for the independent
implementations in `calibration_truths.py` and `calibration_signed.py`. To add a case, add a row.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats


class Law(NamedTuple):
    initial: str | dict
    quantile: Callable


class Wave(NamedTuple):
    """Data that is given as u. Its span is its period or its interval, or holds its variation."""

    formula: str
    function: Callable
    span: tuple[float, float]
    is_periodic: bool = False
    is_narrow: bool = False  # whether u is constant over nearly all of the span
    walls: tuple[float, float] | None = None  # u at the two ends of the span


def atoms(positions, weights=None):
    weights = weights or [1 / len(positions)] * len(positions)
    ends = np.cumsum(weights)[:-1]
    return Law(
        {"atoms": positions, "weights": weights},
        lambda u: np.array(positions, float)[ends.searchsorted(u)],
    )


FLUXES = {
    "burgers": lambda u: -((1 - u) ** 2) / 2,
    "traffic": lambda u: u * (1 - u),
    "buckley-leverett": lambda u: u**2 / (u**2 + (1 - u) ** 2),
    "cubic": lambda u: -(u**3),
    "linear": lambda u: u,
    "u^2/2": lambda u: u**2 / 2,
    "u^2": lambda u: u**2,
    "abs(u - 0.3)": lambda u: abs(u - 0.3),
    "min(u, 1 - u)": lambda u: np.minimum(u, 1 - u),
    "min(4*u, 1 - u)": lambda u: np.minimum(4 * u, 1 - u),
    "sin(6*u)/6": lambda u: np.sin(6 * u) / 6,
}
LAWS = {
    "point": Law("dirac", np.zeros_like),
    "two atoms": atoms([0, 1], [0.3, 0.7]),
    "distant atoms": atoms([0, 20]),
    "30 atoms": atoms([k / 2 for k in range(30)]),
    "100 atoms": atoms([k / 5 for k in range(100)]),
    "uniform": Law({"law": "uniform"}, lambda u: u),
    "wide uniform": Law({"law": "uniform", "scale": 100}, lambda u: 100 * u),
    "normal": Law({"law": "norm", "scale": 0.5}, stats.norm(scale=0.5).ppf),
    "exponential": Law({"law": "expon"}, lambda u: -np.log1p(-u)),
    "gap": Law({"cdf": "(clip(x, 0, 1) + clip(x - 3, 0, 1)) / 2"}, lambda u: 2 * u + 2 * (u > 0.5)),
    "Student 4": Law({"law": "t", "df": 4}, stats.t(4).ppf),
    "Pareto 4": Law({"law": "pareto", "b": 4}, lambda u: (1 - u) ** -0.25),
}
WAVES = {
    "hump": Wave("exp(-4*x^2)", lambda x: np.exp(-4 * x**2), (-4, 4)),
    "top hat": Wave("2*(abs(x) < 0.5)", lambda x: 2.0 * (abs(x) < 0.5), (-1, 1)),
    "overshoot": Wave("3*(x > 0) - (x > 1) - 1", lambda x: 3.0 * (x > 0) - (x > 1) - 1, (-2, 2)),
    "dented step": Wave(
        "(x > 0) - 1e-6*(abs(x - 1) < 0.5)", lambda x: (x > 0) - 1e-6 * (abs(x - 1) < 0.5), (-2, 2)
    ),
    "N-wave": Wave("x*exp(-x^2)", lambda x: x * np.exp(-(x**2)), (-8, 8)),
    "far spike": Wave(
        "exp(-x^2) + exp(-1e4*(x - 12*pi)^2)",
        lambda x: np.exp(-(x**2)) + np.exp(-1e4 * (x - 12 * np.pi) ** 2),
        (-6, 38),
    ),
    "sine": Wave("-sin(pi*x)", lambda x: -np.sin(np.pi * x), (-1, 1), True),
    "long sine": Wave("sin(2*pi*x/100)", lambda x: np.sin(np.pi * x / 50), (0, 100), True),
    "ripples": Wave("1 + cos(8*pi*x)/2", lambda x: 1 + np.cos(8 * np.pi * x) / 2, (0, 2), True),
    "sawtooth": Wave("x", lambda x: x, (0, 1), True),
    "square wave": Wave("abs(x - 1) < 0.25", lambda x: 1.0 * (abs(x - 1) < 0.25), (0, 2), True),
    "narrow hat": Wave(
        "(abs(x - 38) < 0.125)/4",
        lambda x: (abs(x - 38) < 0.125) / 4,
        (0, 4096),
        True,
        True,
    ),
    "tall sine": Wave("4*sin(2*pi*x)", lambda x: 4 * np.sin(2 * np.pi * x), (0, 1), True),
    "narrow bump": Wave(
        "exp(-1e4*(x - 0.7)^2)", lambda x: np.exp(-1e4 * (x - 0.7) ** 2), (0, 4), True
    ),
    "box": Wave("abs(x) < 0.5", lambda x: 1.0 * (abs(x) < 0.5), (-1, 1)),
    "narrow box": Wave("2*(abs(x) < 1/32)", lambda x: 2.0 * (abs(x) < 1 / 32), (-1 / 16, 1 / 16)),
    "two boxes": Wave(
        "(abs(x + 0.7) < 0.4) - (abs(x - 0.7) < 0.4)",
        lambda x: 1.0 * (abs(x + 0.7) < 0.4) - (abs(x - 0.7) < 0.4),
        (-1.6, 1.6),
    ),
    "Barenblatt": Wave("max(0, 1 - x^2)^(1/7)", lambda x: (1 - x**2).clip(0) ** (1 / 7), (-2, 2)),
    "walled arch": Wave("sin(pi*x)", lambda x: np.sin(np.pi * x), (0, 1), walls=(0, 0)),
    "walled tall arch": Wave("6*sin(pi*x)", lambda x: 6 * np.sin(np.pi * x), (0, 1), walls=(0, 0)),
    "walled parabola": Wave("1 - x^2", lambda x: 1 - x**2, (0, 1), walls=(1, 0)),
    "walled ramp": Wave("x/2", lambda x: x / 2, (0, 1), walls=(0, 1)),
    "flooded core": Wave("0", np.zeros_like, (0, 2), walls=(1, 0)),
    "cooled bar": Wave("1", np.ones_like, (0, 1), walls=(0, 0.25)),
    "walled spike": Wave(
        "abs(x - 0.75) < 1/256", lambda x: 1.0 * (abs(x - 0.75) < 1 / 256), (0, 1), walls=(0, 0)
    ),
}
TEST_FUNCTIONS = {"abs(x - 0.3)": lambda x: abs(x - 0.3), "x > 0.8": lambda x: 1.0 * (x > 0.8)}
OBSERVABLES = {"width": lambda x: x[:, -1] - x[:, 0]}
DIFFUSIONS = {
    "u": lambda u: u,
    "u*(1-u)": lambda u: u * (1 - u),
    "1+3*u": lambda u: 1 + 3 * u,
    "u^2": lambda u: u**2,
    "0.1+(u>0.3)": lambda u: 0.1 + (u > 0.3),
    "1e-4": lambda u: 1e-4 + 0 * u,
}
# These vanish on an interval, or so nearly that the reference needs its scheme of last resort.
DEGENERATE_DIFFUSIONS = {
    "u>0.5": lambda u: 1.0 * (u > 0.5),
    "abs(u)>0.25": lambda u: 1.0 * (abs(u) > 0.25),
    "8*u^7": lambda u: 8 * u**7,
}
DIFFUSIONS |= DEGENERATE_DIFFUSIONS
OPTIONS = {f"d={formula}": ("model", "diffusion", formula) for formula in DIFFUSIONS} | {
    "strang": ("scheme", "splitting", "strang"),
    "lattice": ("scheme", "noise", "lattice"),
    "iid": ("scheme", "start", "iid"),
    "pointwise": ("scheme", "drift", "pointwise"),
    "base0": ("scheme", "rank_base", 0),
    "control": ("measure", "control", True),
    "chaos": ("measure", "chaos", True),
}
# Two more options move a wave this far: "far" along x, and "raised" along u. The package is given
# the moved problem. The truths come from the problem as it was, since no error may change.
DISPLACEMENT = 10**6


def moved(formula, variable, distance):
    """The formula with its graph moved along this variable."""
    if not distance:
        return formula
    return re.sub(rf"\b{variable}\b", f"({variable} - {distance})", formula)


class Case(NamedTuple):
    """One cell, with T = 1. `law` is in LAWS or WAVES, and each word of `options` in OPTIONS."""

    flux: str
    law: str
    sigma2: float
    N: int
    steps: int
    options: str = ""
    states: tuple[float, float] = (0, 1)

    def has(self, option):
        return option in self.options.split()

    @property
    def diffusion(self):
        """The function d, or None if it is 1."""
        return next((d for formula, d in DIFFUSIONS.items() if self.has(f"d={formula}")), None)

    @property
    def amplitude(self):
        return abs(self.states[1] - self.states[0])

    @property
    def wave(self):
        """The data if it is given as u, and None if it is a law."""
        return WAVES.get(self.law)

    @property
    def origin(self):
        return DISPLACEMENT if self.has("far") else 0

    @property
    def offset(self):
        return DISPLACEMENT if self.has("raised") else 0

    @property
    def has_own_solution(self):
        """Whether the truths take the exact solution from `calibration_solutions.py`."""
        if not self.wave:
            return False
        is_degenerate = self.diffusion in DEGENERATE_DIFFUSIONS.values()
        return bool(self.wave.walls) or self.sigma2 == 0 or is_degenerate

    @property
    def data(self):
        """The keys of the model that give the initial data."""
        if not self.wave:
            return {"initial": LAWS[self.law].initial, "states": list(self.states)}
        formula = moved(self.wave.formula, "x", self.origin)
        if self.offset:
            formula = f"{self.offset} + ({formula})"
        keys = {"initial": {"u": formula}}
        span = [self.origin + end for end in self.wave.span]
        if self.wave.is_periodic:
            keys["period"] = span
        if self.wave.walls:
            keys["interval"] = span
            keys["states"] = [self.offset + u for u in self.wave.walls]
        return keys

    def spec(self, runs=1):
        """The sweep of this cell alone."""
        functions = [moved(formula, "x", self.origin) for formula in TEST_FUNCTIONS]
        tables = {
            "grid": {"N": self.N, "h": f"1/{self.steps}", "sigma2": self.sigma2},
            "model": {"flux": self.flux} | self.data,
            "scheme": {},
            "measure": {
                "test_functions": {f"f{n}": text for n, text in enumerate(functions)},
                "observables": OBSERVABLES,
            },
        }
        for option in self.options.split():
            if option not in ("far", "raised"):
                table, key, value = OPTIONS[option]
                tables[table][key] = value
        model = tables["model"]
        for key in model.keys() & {"flux", "diffusion"}:
            model[key] = moved(model[key], "u", self.offset)
        return tables | {"runs": runs}

    def __str__(self):
        states = f" on {list(self.states)}" if self.states != (0, 1) else ""
        cell = f"σ² = {self.sigma2:g}, N = {self.N}, h = 1/{self.steps}"
        return f"{self.flux}{states}, {self.law}, {cell} {self.options}".strip()


# Two rows that differ only in N, or only in the steps, also test the local order between them.
CASES = [
    # The paper's problem, under each scheme.
    Case("burgers", "point", 0.2, 16, 8),
    Case("burgers", "point", 0.2, 64, 8),
    Case("burgers", "point", 0.2, 64, 2),
    Case("burgers", "point", 0.2, 2, 4),
    Case("burgers", "point", 0.2, 4, 4, "control"),
    Case("burgers", "point", 0.2, 8, 4, "control"),
    Case("burgers", "point", 0.2, 8, 2, "control"),
    Case("burgers", "point", 0.2, 64, 8, "strang lattice"),
    Case("burgers", "point", 0.2, 256, 8, "strang lattice"),
    Case("burgers", "point", 0.2, 8, 4, "strang control"),
    Case("burgers", "point", 0.2, 32, 4, "pointwise"),
    Case("burgers", "point", 0.2, 16, 4, "base0 lattice control"),
    Case("burgers", "point", 20, 32, 4),
    Case("burgers", "point", 0.002, 32, 16),
    # One step, where E Fᴺ has a closed form. With little noise the bias changes sign within bins.
    Case("burgers", "point", 0.2, 25, 1, "control"),
    Case("burgers", "point", 0.2, 100, 1, "control"),
    Case("burgers", "point", 0.002, 4, 1, "control"),
    Case("burgers", "point", 0.002, 16, 1, "control"),
    Case("burgers", "point", 1e-4, 10, 1, "control"),
    Case("burgers", "100 atoms", 2e-4, 1000, 1, "control"),
    Case("burgers", "100 atoms", 2e-4, 300, 1),
    Case("traffic", "30 atoms", 1e-3, 90, 1, "control"),
    Case("u^2/2", "point", 1e-12, 800, 16, states=(-1, 2)),
    Case("u^2/2", "point", 1e-6, 200, 4, states=(-1, 2)),
    Case("u^2/2", "uniform", 1e-6, 100, 1),
    # A linear flux, whose only bias is that of its start.
    Case("linear", "point", 0.2, 50, 4),
    Case("linear", "point", 0.2, 50, 2, "control"),
    Case("linear", "point", 0.2, 500, 2, "lattice"),
    Case("linear", "uniform", 1e-6, 150, 2),
    Case("linear", "distant atoms", 0.2, 40, 2, "iid"),
    # Other fluxes and states.
    Case("abs(u - 0.3)", "point", 0.2, 16, 8),
    Case("abs(u - 0.3)", "point", 0.2, 64, 8),
    Case("abs(u - 0.3)", "point", 0.2, 8, 4, "control"),
    Case("abs(u - 0.3)", "uniform", 0.2, 256, 1, "control"),
    Case("min(u, 1 - u)", "normal", 0.05, 32, 4, "strang"),
    Case("buckley-leverett", "uniform", 0.2, 8, 4, "control"),
    Case("buckley-leverett", "uniform", 0.02, 64, 8, "lattice"),
    Case("cubic", "two atoms", 0.05, 20, 4, "pointwise"),
    Case("sin(6*u)/6", "exponential", 0.2, 32, 4, "iid"),
    Case("u^2/2", "point", 0.2, 32, 8, states=(2, -1)),
    Case("u^2/2", "normal", 0.2, 8, 2, "strang control", states=(3, 1)),
    Case("traffic", "point", 1e-6, 32, 8),
    # Gaps and heavy tails.
    Case("burgers", "distant atoms", 0.2, 31, 4),
    Case("traffic", "gap", 0.01, 40, 4, "iid"),
    Case("burgers", "Student 4", 0.2, 16, 2, "iid"),
    Case("burgers", "Student 4", 0.2, 64, 2, "iid"),
    Case("burgers", "Student 4", 0.2, 32, 1, "control"),
    Case("traffic", "Pareto 4", 0.2, 32, 2, "iid"),
    # Propagation of chaos.
    Case("burgers", "uniform", 0.2, 16, 4, "iid chaos"),
    Case("burgers", "uniform", 0.2, 64, 4, "iid chaos"),
    Case("buckley-leverett", "normal", 0.2, 32, 4, "iid chaos"),
    # Signed data on the line.
    Case("u^2/2", "hump", 0.1, 2, 4),
    Case("u^2/2", "hump", 0.1, 16, 4),
    Case("u^2/2", "hump", 0.1, 64, 4),
    Case("u^2/2", "hump", 0.1, 8, 4, "control"),
    Case("u^2/2", "hump", 0.1, 8, 2, "control"),
    Case("u^2/2", "hump", 0.1, 64, 8, "strang lattice"),
    Case("buckley-leverett", "hump", 0.1, 32, 4, "iid pointwise"),
    Case("u^2/2", "top hat", 0.2, 4, 2, "strang control"),
    Case("u^2/2", "top hat", 0.002, 16, 1, "control"),
    Case("u^2/2", "top hat", 1e-4, 100, 4),
    Case("cubic", "overshoot", 0.5, 3, 4, "pointwise"),
    Case("u^2/2", "overshoot", 0.2, 21, 2, "iid control"),
    Case("u^2/2", "N-wave", 0.02, 32, 4, "iid"),
    Case("u^2/2", "far spike", 0.02, 32, 4),
    # A corner of the flux shows in the drift's table once a particle is thinner than its pieces.
    Case("min(4*u, 1 - u)", "dented step", 0.2, 16000, 4, "lattice"),
    # Signed data on a period.
    Case("u^2/2", "sine", 0.1, 16, 4, "control"),
    Case("u^2/2", "sine", 0.1, 64, 4, "control"),
    Case("u^2/2", "sine", 0.02 / np.pi, 64, 16),
    Case("u^2/2", "sine", 0.02, 32, 8, "iid strang lattice"),
    Case("u^2/2", "sine", 1e-3, 40, 1, "control"),
    Case("u^2/2", "sine", 4, 16, 2),
    Case("u^2/2", "ripples", 0.002, 30, 8, "iid"),
    Case("linear", "ripples", 1e-4, 192, 2),
    Case("u^2/2", "sawtooth", 0.02, 2, 4),
    Case("traffic", "sawtooth", 0.02, 16, 4, "pointwise lattice control"),
    Case("buckley-leverett", "square wave", 0.05, 12, 4, "iid strang control"),
    Case("u^2/2", "narrow hat", 0.01, 32, 4),
    # A diffusion that depends on the level, and may vanish.
    Case("linear", "point", 0.2, 16, 4, "d=u*(1-u)"),
    Case("linear", "point", 0.2, 64, 4, "d=u*(1-u)"),
    Case("traffic", "exponential", 0.2, 32, 4, "iid d=u"),
    Case("burgers", "point", 0.2, 64, 8, "lattice d=1+3*u"),
    Case("burgers", "30 atoms", 2, 90, 1, "d=1e-4"),
    Case("u^2/2", "hump", 0.1, 16, 4, "d=u"),
    Case("u^2/2", "sine", 0.1, 32, 4, "iid lattice d=u^2"),
    Case("u^2/2", "hump", 0.1, 32, 4, "pointwise d=0.1+(u>0.3)"),
    # No viscosity.
    Case("u^2/2", "uniform", 0, 16, 4),
    Case("buckley-leverett", "uniform", 0, 16, 4),
    Case("buckley-leverett", "uniform", 0, 16, 4, "iid"),
    Case("buckley-leverett", "uniform", 0, 64, 4, "iid"),
    Case("burgers", "normal", 0, 32, 8, "iid"),
    Case("traffic", "two atoms", 0, 8, 2, "iid"),
    # No viscosity, with signed data. The tall sine crosses its period four times in a step.
    Case("u^2/2", "sine", 0, 32, 4),
    Case("u^2/2", "sine", 0, 16, 4, "iid"),
    Case("u^2/2", "sine", 0, 64, 4, "iid"),
    Case("u^2/2", "sine", 0, 32, 8, "iid far raised"),
    Case("u^2/2", "tall sine", 0, 32, 1, "iid"),
    Case("u^2/2", "narrow bump", 0, 32, 4, "iid"),
    Case("abs(u - 0.3)", "sine", 0, 30, 4, "iid"),
    Case("u^2/2", "N-wave", 0, 32, 4, "iid far"),
    Case("u^2/2", "hump", 0, 32, 4, "iid pointwise raised"),
    Case("u^2/2", "far spike", 0, 32, 4, "iid"),
    Case("abs(u - 0.3)", "hump", 0, 32, 8, "iid"),
    Case("buckley-leverett", "hump", 0, 32, 4, "iid"),
    # Walls, with signed data. A step of the tall arch, or with σ² = 20, crosses several times.
    Case("u^2/2", "walled arch", 0.2, 16, 4),
    Case("u^2/2", "walled arch", 0.2, 64, 4),
    Case("u^2/2", "walled arch", 0.2, 32, 8, "strang lattice far raised"),
    Case("u^2/2", "walled arch", 0.2, 32, 4, "iid d=1+3*u"),
    Case("abs(u - 0.3)", "walled arch", 0.1, 32, 4, "iid"),
    Case("u^2/2", "walled tall arch", 0.5, 32, 1),
    Case("u^2/2", "walled spike", 0.002, 32, 4),
    Case("u^2/2", "cooled bar", 0.2, 21, 4, "pointwise"),
    # Walls, with monotone data. All but the parabola jump at a wall.
    Case("u^2/2", "walled parabola", 0.1, 32, 8),
    Case("u^2/2", "walled parabola", 0.1, 32, 2),
    Case("u^2/2", "walled parabola", 20, 32, 1, "iid"),
    Case("abs(u - 0.3)", "walled ramp", 0.1, 32, 4, "iid strang far raised"),
    Case("buckley-leverett", "flooded core", 0.05, 32, 8, "lattice"),
    # Degenerate diffusion, whose reference is rough.
    Case("linear", "Barenblatt", 0.2, 16, 4, "d=8*u^7"),
    Case("linear", "Barenblatt", 0.2, 64, 4, "d=8*u^7"),
    Case("u^2", "two boxes", 0.2, 32, 8, "d=abs(u)>0.25"),
    Case("u^2/2", "box", 0.2, 32, 4, "d=u>0.5"),
    Case("u^2/2", "box", 0.2, 1024, 32, "lattice d=u>0.5"),
    Case("u^2/2", "box", 0.2, 32, 4, "raised d=u>0.5"),
    Case("abs(u - 0.3)", "box", 0.2, 32, 4, "d=u>0.5"),
    Case("u^2/2", "narrow box", 0.02, 32, 4, "d=u>0.5"),
]


class Grid(NamedTuple):
    """A sweep along one axis, and the asymptotic order of each error along it."""

    flux: str
    law: str
    sigma2: float
    N: list[int]
    steps: list[int]
    options: str
    runs: int
    orders: dict[str, float]
    states: tuple[float, float] = (0, 1)

    @property
    def along(self):
        return "h" if len(self.N) == 1 else "N" if len(self.steps) == 1 else "path"

    @property
    def cases(self):
        cells = np.transpose(np.broadcast_arrays(self.N, self.steps)).tolist()
        return [Case(*self[:3], *cell, self.options, self.states) for cell in cells]

    def __str__(self):
        return str(Case(*self[:3], self.N, self.steps, self.options, self.states))


def powers(first, last, factor=2):
    return [first * factor**k for k in range(round(np.log(last / first) / np.log(factor)) + 1)]


# The orders are the paper's, which are sharp for these problems. The squared L² error has twice
# the order of W1. Strang's splitting has order 2 from smooth data, and 3/2 from a jump. For signed
# data they are not the paper's to prove, and follow from the same expansions in 1/N and in h.
IN_N = {"strong": 0.5, "w1": 0.5, "l2": 1}
IN_H = {"strong": 1, "w1": 1, "l2": 2, "weak": 1}

# fmt: off
QUICKSTART = Grid("burgers", "point", 0.2, powers(100, 6400, 4), [128], "control", 200,
                  IN_N | {"weak_N": 1, "weak": 1})
GRIDS = [
    # Along N.
    QUICKSTART,
    Grid("burgers", "point", 0.2, powers(25, 1600, 4), [4], "control", 200,
         {"weak": 1, "weak_N": 1, "w1": 0.5}),
    Grid("burgers", "point", 0.2, powers(50, 3200), [16], "strang", 100, IN_N),
    Grid("buckley-leverett", "uniform", 0.2, powers(50, 1600), [128], "", 100, IN_N),
    Grid("traffic", "normal", 0.5, powers(64, 4096, 4), [64], "iid", 100, IN_N),
    Grid("cubic", "two atoms", 0.2, powers(20, 640), [16], "pointwise control", 200,
         {"weak_N": 1}),
    Grid("burgers", "point", 0.2, powers(10, 160), [16], "base0 strang control", 400,
         {"weak": 1, "weak_N": 1}),
    Grid("linear", "point", 1, powers(10, 10000, 10), [1], "", 40, IN_N),
    Grid("abs(u - 0.3)", "point", 0.2, powers(100, 1600), [256], "", 40, {"w1": 0.5, "l2": 1}),
    # Along h.
    Grid("burgers", "point", 0.2, [50000], powers(2, 32), "", 20, IN_H),
    Grid("buckley-leverett", "uniform", 0.2, [20000], powers(4, 64), "control", 20,
         IN_H | {"weak_h": 1}),
    Grid("u^2/2", "normal", 0.1, [4000], powers(2, 32), "lattice", 20, IN_H, (1, -1)),
    Grid("burgers", "point", 0.2, [100], powers(4, 64), "control", 20, {"weak_h": 1}),
    Grid("cubic", "two atoms", 0.05, [100], powers(8, 128), "control", 20, {"weak_h": 1}),
    Grid("burgers", "point", 0.2, [100], powers(4, 64), "strang control", 20, {"weak_h": 1.5}),
    Grid("u^2/2", "point", 0.2, [100], powers(4, 128), "strang control", 20, {"weak_h": 1.5},
         (-1, 1)),
    Grid("burgers", "normal", 0.2, [100], powers(2, 32), "strang control", 20, {"weak_h": 2}),
    Grid("traffic", "normal", 0.1, [4000], powers(1, 8), "strang control", 20,
         {"weak_h": 2, "weak": 2}),
    # Along paths on which h follows N.
    Grid("burgers", "point", 0.2, powers(16, 4096, 4), powers(4, 64), "control", 200,
         IN_N | {"weak": 0.5, "weak_N": 1, "weak_h": 0.5}),
    Grid("burgers", "point", 0.2, [16, 81, 256, 1296, 4096], [2, 3, 4, 6, 8], "control", 200,
         {"w1": 0.25, "weak": 0.25, "weak_N": 1}),
    Grid("traffic", "uniform", 0.2, powers(8, 128), powers(8, 128), "control", 200,
         {"w1": 0.5, "l2": 1, "weak": 1}),
    # Signed data.
    Grid("u^2/2", "hump", 0.1, powers(50, 3200, 4), [16], "strang", 100, {"w1": 0.5, "l2": 1}),
    Grid("u^2/2", "sine", 0.1, powers(32, 512), [16], "iid control", 100,
         {"w1": 0.5, "l2": 1, "weak_N": 1}),
    Grid("u^2/2", "top hat", 0.2, powers(16, 256), [8], "control", 200, {"weak_N": 1}),
    Grid("u^2/2", "sawtooth", 0.05, [100], powers(4, 64), "control", 20, {"weak_h": 1}),
    Grid("u^2/2", "hump", 0.1, [100], powers(2, 32), "strang control", 20, {"weak_h": 2}),
    # Particles that begin further apart than the noise moves them. The coarse grids show only the
    # start's own 1/N, and must not settle on it.
    Grid("linear", "long sine", 2e-3, powers(16, 128), [8], "", 20, IN_N),
    Grid("linear", "long sine", 2e-3, powers(16, 256), [8], "", 20, {"w1": 0.5}),
    Grid("linear", "long sine", 2e-3, powers(16, 65536, 4), [8], "", 20, {"w1": 0.5, "l2": 1}),
    Grid("u^2/2", "wide uniform", 2e-3, powers(16, 128), [8], "", 20, {"w1": 0.5, "l2": 1}),
    Grid("min(4*u, 1 - u)", "dented step", 0.2, powers(500, 128000, 4), [4], "control", 40,
         {"weak_N": 1}),
    # Another diffusion, or none. The paper proves none of these. Without noise, a staircase that
    # keeps to the quantiles is off by 1/N.
    Grid("linear", "point", 0.2, powers(16, 1024, 4), [64], "d=u*(1-u)", 100, {"w1": 0.5, "l2": 1}),
    Grid("burgers", "point", 0.2, [10000], powers(2, 16), "d=1+3*u", 10, {"w1": 1, "weak": 1}),
    Grid("u^2/2", "uniform", 0, powers(16, 1024, 4), [2], "", 1, {"w1": 1, "l2": 2, "weak": 1}),
    Grid("u^2/2", "uniform", 0, powers(16, 1024, 4), [2], "iid", 100, {"w1": 0.5, "l2": 1}),
    Grid("buckley-leverett", "uniform", 0, [4096], powers(8, 128), "", 1, {"w1": 1, "weak": 1}),
    Grid("u^2/2", "sine", 0, powers(16, 256), [1024], "", 1, {"w1": 1}),
    Grid("u^2/2", "hump", 0, [8192], powers(4, 64), "", 1, {"w1": 1}),
    # Walls, for which the paper proves nothing either.
    Grid("u^2/2", "walled arch", 0.2, powers(25, 1600, 4), [32], "strang", 100,
         {"w1": 0.5, "l2": 1}),
    Grid("u^2/2", "walled parabola", 0.1, [4000], powers(4, 32), "lattice", 10,
         {"w1": 1, "weak": 1}),
]
# fmt: on
