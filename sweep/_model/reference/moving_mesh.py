"""Cells in x that follow a signed solution's fronts, chosen from a rougher solution."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from sweep._arrays import FloatArray
from sweep._model.problem import Problem

_GROWTH = 0.2  # a cell is wider than its neighbour by at most about this share
_MAX_CELLS = 2000  # before any is split


@dataclass(frozen=True, eq=False)
class MovingMesh:
    """The cells have about the edges x[n] at the time t[n], and move steadily in between."""

    t: FloatArray
    x: FloatArray
    period: float

    @staticmethod
    def around_data(problem: Problem, nu: float, t: float) -> "MovingMesh":
        """A first mesh, which knows only where the data varies and how far that can spread."""
        start, period, blur = problem.data.profile, problem.period, math.sqrt(nu * t)
        inside = start.variation.quantile((np.arange(200) + 0.5) / 200)
        width = max(200 * np.median(np.diff(inside)) / start.total_variation, blur / 10)
        # The steps crowd near 0, where a jump spreads like √t, and grow with t once F decays.
        stretch = math.log1p(math.sqrt(problem.flux.max_speed * t / width + (blur / width) ** 2))
        times = np.expm1(np.linspace(0, stretch, 32 + int(min(24 * stretch, 200)))) ** 2
        times = t * (times / times[-1])

        reach = 0 if period else problem.reach(math.sqrt(2 * nu), t, 10)
        turns = start.turns[:: 1 + len(start.turns) // _MAX_CELLS]
        x = np.sort(np.r_[start.x[0] - reach, inside, turns, start.x[-1] + reach])
        gaps = np.diff(x)
        spacing = np.maximum(np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]), blur / 10)
        near = 0.5 ** np.arange(2, 40)  # cells grow from both ends of each gap towards its middle
        shares = np.r_[0, near[::-1], 0.5, 1 - near]
        spacing = np.r_[np.where(shares, np.inf, spacing[:-1, None]).ravel(), spacing[-1]]
        x = np.r_[(x[:-1, None] + gaps[:, None] * shares).ravel(), x[-1]]
        count = _cells_up_to(x, spacing, period)
        cells = int(np.clip(count[-1], 200, _MAX_CELLS))
        edges = np.interp(np.linspace(0, count[-1], cells + 1), count, x)
        speed = _mean_speed(problem, start.F) if period else 0.0
        return MovingMesh(times, edges + speed * times[:, None], period)

    def adapted(self, problem: Problem, solution: list[FloatArray]) -> "MovingMesh":
        """A better mesh, from the cells' means on this one at each time after 0."""
        old = self.edges(np.arange(self.x.shape[1], dtype=float))[1:]
        counts = [
            _cells_up_to(x, _spacing(x, F, self.period), self.period)
            for x, F in zip(old, solution, strict=True)
        ]
        cells = int(np.clip(max(count[-1] for count in counts), 100, _MAX_CELLS))
        speeds = [_mean_speed(problem, np.r_[F, F[0]]) for F in solution]
        travelled, whole, rows = np.cumsum(speeds * np.diff(self.t)), np.arange(cells + 1), []
        for x, count, centre in zip(old, counts, travelled, strict=True):
            index = count * (cells / count[-1])
            edges = np.interp(whole, index, x)
            if self.period:  # turn the cells with the wave, so that a front keeps the same ones
                turn = (centre - np.trapezoid(x, index) / cells) * cells / self.period
                laps, rest = np.divmod(whole + turn, cells)
                edges = np.interp(rest, index, x) + laps * self.period
            rows.append(edges)
        x = np.array([rows[0] - (travelled[0] if self.period else 0), *rows])
        share = (np.diff(self.t)[1:-1] / (self.t[3:] - self.t[1:-2]))[:, None]
        for _ in range(8):  # straighten the edges' paths, as jitter across a front costs accuracy
            x[2:-1] = (x[2:-1] + (1 - share) * x[1:-2] + share * x[3:]) / 2
        return MovingMesh(self.t, x, self.period)

    def edges(self, index: FloatArray, times: slice = slice(None)) -> FloatArray:
        """Positions at fractional indices. The map is smooth, as extrapolation needs it to be."""
        x = self.x[times]
        if self.period:
            x = np.c_[x[:, -3:-1] - self.period, x, x[:, 1:3] + self.period]
        else:
            x = np.pad(x, ((0, 0), (2, 2)), "reflect", reflect_type="odd")
        return BSpline(np.arange(x.shape[1] + 6) - 5.0, x, 5, axis=1)(index)


def _mean_speed(problem: Problem, F: FloatArray) -> float:
    """The mean of λ(F) over the variation of F."""
    rise = np.abs(np.diff(F)) + 1e-300
    return float(problem.flux.derivative((F[1:] + F[:-1]) / 2) @ (rise / rise.sum()))


def _spacing(x: FloatArray, F: FloatArray, period: float) -> FloatArray:
    """The width that a cell should have at each edge x, given the means F between the edges.

    Half the cells go by |F″|^(1/2), which resolves a front however thin it is. The others go by
    |F″|^(1/3), which is best in L¹, and so serves low and wide features.
    """
    width = np.diff(x)
    width, F = (np.pad(row, 2, "wrap" if period else "edge") for row in (width, F))
    between = (width[1:] + width[:-1]) / 2
    bend = np.maximum(np.abs(np.diff(np.diff(F) / between)) - 1e-13 / width[1:-1], 0) / width[1:-1]
    bend, between = (bend[1:] + bend[:-1]) / 2 + 1e-200, between[1:-1]
    thin, wide = np.sqrt(bend), np.cbrt(bend)
    cells = min(16 * float(thin @ between) / math.sqrt(np.ptp(F) + 1e-9) + 16, _MAX_CELLS)
    spacing = 1 / (cells * (thin / (thin @ between) + wide / (wide @ between)))
    return np.maximum(spacing, 1e-11 * np.abs(x))


def _cells_up_to(x: FloatArray, spacing: FloatArray, period: float) -> FloatArray:
    """The number of cells left of each x, if they are this narrow and grow only gradually."""
    y, h = x, np.minimum(spacing, np.ptp(x) / 16)
    if period:
        y, h = np.r_[x - period, x, x + period], np.tile(h, 3)
    rightwards = np.minimum.accumulate(h - _GROWTH * y) + _GROWTH * y
    leftwards = np.minimum.accumulate((h + _GROWTH * y)[::-1])[::-1] - _GROWTH * y
    h = np.minimum(rightwards, leftwards).clip(h.min())
    h = h[len(x) : 2 * len(x)] if period else h
    return np.r_[0, np.cumsum(np.diff(x) / np.sqrt(h[1:] * h[:-1]))]
