"""Users' formulas: parsed to a syntax tree, checked against a whitelist, and never executed.

The tree is walked with NumPy, carrying the derivative along. Transcendental functions are computed
in long double and rounded, since NumPy's float64 versions differ in the last bit between CPUs.
"""

import ast
import copy
import math
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep._arrays import FloatArray
from sweep._exceptions import InputError
from sweep._spec.formulas.grammar import COMPARISONS, CONSTANTS, Grammar
from sweep._spec.formulas.notation import spelling, to_python

MAX_LENGTH = 500
_MAX_LENGTH_WITH_SPACES = 4 * MAX_LENGTH
MAX_SLOW_PARTS = 64  # powers and functions, which are computed in long double
_PARTS_OF_TOWER = 4  # A tower of powers is the slowest of all, and counts as this many parts.
_SMALL_POWERS = range(17)  # These powers are computed as products.
_FORGIVEN_ROUNDING = 1e-14  # A count that is short of a whole number by this share is that number.

_Function = Callable[..., FloatArray]


@dataclass(frozen=True)
class Expression:
    """A function of one variable. `str` gives its canonical text."""

    tree: ast.expr

    @staticmethod
    def parse(text: str, variable: str = "", parameters: Collection[str] = ()) -> "Expression":
        """The checked formula. Raises ValueError, saying what in the text is not mathematics."""
        _check_length(text)
        parameters = [spelling(name) for name in parameters]
        functions = _ARGUMENT_COUNTS
        if variable in ("", "n"):
            functions = functions | dict.fromkeys(_COUNTING, 1)
        grammar = Grammar(variable, functions, parameters)

        factors = [variable, *CONSTANTS, *parameters] if variable or parameters else []
        source = to_python(text, factors)
        try:
            tree = grammar.checked(_tree_of(source))
            ast.unparse(tree)  # A tree that is nested too deeply fails here, and not later.
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"cannot be read as a formula. {_syntax_advice(source)}") from None
        return Expression(tree)

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    def __call__(self, x: ArrayLike) -> FloatArray:
        x = np.asarray(x, np.float64)
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, _Dual(x, slope=None))
        return result.value + np.zeros(x.shape)  # A constant takes the shape of x too.

    def derivative(self, x: ArrayLike) -> FloatArray:
        x = np.asarray(x, np.float64)
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, _Dual(x, slope=1.0))
        return np.zeros(x.shape) + result.slope_or_zero

    @property
    def names(self) -> set[str]:
        """The lower-case names of the variable, parameters, constants and functions in use."""
        return {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}

    def substitute(self, values: Mapping[str, "float | Expression"]) -> "Expression":
        """The formula with numbers or other formulas in place of these names."""
        trees = {spelling(name): _tree_of(str(value)) for name, value in values.items()}

        class Substitution(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                return trees.get(node.id, node)

        tree = copy.deepcopy(self.tree)
        return Expression(Substitution().visit(tree))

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


def canonical_formula(value: object, variable: str, parameters: Collection[str] = ()) -> str:
    """The canonical text of a formula in `variable`."""
    if not isinstance(value, str):
        raise ValueError(f"must be a formula in {variable}, in quotes.")
    return str(Expression.parse(value, variable, parameters))


def _tree_of(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


def _check_length(text: str) -> None:
    # Canonical text adds spaces and writes ^ as **, and must stay within the limit.
    compact = text.replace(" ", "").replace("**", "^")
    if len(compact) > MAX_LENGTH or len(text) > _MAX_LENGTH_WITH_SPACES:
        raise ValueError(f"is longer than the limit of {MAX_LENGTH} characters.")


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
    for token in tokens:
        if token in "\\$?:;!'\"[]{}":
            return f"It holds the symbol {token}, which has no meaning here."
    return "Check that each operator has something on both sides."


def check_cost(key: str, formula: Expression) -> None:
    """Refuse a formula that would be too slow to compute. `key` names it in the message."""
    if sum(map(_slow_parts, ast.walk(formula.tree))) > MAX_SLOW_PARTS:
        raise InputError(
            f"{key} has more than the limit of {MAX_SLOW_PARTS} powers and functions, and would "
            "take too long to compute. Shorten it."
        )


def _slow_parts(node: ast.AST) -> int:
    """How many powers and functions this node counts as. A small whole power is only a product."""
    match node:
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=exponent)):
            return int(exponent not in _SMALL_POWERS)
        case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow())):
            return _PARTS_OF_TOWER
        case ast.Call(func=ast.Name(id=name)):
            return int(name not in _QUICK)
        case ast.BinOp(op=ast.Pow()):
            return 1
    return 0


