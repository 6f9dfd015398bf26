"""The language of formulas, for features, rules and what-ifs.

A formula's syntax tree is walked here and never handed to `eval`, since saved models carry it.
"""

import ast
import inspect
import re
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ewnn.data.panel import Grid
from ewnn.data.transforms import TRANSFORMS
from ewnn.data.transforms.basic import Calendar
from ewnn.errors import EwnnError, suggest

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_TESTS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_MAX_LENGTH = 500


def evaluate(formula: str, lookup: Callable[[str], Grid], calendar: Calendar) -> Grid:
    """Work out a formula for every entity and period, where `lookup` gives the grid of a name.

    Names with spaces or signs go between backticks. Comparisons, `and` and `or` give 1 for yes and
    0 for no, and are missing where the answer cannot be told.

    >>> from ewnn.tables.periods import Frequency
    >>> loans = np.array([[100.0, 150.0]])
    >>> evaluate("growth(loans)", lambda name: loans, Calendar(Frequency.ANNUAL, 2000)).tolist()
    [[nan, 50.0]]
    """

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                if number > sys.float_info.max:
                    raise EwnnError("a number in it is too large. The limit is 1e308.")
                return number
            case ast.Name(id=name):
                return lookup(name)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -walk(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](walk(left), walk(right), dtype=float)
            case ast.Compare(ops=ops) if all(type(op) in _TESTS for op in ops):
                pairs = zip(ops, pairwise(map(walk, [node.left, *node.comparators])), strict=True)
                return reduce(_and, (_test(op, a, b) for op, (a, b) in pairs))
            case ast.BoolOp(op=op, values=values):
                return reduce(_and if isinstance(op, ast.And) else _or, map(side, values))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
                named = {str(keyword.arg): walk(keyword.value) for keyword in keywords}
                return _call(name, calendar, [walk(arg) for arg in args], named)
        raise EwnnError(
            f"{ast.unparse(node)!r} is not allowed. "
            "Use columns, numbers, transforms, + - * / ** < <= > >=, `and` and `or`."
        )

    def side(node: ast.expr) -> Any:
        if not np.ndim(value := walk(node)):
            raise EwnnError(
                f"{ast.unparse(node)} cannot stand alone beside `and` or `or`. Write each "
                "comparison in full, as in 'a < 2 or b < 2'."
            )
        return _test(ast.Gt(), value, 0)

    with np.errstate(all="ignore"):
        result = walk(parsed(formula))
    if not np.ndim(result):
        raise EwnnError(f"{formula!r} uses no column.")
    return result


def bounded_series(formula: str) -> dict[str, int]:
    """The names that a rule compares with a number: 1 if high values meet it, and -1 if low ones.

    >>> bounded_series("`Tier 1` < 4 or (5 <= arrears and loans / deposits > 2)")
    {'Tier 1': -1, 'arrears': 1}
    """
    signs: dict[str, int] = {}
    for node in ast.walk(parsed(formula)):
        match node:
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                sign = 1 if isinstance(op, ast.Gt | ast.GtE) else -1
                for own, other, direction in ((left, right, sign), (right, left, -sign)):
                    is_number = not any(isinstance(part, ast.Name) for part in ast.walk(other))
                    if isinstance(own, ast.Name) and is_number:
                        agrees = signs.get(own.id, direction) == direction
                        signs[own.id] = direction if agrees else 0
    return signs


def arguments_of(transforms: Sequence[str], formula: str) -> set[str]:
    """The names that a formula hands to any of these transforms."""
    calls = (node for node in ast.walk(parsed(formula)) if isinstance(node, ast.Call))
    inside = (ast.walk(call) for call in calls if ast.unparse(call.func) in transforms)
    return {node.id for nodes in inside for node in nodes if isinstance(node, ast.Name)}


def parsed(formula: str) -> ast.expr:
    """A formula's syntax tree, in which names stand without their backticks."""
    if len(formula) > _MAX_LENGTH:
        raise EwnnError(f"a formula has at most {_MAX_LENGTH} characters. Define it in parts.")
    quoted = {name: f"_quoted_{n}" for n, name in enumerate(re.findall(r"`([^`]*)`", formula))}
    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", lambda m: quoted[m[1]], formula).strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise EwnnError(
            f"{formula!r} is not a formula. Write one as in 'a / b < 2 and c >= 0.5', and put "
            "names with spaces or signs between backticks."
        ) from None
    names = {placeholder: name for name, placeholder in quoted.items()}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree.body


def _test(op: ast.AST, a: Any, b: Any) -> Any:
    """An infinite input comes of a division by zero, so it is as unknown as a missing one."""
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    return np.where(np.isfinite(a) & np.isfinite(b), _TESTS[type(op)](a, b), np.nan)[()]


def _and(a: Any, b: Any) -> Any:
    """One no settles it, even where the other side is missing."""
    return np.where((a == 0) | (b == 0), 0.0, np.minimum(a, b))[()]


def _or(a: Any, b: Any) -> Any:
    """One yes settles it, even where the other side is missing."""
    return np.where((a == 1) | (b == 1), 1.0, np.maximum(a, b))


def _call(name: str, calendar: Calendar, args: list[Any], named: dict[str, Any]) -> Grid:
    if name not in TRANSFORMS:
        raise EwnnError(f"there is no transform {name!r}. {suggest(name, TRANSFORMS)}")
    signature = inspect.signature(TRANSFORMS[name])
    usage = f"write {name}({', '.join(list(signature.parameters)[1:])})"
    try:
        given = signature.bind(calendar, *args, **named).arguments
    except TypeError:
        raise EwnnError(f"{usage}.") from None
    for key, value in given.items():
        wants_grid = signature.parameters[key].annotation == Grid
        if wants_grid != isinstance(value, np.ndarray):
            raise EwnnError(f"{usage}, where {key} is a {'series' if wants_grid else 'number'}.")
    return TRANSFORMS[name](calendar, *args, **named)
