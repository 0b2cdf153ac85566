import ast
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import delaywell as dw
from delaywell.model.evaluator import evaluator
from delaywell.model.expression import canonical, fold, parse
from delaywell.model.formulas import Formula


def value(text, x):
    return fold(parse(text, ["x"]), {"x": x}, float, math)


@pytest.mark.parametrize("text", ["x - x^3", "x − x**3", "x-x³", " x\t-  x ** 3.0 ", "x - x^(1+2)"])
def test_spellings_of_one_formula_are_one_formula(text):
    assert canonical(text, ["x"]) == canonical("x - x**3", ["x"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-x^2", -9), ("2^-1*x", 1.5), ("1_000*x", 3000), ("EXP(0)*x", 3), ("1e-1*x", 0.3)],
)
def test_notation_means_what_it_looks_like(text, expected):
    assert value(text, 3.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", r"2\*x"),
        ("0,25*x", "decimal point"),
        ("x - y", "unknown symbol 'y'"),
        ("x - X", "Did you mean 'x'"),
        ("gamma(x)", "unknown function"),
        ("x(1 - x)", "operator"),
        ("", "empty"),
        ("(x", "brackets"),
        ("x/0", "zero"),
        ("x*sqrt(-1)", "finite real"),
        ("1e999*x", "finite"),
        ("9**9**9**9", "limit"),
        ("(x**50)**50", "limit"),
        ("(" * 21 + "x" + ")" * 21, "limit of 20"),
        ("x" + " " * 1000, "limit is 1000"),
        ("+".join("x" * 300), "limit of 200"),
        ("x.real", "arithmetic"),
        ("x if x else 1", "formula"),
        ("[x]", "round brackets"),
    ],
)
def test_a_bad_formula_gets_its_cause(text, words):
    with pytest.raises(dw.InputError, match=words):
        parse(text, ["x"])


def test_a_formula_is_never_executed(tmp_path):
    witness = tmp_path / "ran"
    with pytest.raises(dw.InputError):
        dw.Model(drift=f"open({str(witness)!r}, 'w')", target=0)
    assert not witness.exists()


def test_a_parameter_may_be_named_as_a_keyword_or_as_the_kernels_own_variables():
    model = dw.Model(drift="lambda*x - dt*x^3", parameters={"lambda": 4, "dt": 1}, target=2)
    assert model.landscape.wells == (-2, 2)


formulas = st.recursive(
    st.sampled_from(["x", "2", "0.5", "1e-1", "3"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({}/(1 + {}**2))".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh"]), inner),
        st.builds("{}(2 + sin({}))".format, st.sampled_from(["exp", "log", "sqrt"]), inner),
        st.builds("(-{})".format, inner),
    ),
    max_leaves=6,
)


@given(formulas, st.floats(-2, 2))
def test_parsing_keeps_pythons_meaning(text, x):
    expected = eval(text, vars(math) | {"x": x})  # the test's own text
    spelled = canonical(text, ["x"])
    assert value(spelled, x) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert canonical(spelled, ["x"]) == spelled


@settings(max_examples=12)
@given(formulas)
@example("x**1.5*exp(-x)/(1 + x**2) + log(x)*tanh(x/100)")
def test_compiled_values_and_slopes_match_the_formula(text):
    formula = Formula.of(text, ["x"], {})
    for x in (0.3, 1.7):
        computed, slope = evaluator([formula, formula.derivative(0)], ["x"], {})(x)
        difference = (value(text, x + 1e-6) - value(text, x - 1e-6)) / 2e-6
        assert computed == pytest.approx(value(text, x), rel=1e-12, abs=1e-13)
        assert slope == pytest.approx(difference, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", ["sin", "cos", "tanh", "exp", "log"])
def test_our_elementary_functions_are_good_to_the_last_digits(name):
    x = np.geomspace(1e-9, 700 if name == "exp" else 1e12, 20_000)
    x = x if name == "log" else np.concatenate([x, -x, [0]])
    (computed,) = evaluator([Formula.of(f"{name}(x)", ["x"], {})], ["x"], {})(x)
    assert computed == pytest.approx(getattr(np, name)(x), rel=1e-14, abs=0)


@settings(max_examples=1500)
@given(st.one_of(st.text(max_size=20), st.text("x019.e+-*/^() _,j", max_size=14)))
def test_any_text_is_parsed_or_refused_with_a_message(text):
    try:
        outcome = parse(text, ["x"])
    except dw.InputError as error:
        outcome = error
    assert isinstance(outcome, ast.expr) or str(outcome).startswith("expression")