def _via_long_double(function: _Function) -> _Function:
    def rounded(*arguments: FloatArray) -> FloatArray:
        widened = [np.asarray(argument, np.longdouble) for argument in arguments]
        return function(*widened).astype(np.float64)

    return rounded


def _erf(x: FloatArray) -> FloatArray:
    from scipy.special import erf

    return erf(x)


def _erfc(x: FloatArray) -> FloatArray:
    from scipy.special import erfc

    return erfc(x)


def _floor(x: FloatArray) -> FloatArray:
    """Round down, but forgive a rounding error, so that floor(1000^(1/3)) is 10."""
    return np.floor(x + _FORGIVEN_ROUNDING * np.abs(x))


def _ceil(x: FloatArray) -> FloatArray:
    return -_floor(-x)


def _round(x: FloatArray) -> FloatArray:
    return _floor(x + 0.5)


_exp = _via_long_double(np.exp)
_log = _via_long_double(np.log)
_power = _via_long_double(np.power)
_sin = _via_long_double(np.sin)
_cos = _via_long_double(np.cos)
_sinh = _via_long_double(np.sinh)
_cosh = _via_long_double(np.cosh)

_FUNCTIONS: dict[str, tuple[_Function, _Function]] = {  # each with its derivative
    "abs": (np.abs, np.sign),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": (_exp, _exp),
    "log": (_log, lambda x: 1 / x),
    "sin": (_sin, _cos),
    "cos": (_cos, lambda x: -_sin(x)),
    "tan": (_via_long_double(np.tan), lambda x: 1 / _cos(x) ** 2),
    "sinh": (_sinh, _cosh),
    "cosh": (_cosh, _sinh),
    "tanh": (_via_long_double(np.tanh), lambda x: 1 / _cosh(x) ** 2),
    "atan": (_via_long_double(np.arctan), lambda x: 1 / (1 + x * x)),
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
# Each of these has the comparison under which it takes its first argument.
_MIN_MAX = {"min": np.less_equal, "max": np.greater_equal}
_ARGUMENT_COUNTS = dict.fromkeys(_FUNCTIONS, 1) | dict.fromkeys(_MIN_MAX, 2)
# These functions cost no more than arithmetic.
_QUICK = ("abs", "sign", "sqrt", "floor", "ceil", "heaviside", *_MIN_MAX)
# These round plain numbers and formulas in N. A function of u or x must jump exactly where it says.
_COUNTING: dict[str, _Function] = {"floor": _floor, "ceil": _ceil, "round": _round}


class _Dual(NamedTuple):
    """A value and its derivative, which is None for a constant or if no derivative is wanted."""

    value: FloatArray
    slope: FloatArray | float | None

    @property
    def slope_or_zero(self) -> FloatArray | float:
        return 0.0 if self.slope is None else self.slope


def _evaluate(node: ast.expr, x: _Dual) -> _Dual:
    """The value and the derivative of a checked tree, by forward differentiation."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return _Dual(np.array(value, np.float64), None)
        case ast.Name(id=name) if name in CONSTANTS:
            return _Dual(np.array(CONSTANTS[name]), None)
        case ast.Name():
            return x

        case ast.UnaryOp(op=ast.UAdd()):
            return _evaluate(node.operand, x)
        case ast.UnaryOp(op=ast.USub()):
            return _negative(_evaluate(node.operand, x))
        case ast.BinOp():
            return _arithmetic(node.op, _evaluate(node.left, x), _evaluate(node.right, x))

        case ast.Compare():
            return _comparison(node, x)
        case ast.BoolOp():
            return _and_or(node, x)
        case ast.UnaryOp(op=ast.Not()):
            opposite = _evaluate(node.operand, x)
            return _Dual(1 - opposite.value, opposite.slope)
        case ast.IfExp():
            condition = _evaluate(node.test, x)
            return _choice(condition, _evaluate(node.body, x), _evaluate(node.orelse, x))

        case ast.Call(func=ast.Name(id=name), args=[argument]) if _is_counting(name, argument):
            count = _COUNTING[name](_evaluate(argument, x).value)
            return _Dual(count, None)
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _call(name, _evaluate(argument, x))
        case ast.Call(func=ast.Name(id="heaviside"), args=[argument, at_zero]):
            step = np.heaviside(_evaluate(argument, x).value, _evaluate(at_zero, x).value)
            return _piecewise_constant(step, x)
        case ast.Call(func=ast.Name(id=name), args=[first, second]):
            a = _evaluate(first, x)
            b = _evaluate(second, x)
            takes_first = _MIN_MAX[name](a.value, b.value)
            return _choice(_piecewise_constant(takes_first, x), a, b)
    raise AssertionError(f"unchecked node {node}")


def _is_counting(name: str, argument: ast.expr) -> bool:
    return name in _COUNTING and Expression(argument).names.isdisjoint(("u", "x"))


def _piecewise_constant(value: FloatArray, x: _Dual, slope: FloatArray | float = 0.0) -> _Dual:
    """The value, with this slope if a derivative is wanted."""
    return _Dual(value, None if x.slope is None else slope)


def _chain(inner: FloatArray | float, outer: FloatArray | float) -> FloatArray:
    """The chain rule. Where the inner derivative is 0, the outer one need not exist."""
    return np.where(inner == 0, 0.0, inner * outer)


def _negative(a: _Dual) -> _Dual:
    slope = None if a.slope is None else _chain(a.slope, -1)
    return _Dual(-a.value, slope)


def _call(name: str, argument: _Dual) -> _Dual:
    function, derivative = _FUNCTIONS[name]
    value = function(argument.value)
    if argument.slope is None:
        return _Dual(value, None)
    return _Dual(value, _chain(argument.slope, derivative(argument.value)))


def _to_the_power(base: FloatArray, exponent: FloatArray) -> FloatArray:
    """The power. A small whole one is a product, which is fast and the same on every CPU."""
    if np.ndim(exponent) == 0 and exponent in _SMALL_POWERS:
        return math.prod([base] * int(exponent), start=np.array(1.0))
    return _power(base, exponent)


class _Operator(NamedTuple):
    """An operator on a and b. Its partial derivatives also get its value, y."""

    apply: _Function
    by_a: Callable[..., FloatArray | float]
    by_b: Callable[..., FloatArray | float]


_OPERATORS: dict[type[ast.operator], _Operator] = {
    ast.Add: _Operator(operator.add, lambda a, b, y: 1, lambda a, b, y: 1),
    ast.Sub: _Operator(operator.sub, lambda a, b, y: 1, lambda a, b, y: -1),
    ast.Mult: _Operator(operator.mul, lambda a, b, y: b, lambda a, b, y: a),
    ast.Div: _Operator(operator.truediv, lambda a, b, y: 1 / b, lambda a, b, y: -a / b / b),
    ast.Mod: _Operator(np.mod, lambda a, b, y: 1, lambda a, b, y: -np.floor_divide(a, b)),
    ast.Pow: _Operator(
        _to_the_power, lambda a, b, y: b * _to_the_power(a, b - 1), lambda a, b, y: y * _log(a)
    ),
}


def _arithmetic(op: ast.operator, a: _Dual, b: _Dual) -> _Dual:
    rule = _OPERATORS[type(op)]
    value = rule.apply(a.value, b.value)

    # The partial derivative by a constant is skipped, since it may not exist.
    terms = []
    if a.slope is not None:
        terms.append(_chain(a.slope, rule.by_a(a.value, b.value, value)))
    if b.slope is not None:
        terms.append(_chain(b.slope, rule.by_b(a.value, b.value, value)))
    return _Dual(value, sum(terms) if terms else None)


def _comparison(node: ast.Compare, x: _Dual) -> _Dual:
    """A comparison's value, 1 or 0. A point that == or != singles out has no derivative."""
    without_slope = _Dual(x.value, None)
    sides = [_evaluate(side, without_slope).value for side in [node.left, *node.comparators]]
    holds = np.array(1.0)
    slope = np.array(0.0)
    for op, (left, right) in zip(node.ops, pairwise(sides), strict=True):
        holds = holds * COMPARISONS[type(op)](left, right)
        if isinstance(op, ast.Eq | ast.NotEq):
            slope = np.where(left == right, np.nan, slope)
    return _piecewise_constant(holds, x, slope)


def _and_or(node: ast.BoolOp, x: _Dual) -> _Dual:
    """Conditions joined by `and` or `or`. Where one has no derivative, the result has none."""
    conditions = [_evaluate(condition, x) for condition in node.values]
    combine = np.minimum if isinstance(node.op, ast.And) else np.maximum
    holds = reduce(combine, [condition.value for condition in conditions])
    slope = sum(condition.slope_or_zero for condition in conditions)
    return _piecewise_constant(holds, x, slope)


def _choice(condition: _Dual, if_true: _Dual, if_false: _Dual) -> _Dual:
    """One of two values at each point. The condition's slope is 0, or NaN where it has none."""
    value = np.where(condition.value, if_true.value, if_false.value)
    if condition.slope is None:
        return _Dual(value, None)
    slope = np.where(condition.value, if_true.slope_or_zero, if_false.slope_or_zero)
    return _Dual(value, condition.slope + slope)
