"""Users' expressions, parsed to a closed set of operations. None of their text is ever run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator

from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import LARGEST

LONGEST = 2000  # characters
DEEPEST = 100  # operations, one inside another

# A term computes its value from the values of the tags. False is 0 and true is 1.
Term = Callable[[Sequence[float]], float]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # Unlike `**`, math.pow never gives a complex number or a huge integer.
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_OF_ONE: dict[str, Callable[[float], float]] = {"abs": abs, "sqrt": math.sqrt}
_OF_SEVERAL: dict[str, Callable[..., float]] = {"min": min, "max": max}
_ALLOWED = "use numbers, tags, + - * / // % **, comparisons, and, or, not, if … else, and functions"
_HINTS = (
    (r"^=", "leave out the = in front"),
    (r"(?<![=!<>])=(?!=)", "compare with ==, <= or >="),
    (r"&&|\|\||!(?!=)|\b(AND|OR|NOT)\b", "write and, or and not, in lower case"),
    (r"<>", "write != for not equal"),
    (r"\w-\d+\w*\.[A-Za-z]|\b\d+\w*\.[A-Za-z]", 'write such a name as tag("TIC-101.PV")'),
)


class Expression(NamedTuple):
    tags: tuple[str, ...]
    term: Term
    is_arithmetic: bool  # True if the result is clearly a number, and not true or false.

    def evaluate(self, values: Sequence[float]) -> float:
        """Return the result for `values`, in the order of `tags`. Raises ArithmeticError."""
        try:
            return float(self.term(values))
        except ZeroDivisionError:
            raise ArithmeticError("divides by zero") from None
        except OverflowError:
            raise ArithmeticError("gives too large a number") from None
        except ValueError:
            raise ArithmeticError("takes a root or a power that has no real value") from None


@lru_cache(4096)
def parse(text: str) -> Expression:
    """Return the parsed expression. Raises ValueError, whose message gives a remedy."""
    if len(text) > LONGEST:
        raise ValueError(f"is longer than {LONGEST} characters; move parts to signals of their own")
    if "#" in text:  # Once the lines are joined, a comment would hide all that follows it.
        raise ValueError("cannot hold a comment; put that outside the quotes")
    line = " ".join(text.split())
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
        hint = next(hints, 'check its brackets, and write it like "TIC101.PV > 90"')
        raise ValueError(f"{quote(line)} cannot be read; {hint}") from None
    builder = _Builder(line)
    term = builder.term(tree, depth=1)
    return Expression(tuple(builder.tags), term, isinstance(tree, ast.BinOp))


def _checked(text: str) -> str:
    parse(text)
    return " ".join(text.split())


ExpressionText = Annotated[str, AfterValidator(_checked)]


class _Builder:
    def __init__(self, line: str) -> None:
        self._line = line
        self.tags: dict[str, int] = {}

    def term(self, node: ast.expr, depth: int) -> Term:
        if depth > DEEPEST:
            raise ValueError(f"is more than {DEEPEST} operations deep; move parts to signals")

        def terms(*nodes: ast.expr) -> list[Term]:
            return [self.term(each, depth + 1) for each in nodes]

        match node:
            case ast.Constant(int() | float() as number) if abs(number) <= LARGEST:
                constant = float(number)
                return lambda _: constant
            case ast.Name("true" | "false" as word):
                return lambda _: float(word == "true")
            case ast.Name() | ast.Attribute() if name := _dotted(node):
                return self._tag(name)
            case ast.Call(ast.Name("tag"), [ast.Constant(str(name))], []) if name:
                return self._tag(name)
            case ast.Call(ast.Name(name), [argument], []) if name in _OF_ONE:
                return _unary(_OF_ONE[name], *terms(argument))
            case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
                choose, choices = _OF_SEVERAL[name], terms(*arguments)
                return lambda values: choose([each(values) for each in choices])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _unary(_OPERATORS[type(sign)], *terms(operand))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _binary(_OPERATORS[type(sign)], *terms(left, right))
            case ast.Compare(left, signs, rest) if all(type(s) in _OPERATORS for s in signs):
                return _chain([_OPERATORS[type(sign)] for sign in signs], terms(left, *rest))
            case ast.BoolOp(sign, operands):
                return _first_that_is(isinstance(sign, ast.Or), terms(*operands))
            case ast.IfExp(test, then, otherwise):
                holds, if_true, if_false = terms(test, then, otherwise)
                return lambda values: if_true(values) if holds(values) else if_false(values)
        part = quote(ast.get_source_segment(self._line, node))
        raise ValueError(f"{part} is not allowed; {_remedy(node)}")

    def _tag(self, name: str) -> Term:
        return operator.itemgetter(self.tags.setdefault(name, len(self.tags)))


def _dotted(node: ast.expr) -> str:
    names = []
    while isinstance(node, ast.Attribute):
        names.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(names)]) if isinstance(node, ast.Name) else ""


def _remedy(node: ast.expr) -> str:
    match node:
        case ast.Call(ast.Name(name)) if name in ("tag", *_OF_ONE, *_OF_SEVERAL):
            return 'write abs(x), sqrt(x), min(x, y, …), max(x, y, …) or tag("TIC-101.PV")'
        case ast.Call(function):
            return f"there is no such function; {suggest(_dotted(function), _OF_ONE | _OF_SEVERAL)}"
        case ast.Constant(str()):
            return "there is no text in an expression, so compare a state with its number"
        case ast.Constant(int() | float()):
            return f"a number must be within ±{LARGEST:g}"
        case ast.BinOp(op=ast.BitXor()):
            return "write a power with **"
        case ast.Tuple():
            return "write decimals with a point"
    return _ALLOWED


def _unary(function: Callable[[float], float], operand: Term) -> Term:
    return lambda values: function(operand(values))


def _binary(function: Callable[[float, float], float], left: Term, right: Term) -> Term:
    def term(values: Sequence[float]) -> float:
        # Each step is checked, since a comparison would hide an overflow inside it.
        if not abs(result := float(function(left(values), right(values)))) <= LARGEST:
            raise OverflowError
        return result

    return term


def _chain(tests: list[Callable[[float, float], bool]], operands: list[Term]) -> Term:
    first, rest = operands[0], list(zip(tests, operands[1:], strict=True))

    def term(values: Sequence[float]) -> float:
        left = first(values)
        for test, operand in rest:
            if not test(left, right := operand(values)):
                return False
            left = right
        return True

    return term


def _first_that_is(truth: bool, operands: list[Term]) -> Term:
    """Return the term for `or` or `and`. As in Python, it stops at the deciding operand."""

    def term(values: Sequence[float]) -> float:
        for operand in operands:
            if bool(result := operand(values)) is truth:
                break
        return result

    return term
