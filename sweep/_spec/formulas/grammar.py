"""What a formula may hold. Its syntax tree is checked and given one spelling for each thing."""

import ast
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

CONSTANTS = {"pi": math.pi, "e": math.e}
NOISE_KEYS = ("sigma", "sigma2", "nu")  # The model's formulas may use these keys of the grid.
COMPARISONS: dict[type[ast.cmpop], np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

# The first of each pair is 1 over the second. So asec(x) is acos(1/x), and likewise for the others.
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}
_INVERSE_RECIPROCALS = {f"a{name}": f"a{other}" for name, other in _RECIPROCALS.items()}
_ALIASES = {
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
    "sgn": "sign",
    "clamp": "clip",
    **{f"arc{name}": f"a{name}" for name in (*_RECIPROCALS, *_RECIPROCALS.values())},
}
# These functions are written in terms of others. Each has its number of arguments.
_REWRITTEN = {
    "where": 3,
    "clip": 3,
    "pow": 2,
    "mod": 2,
    "logical_and": 2,
    "logical_or": 2,
    "logical_not": 1,
    **dict.fromkeys([*_RECIPROCALS, *_INVERSE_RECIPROCALS], 1),
}

_MAX_NUMBER = 1e308  # This is about the largest float.
_MAX_QUOTED = 60  # A message quotes at most this many characters of a formula.


@dataclass(frozen=True)
class Grammar:
    """The whitelist for formulas in one variable, or for plain numbers if `variable` is empty."""

    variable: str
    functions: Mapping[str, int]  # each with its number of arguments
    parameters: Collection[str] = ()

    def checked(self, node: ast.expr) -> ast.expr:
        """The canonical form of a tree. Raises ValueError, naming what is not allowed."""
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < _MAX_NUMBER:
                    raise ValueError("holds a number that is too large.")
                return node
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return ast.UnaryOp(node.op, self.checked(node.operand))
            case ast.BinOp(
                op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Mod() | ast.Pow()
            ):
                return ast.BinOp(self.checked(node.left), node.op, self.checked(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(_ALIASES.get(name, name), node.args)

            case ast.Compare() if self._allows_comparison(node):
                left, *others = map(self.checked, [node.left, *node.comparators])
                return ast.Compare(left, node.ops, others)
            case ast.IfExp():
                if_true = self.checked(node.body)
                if_false = self.checked(node.orelse)
                return ast.IfExp(self._condition(node.test), if_true, if_false)
            case ast.BoolOp():
                conditions = list(map(self._condition, node.values))
                return ast.BoolOp(node.op, conditions)
            case ast.BinOp(op=ast.BitAnd()):
                return self.checked(ast.BoolOp(ast.And(), [node.left, node.right]))
            case ast.BinOp(op=ast.BitOr()):
                return self.checked(ast.BoolOp(ast.Or(), [node.left, node.right]))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ast.UnaryOp(ast.Not(), self._condition(node.operand))

            case ast.Tuple():
                raise ValueError("has a comma outside a function. Write decimals like 0.5.")
        raise ValueError(
            f"holds {_quoted(node)}, which is not allowed. Use numbers, round "
            f"brackets, + - * / % ^, comparisons and {', '.join(self.functions)}."
        )

    def _allows_comparison(self, node: ast.Compare) -> bool:
        operators = set(map(type, node.ops))
        return bool(self.variable) and operators.issubset(COMPARISONS)

    def _name(self, name: str) -> ast.expr:
        if name == "π":
            name = "pi"
        # `to_python` puts an underscore before a parameter such as lambda, which Python reserves.
        if name.removeprefix("_") in self.parameters:
            name = name.removeprefix("_")

        if name in NOISE_KEYS and name not in self.parameters:
            raise ValueError(f"uses {name}, which only the model's formulas know. Write its value.")
        if name not in (self.variable, *CONSTANTS, *self.parameters):
            raise ValueError(f"uses the unknown name {name}. {self._names_in_words()}")
        return ast.Name(name, ast.Load())

    def _names_in_words(self) -> str:
        variable = f"The variable is {self.variable}" if self.variable else "There is no variable"
        words = f"{variable}; pi and e are constants."
        if self.parameters:
            words += f" The parameters are {', '.join(self.parameters)}."
        return words

    def _condition(self, node: ast.expr) -> ast.expr:
        condition = self.checked(node)
        match condition:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return condition
        raise ValueError(
            f"uses {_quoted(node)} as a condition, but it is not a comparison. "
            "Next to & or |, put each comparison in brackets."
        )

    def _call(self, name: str, arguments: list[ast.expr]) -> ast.expr:
        functions = {**self.functions, **_REWRITTEN}
        if name not in functions:
            raise ValueError(f"uses the unknown function {name}. Use {', '.join(functions)}.")
        counts = [functions[name]]
        if name == "heaviside":  # A second argument gives its value at 0.
            counts.append(2)
        if len(arguments) not in counts:
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"gives {name} {len(arguments)} arguments. It takes {wanted}.")

        if name in _REWRITTEN:
            return self.checked(_rewritten(name, arguments))
        if name in self.parameters:  # The canonical text would be read as a product.
            raise ValueError(
                f"needs the function {name}, and a parameter has that name. Rename the parameter."
            )
        return _call_of(name, *map(self.checked, arguments))


def _quoted(node: ast.expr) -> str:
    return f"`{ast.unparse(node)[:_MAX_QUOTED]}`"


def _call_of(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _one_over(node: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1), ast.Div(), node)


def _rewritten(name: str, arguments: list[ast.expr]) -> ast.expr:
    """A call of a function of `_REWRITTEN`, in terms of operators and the other functions."""
    match name, arguments:
        case "where", [condition, if_true, if_false]:
            return ast.IfExp(condition, if_true, if_false)
        case "clip", [value, low, high]:
            return _call_of("min", _call_of("max", value, low), high)
        case "pow", [base, exponent]:
            return ast.BinOp(base, ast.Pow(), exponent)
        case "mod", [value, modulus]:
            return ast.BinOp(value, ast.Mod(), modulus)
        case "logical_and", conditions:
            return ast.BoolOp(ast.And(), conditions)
        case "logical_or", conditions:
            return ast.BoolOp(ast.Or(), conditions)
        case "logical_not", [condition]:
            return ast.UnaryOp(ast.Not(), condition)

    [argument] = arguments
    if name in _RECIPROCALS:
        return _one_over(_call_of(_RECIPROCALS[name], argument))
    return _call_of(_INVERSE_RECIPROCALS[name], _one_over(argument))
