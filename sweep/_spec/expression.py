"""Users' formulas: parsed to a syntax tree, checked against a whitelist, and never executed.

The tree is walked with NumPy, carrying the derivative along. Transcendental functions are computed
in long double and rounded, since NumPy's float64 versions differ in the last bit between CPUs.
"""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray

MAX_LENGTH = 500

_Function = Callable[..., FloatArray]
_Slope = FloatArray | float | None  # None for a constant, or if no derivative is wanted
_Pair = tuple[FloatArray, _Slope]  # a value and its derivative


def _via_long_double(function: _Function) -> _Function:
    return lambda *args: function(*(np.asarray(a, np.longdouble) for a in args)).astype(np.float64)


def _erf(x: FloatArray) -> FloatArray:
    from scipy.special import erf

    return erf(x)


_exp, _log, _power = map(_via_long_double, (np.exp, np.log, np.power))
_sin, _cos, _tan, _atan = map(_via_long_double, (np.sin, np.cos, np.tan, np.arctan))
_sinh, _cosh, _tanh = map(_via_long_double, (np.sinh, np.cosh, np.tanh))
_FUNCTIONS: dict[str, tuple[_Function, _Function]] = {  # each with its derivative
    "abs": (np.abs, np.sign),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": (_exp, _exp),
    "log": (_log, lambda x: 1 / x),
    "sin": (_sin, _cos),
    "cos": (_cos, lambda x: -_sin(x)),
    "tan": (_tan, lambda x: 1 / _cos(x) ** 2),
    "sinh": (_sinh, _cosh),
    "cosh": (_cosh, _sinh),
    "tanh": (_tanh, lambda x: 1 / _cosh(x) ** 2),
    "atan": (_atan, lambda x: 1 / (1 + x * x)),
    "erf": (_erf, lambda x: 2 / math.sqrt(math.pi) * _exp(-x * x)),
}
_MIN_MAX = {"min": np.less_equal, "max": np.greater_equal}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_ALIASES = {"ln": "log", "arctan": "atan", "π": "pi"}
_SYMBOLS = str.maketrans({"^": "**", "²": "**2", "³": "**3", "−": "-", "·": "*", "×": "*"})


@dataclass(frozen=True)
class Expression:
    """A function of one variable. `str` gives its canonical text."""

    tree: ast.expr

    @staticmethod
    def parse(text: str, variable: str = "") -> "Expression":
        """Raises ValueError, saying what in the text is not mathematics."""
        if len(text) > MAX_LENGTH:
            raise ValueError(f"is longer than the limit of {MAX_LENGTH} characters.")
        try:
            tree = ast.parse(" ".join(text.lower().translate(_SYMBOLS).split()), mode="eval").body
            _check(tree, variable)
            ast.unparse(tree)  # fails here, and not later, if nested too deeply
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(
                "cannot be read as a formula. Check the brackets, and write each product with *."
            ) from None
        return Expression(tree)

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    def __call__(self, x: ArrayLike) -> FloatArray:
        return self._at(x, None)[0]

    def derivative(self, x: ArrayLike) -> FloatArray:
        return self._at(x, 1.0)[1]

    def _at(self, x: ArrayLike, dx: float | None) -> tuple[FloatArray, FloatArray]:
        x = np.asarray(x, np.float64)
        with np.errstate(all="ignore"):
            value, slope = _evaluate(self.tree, (x, dx))
        return value + np.zeros(x.shape), np.zeros(x.shape) + _or_zero(slope)


def _check(node: ast.expr, variable: str) -> None:
    """Refuse whatever is not on the whitelist, and replace aliases such as ln in place."""
    children: list[ast.expr] = []
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise ValueError("holds a number that is too large.")
        case ast.Name(id=name):
            node.id = _ALIASES.get(name, name)
            if node.id != variable and node.id not in _CONSTANTS:
                known = f"The variable is {variable}" if variable else "There is no variable here"
                raise ValueError(f"uses the unknown name {name}. {known}; pi and e are constants.")
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            children = [node.operand]
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
            children = [node.left, node.right]
        case ast.Call(func=ast.Name(id=name) as function, keywords=[]) if (
            _ALIASES.get(name, name) in _FUNCTIONS or name in _MIN_MAX
        ):
            function.id, children = _ALIASES.get(name, name), node.args
            if len(children) != (wanted := 2 if name in _MIN_MAX else 1):
                raise ValueError(f"gives {name} {len(children)} arguments. It takes {wanted}.")
        case _:
            raise ValueError(
                f"holds `{ast.unparse(node)[:60]}`, which is not allowed. Write each product "
                f"with *. Use numbers, + - / ^ and {', '.join([*_FUNCTIONS, *_MIN_MAX])}."
            )
    for child in children:
        _check(child, variable)


def _or_zero(slope: _Slope) -> FloatArray | float:
    return 0.0 if slope is None else slope


def _chain(*terms: tuple[_Slope, Callable[[], FloatArray | float]]) -> _Slope:
    """The chain rule, Σ slope × factor. A constant's factor is skipped, as it may not exist."""
    parts = [np.where(s == 0, 0.0, s * factor()) for s, factor in terms if s is not None]
    return sum(parts) if parts else None


def _to_the_power(base: FloatArray, exponent: FloatArray) -> FloatArray:
    """Small whole powers are products, which are fast and the same on every CPU."""
    if np.ndim(exponent) == 0 and exponent in range(17):
        return math.prod([base] * int(exponent), start=np.array(1.0))
    return _power(base, exponent)


def _evaluate(node: ast.expr, x: _Pair) -> _Pair:
    """The value and the derivative of a checked tree, by forward differentiation."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.array(value, np.float64), None
        case ast.Name(id=name):
            return (np.array(_CONSTANTS[name]), None) if name in _CONSTANTS else x
        case ast.UnaryOp(op=op):
            a, da = _evaluate(node.operand, x)
            return (a, da) if isinstance(op, ast.UAdd) else (-a, _chain((da, lambda: -1)))
        case ast.BinOp():
            return _arithmetic(node.op, *_evaluate(node.left, x), *_evaluate(node.right, x))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            a, da = _evaluate(argument, x)
            function, derivative = _FUNCTIONS[name]
            return function(a), _chain((da, lambda: derivative(a)))
        case ast.Call(func=ast.Name(id=name), args=[first, second]):
            (a, da), (b, db) = _evaluate(first, x), _evaluate(second, x)
            pick = _MIN_MAX[name](a, b)
            slope = None if x[1] is None else np.where(pick, _or_zero(da), _or_zero(db))
            return np.where(pick, a, b), slope
    raise AssertionError(f"unchecked node {node}")


def _arithmetic(op: ast.operator, a: FloatArray, da: _Slope, b: FloatArray, db: _Slope) -> _Pair:
    match op:
        case ast.Add():
            return a + b, _chain((da, lambda: 1), (db, lambda: 1))
        case ast.Sub():
            return a - b, _chain((da, lambda: 1), (db, lambda: -1))
        case ast.Mult():
            return a * b, _chain((da, lambda: b), (db, lambda: a))
        case ast.Div():
            return a / b, _chain((da, lambda: 1 / b), (db, lambda: -a / b / b))
    value = _to_the_power(a, b)
    return value, _chain((da, lambda: b * _to_the_power(a, b - 1)), (db, lambda: value * _log(a)))
