"""Users' formulas: parsed to a syntax tree, checked against a whitelist, and never executed.

The tree is walked with NumPy, carrying the derivative along. Transcendental functions are computed
in long double and rounded, since NumPy's float64 versions differ in the last bit between CPUs.
"""

import ast
import copy
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._spec.formulas.grammar import COMPARISONS, CONSTANTS, Grammar
from sweep._spec.formulas.notation import spelling, to_python

MAX_LENGTH = 500
MAX_SLOW_PARTS = 64  # powers and functions, which are computed in long double

_Function = Callable[..., FloatArray]
_Slope = FloatArray | float | None  # None for a constant, or if no derivative is wanted
_Pair = tuple[FloatArray, _Slope]  # a value and its derivative


def _via_long_double(function: _Function) -> _Function:
    return lambda *args: function(*(np.asarray(a, np.longdouble) for a in args)).astype(np.float64)


def _erf(x: FloatArray) -> FloatArray:
    from scipy.special import erf

    return erf(x)


def _erfc(x: FloatArray) -> FloatArray:
    from scipy.special import erfc

    return erfc(x)


def _floor(x: FloatArray) -> FloatArray:
    """Round down, but forgive a rounding error, so that floor(1000^(1/3)) is 10."""
    return np.floor(x + 1e-14 * np.abs(x))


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
    "expm1": (_via_long_double(np.expm1), _exp),
    "log1p": (_via_long_double(np.log1p), lambda x: 1 / (1 + x)),
    "sign": (np.sign, lambda x: np.where(x == 0, np.nan, 0.0)),
    "erfc": (_erfc, lambda x: -2 / math.sqrt(math.pi) * _exp(-x * x)),
    "asin": (_via_long_double(np.arcsin), lambda x: 1 / np.sqrt((1 - x) * (1 + x))),
    "acos": (_via_long_double(np.arccos), lambda x: -1 / np.sqrt((1 - x) * (1 + x))),
    "asinh": (_via_long_double(np.arcsinh), lambda x: 1 / np.sqrt(x * x + 1)),
    "acosh": (_via_long_double(np.arccosh), lambda x: 1 / np.sqrt((x - 1) * (x + 1))),
    "atanh": (_via_long_double(np.arctanh), lambda x: 1 / ((1 - x) * (1 + x))),
    "log2": (_via_long_double(np.log2), lambda x: 1 / (x * math.log(2))),
    "log10": (_via_long_double(np.log10), lambda x: 1 / (x * math.log(10))),
    "floor": (np.floor, np.zeros_like),
    "ceil": (np.ceil, np.zeros_like),
    "heaviside": (lambda x: np.heaviside(x, 0.5), np.zeros_like),
}
_MIN_MAX = {"min": np.less_equal, "max": np.greater_equal}
_ARGUMENTS = dict.fromkeys(_FUNCTIONS, 1) | dict.fromkeys(_MIN_MAX, 2)
# The functions that cost no more than arithmetic.
_QUICK = ("abs", "sign", "sqrt", "floor", "ceil", "heaviside", *_MIN_MAX)
# These round plain numbers and formulas in N. A function of u or x must jump exactly where it says.
_COUNTING: dict[str, _Function] = {
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "round": lambda x: _floor(x + 0.5),
}


