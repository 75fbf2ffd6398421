"""Arithmetic expressions for angles, such as ``2*atan(sqrt(2))``, with trigonometry in degrees."""

import ast
import math
import operator
import re
from collections.abc import Callable

from qpmpi.errors import InputError

MAX_LENGTH = 200

# Dashes that word processors put for a minus, and other signs of print.
_SIGNS = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}", " ")
    | {"\N{MULTIPLICATION SIGN}": "*", "\N{FRACTION SLASH}": "/", "½": "1/2", "¼": "1/4", "¾": "3/4"}
)
# A degree sign, and the two that look like it, after a number or a bracket.
DEGREES = re.compile(r"(?<=[\d.)])\s*(?:[°º˚]|deg(?:rees?|s)?\b)", re.IGNORECASE)

_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "sin": lambda angle: math.sin(math.radians(angle)),
    "cos": lambda angle: math.cos(math.radians(angle)),
    "tan": lambda angle: math.tan(math.radians(angle)),
    "asin": lambda value: math.degrees(math.asin(value)),
    "acos": lambda value: math.degrees(math.acos(value)),
    "atan": lambda value: math.degrees(math.atan(value)),
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def plain_signs(text: str) -> str:
    """The text with the signs of print as those of a keyboard."""
    # Before a fraction's own sign, a digit means a sum, which is left to be refused.
    return text if re.search(r"\d[½¼¾]", text) else text.translate(_SIGNS)


def evaluate(text: str | float) -> float:
    """The value of a number or an expression. The text is parsed and walked, never executed."""
    if not isinstance(text, str):
        return float(text)
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH} characters", "shorten it")
    source = DEGREES.sub("", plain_signs(text)).strip().lower().replace("^", "**").replace("arc", "a")
    source = re.sub(r"(?<![\w.])0+(?=\d)", "", source)  # Python refuses 045
    try:
        value = _walk(ast.parse(source, mode="eval").body)
    except (SyntaxError, TypeError, MemoryError, RecursionError):
        comma = " (a decimal point is needed, not a comma)" if re.fullmatch(r"-?\d+,\d+", source) else ""
        raise InputError(
            f"{text!r} is not an expression{comma}",
            f"use numbers with a decimal point, + - * / ^, brackets, and {', '.join(_FUNCTIONS)} (in "
            "degrees)",
        ) from None
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{text!r} has no value ({error})", "correct it") from None
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not finite", "correct it")
    return value


def _walk(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(left), _walk(right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(operand))
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(_walk, arguments))
    raise SyntaxError
