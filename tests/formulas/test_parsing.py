import ast
import contextlib
import math
import random
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from running import command
from scipy import special

import delaywell as dw
from delaywell.formulas.conditions import margin
from delaywell.formulas.evaluation import Formula, evaluator
from delaywell.formulas.parsing import canonical, fold, parse


def value(text, x):
    return fold(parse(text, ["x"]), {"x": x})


@pytest.mark.parametrize("text", ["x - x^3", "x − x**3", "x-x³", " x\t-  x ** 3.0 ", "x - x^(1+2)"])
def test_spellings_of_one_formula_are_one_formula(text):
    assert canonical(text, ["x"]) == canonical("x - x**3", ["x"])


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("np.exp(x) + math.ln(x)", "exp(x) + log(x)"),
        ("e^x*numpy.pi + π", "exp(x)*pi + pi"),
        ("pow(x,2) + np.power(x, 3)", "x**2 + x**3"),
        ("|1 - x|*√x + √(2*x)", "abs(1 - x)*sqrt(x) + sqrt(2*x)"),
        ("np.maximum(0,1-x) + np.arctan(x)", "max(0, 1 - x) + atan(x)"),
        ("x(t) + x(t-1) + x(-1 + t)", "x + x(t - 1) + x(t - 1)"),
        ("x(t - 0.5 - 2*0.25)", "x(t - 1)"),
        ("x(t - tau - 1)", "x(t - (tau + 1))"),
    ],
)
def test_peoples_spellings_are_the_plain_one(text, plain):
    spelled, expected = (canonical(it, ["x", "tau"], states=["x"]) for it in (text, plain))
    assert spelled == expected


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
        ("max(x)", "1 argument. Give 2"),
        ("exp(x, 1)", "2 arguments. Give 1"),
        ("max(x, exp(0,5))", "decimal point"),
        ("pow(pow(x, 50), 50)", "limit"),
        ("max(" + "x," * 300 + "x)", "limit of 200"),
        ("os.exp(x)", "arithmetic"),
        ("x > 0", "has '>'"),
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
@example("abs(1 - x)*sign(x - 1) + max(x, 1, x^2)*min(x, 1) + atan(x)*erf(x) + sinh(x)/cosh(2*x)")
@example("x**1.5*exp(-x)/(1 + x**2) + log(x)*tanh(x/100)")
def test_compiled_values_and_slopes_match_the_formula(text):
    formula = Formula.of(text, ["x"], {})
    for x in (0.3, 1.7):
        computed, slope = evaluator([formula, formula.derivative(0)], ["x"], {})(x)
        difference = (value(text, x + 1e-6) - value(text, x - 1e-6)) / 2e-6
        assert computed == pytest.approx(value(text, x), rel=1e-12, abs=1e-13)
        assert slope == pytest.approx(difference, rel=1e-6, abs=1e-7)


def test_our_elementary_functions_are_good_to_the_last_digits():
    names = "sin", "cos", "tanh", "exp", "log", "atan", "sinh", "cosh", "erf", "abs", "sign"
    evaluate = evaluator([Formula.of(f"{name}(x)", ["x"], {}) for name in names], ["x"], {})
    for row, name in enumerate(names):
        x = np.geomspace(1e-9, 700 if name in ("exp", "sinh", "cosh") else 1e12, 20_000)
        x = x if name == "log" else np.concatenate([x, -x, [0]])
        exact = {"erf": special.erf, "atan": np.arctan}.get(name) or getattr(np, name)
        np.testing.assert_allclose(evaluate(x)[row], exact(x), rtol=1e-14, err_msg=name)


def test_our_functions_give_the_same_bits_on_any_cpu():
    script = """
import numpy as np
from delaywell.formulas.evaluation import evaluator
from delaywell.formulas.evaluation import Formula
formula = Formula.of("atan(x) + sinh(x)/cosh(2*x) + erf(x) + max(x, 0.1)^q", ["x"], {"q": 0.3})
print(evaluator([formula], ["x"], {"q": 0.3})(np.arange(-500, 500) / 100).tolist())
"""
    native, generic = (
        command(sys.executable, "-c", script, env=env).stdout
        for env in ({}, {"NUMBA_CPU_NAME": "generic"})
    )
    assert native == generic
    assert native.count(",") == 999


def test_a_kink_does_not_hide_an_undefined_formula():
    texts = "max(log(x), 0)", "min(0, log(x))", "sign(log(x))", "atan(log(x))", "erf(log(x))"
    assert np.isnan(evaluator([Formula(text) for text in texts], ["x"], {})(-1.0)).all()


@pytest.mark.parametrize("q", [-3, -1.5, 0, 0.3, 0.5, 1, 2, 2.5, 3, 10, 100])
def test_a_parameter_as_an_exponent_gives_the_power_and_its_derivatives(q):
    formulas = [Formula.of("x^q", ["x"], {"q": q}).derivative(*[0] * n) for n in range(4)]
    x = np.array([-1.5, 0, 0.7, 2])
    for n, found in enumerate(evaluator(formulas, ["x"], {"q": q})(x)):
        factor = math.prod(q - k for k in range(n))
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(found, factor * x ** (q - n) if factor else 0, rtol=1e-13)


@settings(max_examples=1500)
@given(st.one_of(st.text(max_size=20), st.text("x019.e+-*/^() _,j", max_size=14)))
def test_any_text_is_parsed_or_refused_with_a_message(text):
    try:
        outcome = parse(text, ["x"])
    except dw.InputError as error:
        outcome = error
    assert isinstance(outcome, ast.expr) or str(outcome).startswith("expression")


WORDS = """x x t tau lambda e pi 0 1 2 0.5 1e-5 1e300 99 0x 1j _ + - - * / ^ ** ( ( ) ) ) , . | √ ²
< >= = & ~ x( x(t- x(t) abs( sign( min( max( pow( ln( erf( sinh( np. math. True None"""
PIECES = (*WORDS.split(), " and ", " or ", " not ", " if ", " ")
FORMS = (
    *("{} + {}", "{} - {}", "({})*({})", "{}/({})", "({})^({})", "-{}", "x(t - {})", "|{}|"),
    *("max({}, {})", "min({},{})", "pow({}, {})", "np.exp({})", "sign({})", "sqrt({})"),
)


def grown(chance, depth):
    """A formula that is well formed, though its constants may not be."""
    if depth == 0:
        return chance.choice(["x", "t", "tau", "lambda", "0", "2", "0.5", "1e-5", "x(t - tau)"])
    form = chance.choice(FORMS)
    return form.format(*(grown(chance, chance.randrange(depth)) for _ in range(2)))


def test_fuzzed_text_is_refused_with_a_message_or_has_a_stable_spelling():
    chance, names, refusals = random.Random(1), ["x", "tau", "lambda"], []
    for _ in range(3000):
        text = grown(chance, 4)
        for _ in range(chance.choice([0, 1, 1, 3])):
            place = chance.randrange(len(text) + 1)
            text = text[:place] + chance.choice(PIECES) + text[place + chance.randrange(3) :]
        with contextlib.suppress(dw.InputError):
            margin(f"{text} > 0", [*names, "t"])
        try:
            spelled = canonical(text, names, states=["x"])
        except dw.InputError as error:
            refusals.append(str(error))
            continue
        assert canonical(spelled, names, states=["x"]) == spelled, text
        before, after = (ast.dump(parse(it, names, states=["x"])) for it in (text, spelled))
        assert before == after, text
    assert all(words.startswith("expression") and words.endswith(".") for words in refusals)
    assert 500 < len(refusals) < 2500
