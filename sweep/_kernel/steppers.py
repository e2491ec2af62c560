"""The ways to move a block of runs, and the choice of one of them for a cell.

`PlainStepper` is the method: it calls `euler_step`, and sorts. An engine's steppers give the same
bits in less time. `UsersStepper` calls the user's function in place of `euler_step`.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweep._arrays import Array, FloatArray
from sweep._exceptions import RunError
from sweep._kernel import stream
from sweep._kernel.coefficients import ByLevel, ByRank
from sweep._kernel.engine import Engine, Watch
from sweep._kernel.lattice import Lattice, generator, scipy_normals
from sweep._kernel.scheme import euler_step, with_highest_rank
from sweep._kernel.signs import Staircase
from sweep._model.numerics import Numerics
from sweep._spec.sections.functions import FunctionFailed, UserFunction
from sweep._spec.sections.scheme import Scheme
from sweep._splittings import Move

# A watcher is called before each move. It is passed the move's number, the move, the positions, and
# the displacement that the move's drift is about to cause. It must copy any array that it keeps.
Watcher = Callable[[int, Move, Array, Array], None]


@dataclass(frozen=True, eq=False)
class Noise:
    """A cell's normal increments, which are independent or come from a lattice."""

    scheme: Scheme
    staircase: Staircase
    numerics: Numerics  # the faults of earlier releases that this cell's store keeps
    engine: Engine

    def normals(self, keys: Array, n: int, scale: float, draw: int = 0) -> Array:
        """The (runs, N) increments of move n, whose standard deviation is `scale`.

        `draw` counts the earlier calls within this move. Only a user's step makes more than one.
        """
        N = self.staircase.size
        keys = stream.substream(keys, draw)
        lattice = self.lattice(draw)
        if lattice is None:
            return self.engine.normals(keys, N, n, scale)
        if self.numerics.scipy_lattice:  # Older stores keep SciPy's Φ⁻¹, which rounds differently.
            return scipy_normals(keys, N, n, scale, lattice)
        return self.engine.lattice_normals(keys, N, n, scale, lattice)

    def lattice(self, draw: int = 0) -> Lattice | None:
        """The lattice of this draw within a move, or None if the noise is independent."""
        if self.scheme.noise == "iid":
            return None
        if self.numerics.repeated_lattice:  # Older stores use one generator for every draw.
            draw = 0
        # The particles of each sign get their own points, so the lattice is cut between the signs.
        size_of_first_sign = self.staircase.signs[0].size
        return Lattice(generator(draw), cut=size_of_first_sign)


@dataclass(frozen=True, eq=False)
class Stepper(ABC):
    """Moves the (runs, N) positions of one cell, and leaves them arranged by its staircase."""

    staircase: Staircase
    coefficients: ByRank | ByLevel
    noise: Noise
    engine: Engine

    @abstractmethod
    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        """Take this move in place, once with the noise of each of the numbers."""

    def take_watched(
        self, x: Array, keys: Array, move: Move, numbers: range, watcher: Watcher
    ) -> None:
        """`take` these moves one at a time, and call the watcher before each."""
        for n in numbers:
            watcher(n, move, x, self.displacement(x, move, n))
            self.take(x, keys, move, range(n, n + 1))

    def displacement(self, x: Array, move: Move, n: int) -> Array:
        """How far the drift of move n takes each particle: a row for each run, or one for all."""
        return self.coefficients.displacement_at(x, move.drift, self.engine)

    @property
    def h(self) -> float:
        return self.coefficients.cell.h

    def sigma(self, move: Move) -> float:
        """The σ with which one step's noise has this move's share of the variance."""
        return self.coefficients.cell.sigma * math.sqrt(move.variance)

    def deviation(self, move: Move) -> np.float32:
        """The standard deviation of this move's noise, rounded as the random stream rounds it."""
        return np.float32(self.sigma(move) * math.sqrt(self.h))


class PlainStepper(Stepper):
    """The method as the paper writes it. The engines' steppers are tested against this one."""

    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        sigma = self.sigma(move)
        for n in numbers:
            drift, volatility = self.coefficients.at(x, self.engine)
            normals = partial(self.noise.normals, keys, n)
            x[:] = euler_step(x, move.drift * drift, self.h, sigma, normals, volatility)
            self.engine.arranged(self.staircase, x)


@dataclass(frozen=True, eq=False)
class EngineStepper(Stepper):
    """The engine's own loop over many moves, for particles of one sign."""

    coefficients: ByRank
    advance: Callable[..., None]

    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        [displacement] = self.displacement(x, move, numbers.start)
        deviation = self.deviation(move)
        volatility = self.coefficients.volatility
        lattice = self.noise.lattice()
        domain = self.staircase.domain
        self.advance(x, displacement, deviation, keys, numbers, volatility, lattice, domain)


