import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcsvc.engine.expression import parse

leaves = st.sampled_from(["a", "b", "0.0", "1.0", "2.5", "True"])
SIGNS = "+", "-", "*", "/", "//", "%", "<", "<=", "==", "!=", ">", ">=", "and", "or"


def combined(inner):
    forms = [f"({{}} {sign} {{}})" for sign in SIGNS]
    forms += ["(-{})", "(not {})", "abs({})", "min({}, {})", "max({}, {}, {})", "({} < {} <= {})"]
    forms += ["({} if {} else {})"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner, inner)


@settings(max_examples=300)
@given(
    st.recursive(leaves, combined, max_leaves=12), st.floats(-9, 9, width=16), st.integers(-2, 2)
)
def test_it_agrees_with_python(text, a, b):
    expression, values = parse(text), {"a": a, "b": float(b)}
    try:
        expected = eval(text, {}, values)
    except ZeroDivisionError:
        with pytest.raises(ArithmeticError, match="divides by zero"):
            expression.evaluate([values[tag] for tag in expression.tags])
    else:
        assert expression.evaluate([values[tag] for tag in expression.tags]) == expected


def test_tags_are_named_directly_or_in_quotes_and_lines_may_break():
    expression = parse('sqrt(A.PV) ** 3\n  + tag("TIC-101.PV") * A.PV')
    assert (expression.tags, expression.evaluate([4, 10])) == (("A.PV", "TIC-101.PV"), 48)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("sqrt(-1)", "no real value"),
        ("(-8) ** 0.5", "no real value"),
        ("9 ** 9 ** 9 ** 9", "too large"),
        ("1e30 * 1e30 > 0", "too large"),
    ],
)
def test_what_has_no_value_says_why(text, why):
    with pytest.raises(ArithmeticError, match=why):
        parse(text).evaluate([])


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("__import__('os').getcwd()", "there is no such function"),
        ("sqr(A.PV)", "did you mean 'sqrt'"),
        ("(1).real", "is not allowed"),
        ("[x for x in A]", "is not allowed"),
        ("(x := 1)", "is not allowed"),
        ("A.PV in B.PV", "is not allowed"),
        ("min(A.PV)", "min(x, y, …)"),
        ('Cook.Step == "fill"', "compare a state with its number"),
        ("A.PV = 5", "compare with =="),
        ("A.PV > 1 && B.PV", "write and, or and not"),
        ("A.PV ^ 2", "write a power with **"),
        ("A.PV > 2,5", "write decimals with a point"),
        ("TIC-101.PV > 5", 'tag("TIC-101.PV")'),
        ("A.PV # and\nB.PV", "cannot hold a comment"),
        ("1e999", "within ±1e+30"),
        ("", "cannot be read"),
        ("A\0", "cannot be read"),
        ("(" * 500 + "1" + ")" * 500, "cannot be read"),
        ("-" * 150 + "1", "more than 100 operations deep"),
        ("1+" * 2000 + "1", "longer than 2000"),
    ],
    ids=lambda each: ascii(each[:20]),
)
def test_anything_else_is_refused_with_a_remedy(text, remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)):
        parse(text)


def test_a_branch_that_is_not_taken_cannot_divide_by_zero():
    assert parse("1 / a if a else 7").evaluate([0.0]) == 7
    assert math.isclose(parse("a and 1 / a").evaluate([4.0]), 0.25)