@dataclass(frozen=True)
class Expression:
    """A function of one variable. `str` gives its canonical text."""

    tree: ast.expr

    @staticmethod
    def parse(text: str, variable: str = "", parameters: Collection[str] = ()) -> "Expression":
        """The checked formula. Raises ValueError, saying what in the text is not mathematics."""
        # Canonical text adds spaces and writes ^ as **, and must stay within the limit.
        if len(text.replace(" ", "").replace("**", "^")) > MAX_LENGTH or len(text) > 4 * MAX_LENGTH:
            raise ValueError(f"is longer than the limit of {MAX_LENGTH} characters.")
        names = [spelling(name) for name in parameters]
        known = _ARGUMENTS | dict.fromkeys(_COUNTING if variable in ("", "n") else (), 1)
        source = to_python(text, [variable, *CONSTANTS, *names] if variable or names else [])
        try:
            tree = Grammar(variable, known, names).checked(ast.parse(source, mode="eval").body)
            ast.unparse(tree)  # fails here, and not later, if nested too deeply
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"cannot be read as a formula. {_syntax_advice(source)}") from None
        return Expression(tree)

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    def __call__(self, x: ArrayLike) -> FloatArray:
        return self._at(x, None)[0]

    def derivative(self, x: ArrayLike) -> FloatArray:
        return self._at(x, 1.0)[1]

    @property
    def names(self) -> set[str]:
        """The lower-case names of the variable, parameters, constants and functions in use."""
        return {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}

    def substitute(self, values: Mapping[str, "float | Expression"]) -> "Expression":
        """The formula with numbers or other formulas in place of these names."""
        trees = {spelling(name): ast.parse(str(v), mode="eval").body for name, v in values.items()}

        class Substitution(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                return trees.get(node.id, node)

        return Expression(Substitution().visit(copy.deepcopy(self.tree)))

    def denominators(self) -> list["Expression"]:
        """The parts that the formula divides by, or raises to a power with a minus sign."""
        parts = []
        for node in ast.walk(self.tree):
            match node:
                case (
                    ast.BinOp(op=ast.Div(), right=part)
                    | ast.BinOp(op=ast.Pow(), left=part, right=ast.UnaryOp(op=ast.USub()))
                ):
                    parts.append(Expression(part))
        return parts

    def _at(self, x: ArrayLike, dx: float | None) -> tuple[FloatArray, FloatArray]:
        x = np.asarray(x, np.float64)
        with np.errstate(all="ignore"):
            value, slope = _evaluate(self.tree, (x, dx))
        return value + np.zeros(x.shape), np.zeros(x.shape) + _or_zero(slope)


def check_cost(key: str, formula: Expression) -> None:
    if sum(map(_slow_parts, ast.walk(formula.tree))) > MAX_SLOW_PARTS:
        raise InputError(
            f"{key} has more than the limit of {MAX_SLOW_PARTS} powers and functions, and would "
            "take too long to compute. Shorten it."
        )


def _slow_parts(node: ast.AST) -> int:
    """How many powers and functions this node counts as. A small whole power is only a product."""
    match node:
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=exponent)):
            return int(exponent not in range(17))
        case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow())):
            return 4  # a tower of powers is the slowest of all
        case ast.Call(func=ast.Name(id=name)):
            return int(name not in _QUICK)
        case ast.BinOp(op=ast.Pow()):
            return 1
    return 0


def _syntax_advice(source: str) -> str:
    tokens = source.split()
    if tokens.count("(") != tokens.count(")"):
        return "Its brackets do not match."
    if tokens.count("if") != tokens.count("else"):
        return "Write a conditional as `a if condition else b`."
    if "|" in tokens:
        return "Write |a| as abs(a)."
    if "=" in tokens:
        return "Give only the right-hand side, and compare with <=, >= or ==."
    if odd := [token for token in tokens if token in "\\$?:;!'\"[]{}"]:
        return f"It holds the symbol {odd[0]}, which has no meaning here."
    return "Check that each operator has something on both sides."


def _or_zero(slope: _Slope) -> FloatArray | float:
    return 0.0 if slope is None else slope


def _chain(*terms: tuple[_Slope, Callable[[], FloatArray | float]]) -> _Slope:
    """The chain rule, Σ slope × factor. A constant's factor is skipped, as it may not exist."""
    parts = [np.where(s == 0, 0.0, s * factor()) for s, factor in terms if s is not None]
    return sum(parts) if parts else None


