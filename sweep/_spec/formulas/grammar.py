"""What a formula may hold. Its syntax tree is checked and given one spelling for each thing."""

import ast
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

CONSTANTS = {"pi": math.pi, "e": math.e}
ALIASES = {"ln": "log", "arctan": "atan", "fabs": "abs", "absolute": "abs", "power": "pow"}
ALIASES |= {"minimum": "min", "maximum": "max", "sgn": "sign", "clamp": "clip"}
# The first of each pair is 1 over the second. So asec(x) is acos(1/x), and likewise for the others.
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {"sech": "cosh", "csch": "sinh", "coth": "tanh"}
_INVERSE_RECIPROCALS = {f"a{name}": f"a{other}" for name, other in _RECIPROCALS.items()}
ALIASES |= {f"arc{name}": f"a{name}" for name in (*_RECIPROCALS, *_RECIPROCALS.values())}
# These functions are written in terms of others. Each has its number of arguments.
REWRITTEN = {"where": 3, "clip": 3, "pow": 2, "mod": 2}
REWRITTEN |= {"logical_and": 2, "logical_or": 2, "logical_not": 1}
REWRITTEN |= dict.fromkeys([*_RECIPROCALS, *_INVERSE_RECIPROCALS], 1)
NOISE_KEYS = ("sigma", "sigma2", "nu")  # The model's formulas may use these keys of the grid.
COMPARISONS: dict[type[ast.cmpop], np.ufunc] = {ast.Eq: np.equal, ast.NotEq: np.not_equal}
COMPARISONS |= {ast.Lt: np.less, ast.LtE: np.less_equal}
COMPARISONS |= {ast.Gt: np.greater, ast.GtE: np.greater_equal}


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
                if not abs(value) < 1e308:
                    raise ValueError("holds a number that is too large.")
                return node
            case ast.Name(id=name):
                return self._name("pi" if name == "π" else name)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return ast.UnaryOp(node.op, self.checked(node.operand))
            case ast.BinOp(
                op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Mod() | ast.Pow()
            ):
                return ast.BinOp(self.checked(node.left), node.op, self.checked(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(ALIASES.get(name, name), node.args)
            case ast.Compare() if self.variable and all(type(op) in COMPARISONS for op in node.ops):
                left, *others = map(self.checked, [node.left, *node.comparators])
                return ast.Compare(left, node.ops, others)
            case ast.IfExp():
                branches = self.checked(node.body), self.checked(node.orelse)
                return ast.IfExp(self._condition(node.test), *branches)
            case ast.BoolOp():
                return ast.BoolOp(node.op, [self._condition(value) for value in node.values])
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                both = ast.And() if isinstance(node.op, ast.BitAnd) else ast.Or()
                return self.checked(ast.BoolOp(both, [node.left, node.right]))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ast.UnaryOp(ast.Not(), self._condition(node.operand))
            case ast.Tuple():
                raise ValueError("has a comma outside a function. Write decimals like 0.5.")
        raise ValueError(
            f"holds `{ast.unparse(node)[:60]}`, which is not allowed. Use numbers, round "
            f"brackets, + - * / % ^, comparisons and {', '.join(self.functions)}."
        )

    def _name(self, name: str) -> ast.expr:
        if name.removeprefix("_") in self.parameters:  # such as lambda, which Python reserves
            name = name.removeprefix("_")
        if name in NOISE_KEYS and name not in self.parameters:
            raise ValueError(f"uses {name}, which only the model's formulas know. Write its value.")
        if name not in (self.variable, *CONSTANTS, *self.parameters):
            known = f"The variable is {self.variable}" if self.variable else "There is no variable"
            named = f" The parameters are {', '.join(self.parameters)}." if self.parameters else ""
            raise ValueError(
                f"uses the unknown name {name}. {known}; pi and e are constants.{named}"
            )
        return ast.Name(name, ast.Load())

    def _condition(self, node: ast.expr) -> ast.expr:
        match condition := self.checked(node):
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return condition
        raise ValueError(
            f"uses `{ast.unparse(node)[:60]}` as a condition, but it is not a comparison. "
            "Next to & or |, put each comparison in brackets."
        )

    def _call(self, name: str, given: list[ast.expr]) -> ast.expr:
        known = {**self.functions, **REWRITTEN}
        if name not in known:
            raise ValueError(f"uses the unknown function {name}. Use {', '.join(known)}.")
        counts = (1, 2) if name == "heaviside" else (known[name],)
        if len(given) not in counts:
            wanted = " or ".join(map(str, counts))
            raise ValueError(f"gives {name} {len(given)} arguments. It takes {wanted}.")
        if name in REWRITTEN:
            return self.checked(_rewritten(name, given))
        if name in self.parameters:  # the canonical text would be read as a product
            raise ValueError(
                f"needs the function {name}, and a parameter has that name. Rename the parameter."
            )
        return _call_of(name, *map(self.checked, given))


def _call_of(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _one_over(node: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1), ast.Div(), node)


def _rewritten(name: str, arguments: list[ast.expr]) -> ast.expr:
    """A call of a function of `REWRITTEN`, in terms of operators and the other functions."""
    first = arguments[0]
    match name:
        case "where":
            return ast.IfExp(*arguments)
        case "clip":
            return _call_of("min", _call_of("max", first, arguments[1]), arguments[2])
        case "pow":
            return ast.BinOp(first, ast.Pow(), arguments[1])
        case "mod":
            return ast.BinOp(first, ast.Mod(), arguments[1])
        case "logical_and":
            return ast.BoolOp(ast.And(), arguments)
        case "logical_or":
            return ast.BoolOp(ast.Or(), arguments)
        case "logical_not":
            return ast.UnaryOp(ast.Not(), first)
    if name in _RECIPROCALS:
        return _one_over(_call_of(_RECIPROCALS[name], first))
    return _call_of(_INVERSE_RECIPROCALS[name], _one_over(first))