@dataclass(frozen=True, eq=False)
class SignedEngineStepper(Stepper):
    """The engine's own loop over many moves, for particles of two signs."""

    coefficients: ByLevel
    advance: Callable[..., None]

    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        self._advance(x, keys, move, numbers, watch=None)

    def take_watched(
        self, x: Array, keys: Array, move: Move, numbers: range, watcher: Watcher
    ) -> None:
        """The drift is costly to find, so the engine's loop shows the watcher its own."""

        def watch(n: int, displacement: Array) -> None:
            watcher(n, move, x, displacement)

        self._advance(x, keys, move, numbers, watch)

    def _advance(
        self, x: Array, keys: Array, move: Move, numbers: range, watch: Watch | None
    ) -> None:
        tables = self.coefficients.tables
        drift_time = move.drift * self.h
        deviation = self.deviation(move)
        lattice = self.noise.lattice()
        staircase = self.staircase
        self.advance(staircase, x, tables, drift_time, deviation, keys, numbers, lattice, watch)


@dataclass(frozen=True, eq=False)
class UsersStepper(Stepper):
    """The user's function, which replaces a whole step.

    It sees each run from left to right, and in the user's own x and not in the moving frame.
    """

    function: UserFunction

    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        for n in numbers:
            x[:] = self._stepped(x, keys, n)
            self.engine.arranged(self.staircase, x)

    def _stepped(self, x: Array, keys: Array, n: int) -> FloatArray:
        """The positions after step n, each in the column that it had."""
        problem = self.coefficients.problem
        order = x.argsort(axis=1, kind="stable") if problem.is_signed else None
        draws = itertools.count()

        def from_left_to_right(values: Array) -> Array:
            if order is None:
                return values
            return np.take_along_axis(values, order, axis=1)

        def normals(scale: float = 1.0) -> FloatArray:
            z = self.noise.normals(keys, n, 1.0, next(draws))
            return scale * from_left_to_right(z).astype(float)

        frame_speed = problem.flux.speed
        shift_before = problem.data.origin + frame_speed * self.h * n
        shift_after = problem.data.origin + frame_speed * self.h * (n + 1)

        drift, volatility = self.coefficients.at(x, self.engine)
        positions = from_left_to_right(x) + shift_before
        b = from_left_to_right(drift) + frame_speed
        sigma: float | Array = self.coefficients.cell.sigma
        if volatility is not None:
            sigma = sigma * from_left_to_right(volatility)

        try:
            moved = self.function(x.shape, positions, b, self.h, sigma, normals)
        except FunctionFailed as error:
            name = self.function.name
            raise RunError(f"scheme.step {name!r} {error}, in step {n + 1}.") from error
        if order is not None:
            np.put_along_axis(moved, order, moved.copy(), axis=1)
        return moved - shift_after


@dataclass(frozen=True, eq=False)
class HighestRankStepper(Stepper):
    """For ties = "max": particles that start together all move as the highest-ranked of them.

    The noise then parts them, so only a run's first move has ties. `later` takes all the others.
    """

    coefficients: ByRank
    later: Stepper

    def displacement(self, x: Array, move: Move, n: int) -> Array:
        if n > 0:
            return self.later.displacement(x, move, n)
        return with_highest_rank(x, move.drift * self.coefficients.displacement)

    def take(self, x: Array, keys: Array, move: Move, numbers: range) -> None:
        if numbers.start > 0:
            self.later.take(x, keys, move, numbers)
            return

        volatility = self.coefficients.volatility
        if volatility is not None:
            volatility = with_highest_rank(x, volatility)
        # The runs differ in their drifts, which are added before the noise.
        x += self.displacement(x, move, 0)
        no_drift = np.zeros(1)
        normals = partial(self.noise.normals, keys, 0)
        x[:] = euler_step(x, no_drift, self.h, self.sigma(move), normals, volatility)
        self.staircase.arranged(x)


def choose_stepper(
    staircase: Staircase, coefficients: ByRank | ByLevel, noise: Noise, engine: Engine
) -> Stepper:
    """The user's stepper if there is one, or else the engine's if it has one, or the plain one.

    With ties = "max", the choice is wrapped in a `HighestRankStepper`. That setting is refused
    with a user's step and with signed particles, so those steppers are never wrapped.
    """
    scheme = coefficients.scheme
    if scheme.step:
        return UsersStepper(staircase, coefficients, noise, engine, scheme.step)

    # An engine's loops confine the particles themselves, so they serve only the domains that they
    # know. They also make their own noise, and so cannot give an older store SciPy's Φ⁻¹.
    engine_serves = isinstance(staircase.domain, engine.domains)
    if noise.numerics.scipy_lattice:
        engine_serves = False

    stepper: Stepper = PlainStepper(staircase, coefficients, noise, engine)
    if isinstance(coefficients, ByLevel):
        if engine_serves and engine.advance_signed:
            advance = engine.advance_signed
            return SignedEngineStepper(staircase, coefficients, noise, engine, advance)
        return stepper

    if engine_serves and engine.advance:
        stepper = EngineStepper(staircase, coefficients, noise, engine, engine.advance)
    if scheme.ties == "max":
        return HighestRankStepper(staircase, coefficients, noise, engine, later=stepper)
    return stepper