def _to_the_power(base: FloatArray, exponent: FloatArray) -> FloatArray:
    """The power. A small whole one is a product, which is fast and the same on every CPU."""
    if np.ndim(exponent) == 0 and exponent in range(17):
        return math.prod([base] * int(exponent), start=np.array(1.0))
    return _power(base, exponent)


def _evaluate(node: ast.expr, x: _Pair) -> _Pair:
    """The value and the derivative of a checked tree, by forward differentiation."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.array(value, np.float64), None
        case ast.Name(id=name):
            return (np.array(CONSTANTS[name]), None) if name in CONSTANTS else x
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return _condition(node, x)
        case ast.IfExp():
            test, dt = _condition(node.test, x)
            (a, da), (b, db) = _evaluate(node.body, x), _evaluate(node.orelse, x)
            slope = None if dt is None else dt + np.where(test, _or_zero(da), _or_zero(db))
            return np.where(test, a, b), slope
        case ast.UnaryOp(op=op):
            a, da = _evaluate(node.operand, x)
            return (a, da) if isinstance(op, ast.UAdd) else (-a, _chain((da, lambda: -1)))
        case ast.BinOp():
            return _arithmetic(node.op, *_evaluate(node.left, x), *_evaluate(node.right, x))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if _is_counting(name, argument):
            return _COUNTING[name](_evaluate(argument, x)[0]), None
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            a, da = _evaluate(argument, x)
            function, derivative = _FUNCTIONS[name]
            return function(a), _chain((da, lambda: derivative(a)))
        case ast.Call(func=ast.Name(id="heaviside"), args=[argument, at_zero]):
            step = np.heaviside(_evaluate(argument, x)[0], _evaluate(at_zero, x)[0])
            return step, None if x[1] is None else 0.0
        case ast.Call(func=ast.Name(id=name), args=[first, second]):
            (a, da), (b, db) = _evaluate(first, x), _evaluate(second, x)
            pick = _MIN_MAX[name](a, b)
            slope = None if x[1] is None else np.where(pick, _or_zero(da), _or_zero(db))
            return np.where(pick, a, b), slope
    raise AssertionError(f"unchecked node {node}")


def _is_counting(name: str, argument: ast.expr) -> bool:
    return name in _COUNTING and Expression(argument).names.isdisjoint(("u", "x"))


def _condition(node: ast.expr, x: _Pair) -> _Pair:
    """A condition's value, 1 or 0. A point that == or != singles out has no derivative."""
    slope = np.array(0.0)
    if isinstance(node, ast.Compare):
        sides = [_evaluate(side, (x[0], None))[0] for side in [node.left, *node.comparators]]
        holds = np.array(1.0)
        for op, a, b in zip(node.ops, sides, sides[1:], strict=False):
            holds = holds * COMPARISONS[type(op)](a, b)
            if isinstance(op, ast.Eq | ast.NotEq):
                slope = np.where(a == b, np.nan, slope)
    elif isinstance(node, ast.BoolOp):
        values, slopes = zip(*(_condition(value, x) for value in node.values), strict=True)
        holds = reduce(np.minimum if isinstance(node.op, ast.And) else np.maximum, values)
        slope = np.asarray(sum(_or_zero(part) for part in slopes))
    else:
        assert isinstance(node, ast.UnaryOp)
        opposite, inner = _condition(node.operand, x)
        return 1 - opposite, inner
    return holds, None if x[1] is None else slope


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
        case ast.Mod():
            return np.mod(a, b), _chain((da, lambda: 1), (db, lambda: -np.floor_divide(a, b)))
    value = _to_the_power(a, b)
    return value, _chain((da, lambda: b * _to_the_power(a, b - 1)), (db, lambda: value * _log(a)))


def canonical_formula(value: object, variable: str, parameters: Collection[str] = ()) -> str:
    """The canonical text of a formula in `variable`."""
    if not isinstance(value, str):
        raise ValueError(f"must be a formula in {variable}, in quotes.")
    return str(Expression.parse(value, variable, parameters))
