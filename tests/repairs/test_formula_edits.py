import pytest

from simresid.repairs.formula_edits import with_added, with_intercept, with_term


@pytest.mark.parametrize(
    ("formula", "old", "expected"),
    [
        ("y ~ a + x + b", "x", "y ~ a + NEW + b"),
        ("y ~ x - 1", "x", "y ~ NEW - 1"),
        ("I(y - 1) ~ I(x - a) + x + `a + x`", "x", "I(y - 1) ~ I(x - a) + NEW + `a + x`"),
        ('y ~ Q("a b") + c', "Q('a b')", "y ~ NEW + c"),
        ("a + I(x ** 2)", "I(x**2)", "a + NEW"),
        ("y ~ x + [d ~ z + w]", "x", "y ~ NEW + [d ~ z + w]"),
        ("y ~ .", "x", "y ~ . - x + NEW"),
        ("y ~ x + x*a", "x", "y ~ x + x*a - x + NEW"),
    ],
)
def test_a_term_is_replaced_where_it_stands(formula, old, expected):
    assert with_term(formula, old, "NEW") == expected


@pytest.mark.parametrize("formula", ["y ~ 0 + x", "y ~ x - 1", "y ~ -1 + x", "y ~ x + 0"])
def test_the_intercept_comes_back(formula):
    assert with_intercept(formula) == "y ~ x"


def test_only_terms_in_an_endogenous_variable_enter_the_brackets():
    formula = "y ~ x + [dx ~ z + w]"
    assert with_added(formula, "I(x**2)", ["x"]) == f"{formula} + I(x**2)"
    assert with_added(formula, "x:dx", ["x", "dx"]) == "y ~ x + [dx + x:dx ~ z + w + x:z]"
