"""The expression language: values, messages, and seeded fuzzing."""

import gc
import math
import random
import weakref

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from episweep.errors import InputError
from episweep.model.language.advice import Scope
from episweep.model.language.build import number
from episweep.model.language.expression import constant, parse
from episweep.model.language.formula import FormulaReader
from episweep.model.symbolic.algebra import convert
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.system import derivative

VALUES = {"a": 2.0, "b": 3.0, "beta1": 0.5, "phi": 7.0, "mu": 11.0, "lambda": 13.0, "inf": 17.0}
SYMBOLS = {name: sp.Symbol(name) for name in VALUES}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - 1", -2),
        ("12/a/b", 2),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-1*b", 1.5),
        ("a*-b", -6),
        ("β₁·φ × ϕ − µ", 13.5),
        ("𝛽1*[a + b]²", 12.5),
        ("5×10⁻¹ + 1e−1", 0.6),
        ("λ + inf", 30),
        ("(a ≤ b) + (a >= b) + (a != b) + (1 < a < b)", 3),
        ("min(a, b, 1) + max(0,5) + abs(-a)", 8),
        ("exp(log(a)) + sqrt(4) + sin(0) + cos(0) + tanh(0)", 5),
    ],
)
def test_values(text, expected):
    tree = parse(text)
    assert constant(tree, VALUES) == pytest.approx(expected)
    assert evaluate([convert(tree, SYMBOLS)], VALUES)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "column", "mend"),
    [
        ("2S", 1, "2*S"),
        ("k (S)", 0, "k*(S)"),
        ("(a)(b)", 3, "product"),
        ("0,5*S", 1, "0.5"),
        ("min(I, 0,5)", 8, "0.5"),
        ("a*(b + 1", 2, "Add a )"),
        ("a +", 3, "Add it"),
        ("a = b", 2, "=="),
        ("ln(a)", 0, "log"),
        ("sqr(a)", 0, "sqrt"),
        ("S(t)", 0, "without (t)"),
        ("a/(1 - 1)", 1, "divisor"),
        ("log(-1)", 0, "numbers"),
    ],
)
def test_a_fault_has_a_place_and_a_mend(text, column, mend):
    with pytest.raises(InputError) as fault:
        FormulaReader("The model", "", Scope([*"abkSI"])).formula("let", "x", text)
    *_, caret, advice = str(fault.value).split("\n")
    assert caret == " " * (4 + column) + "^"
    assert mend in advice


@pytest.mark.parametrize(
    "text",
    ["open('made', 'w')", "__import__('os').mkdir('made')", "[open('made', 'w') for a in b]"],
)
def test_python_is_not_run(text, tmp_path):
    with pytest.raises(InputError):
        number(text, "The value")
    assert not list(tmp_path.iterdir())


PIECES = [*"+-*/^()[],.<>=!'\"\\ \n_e019−·²⁻₁φ½٣\0", "**", "exp(", "min(", "pi", "1e308", "9^9"]


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_value_or_a_message(text):
    try:
        assert math.isfinite(number(text, "The value"))
    except InputError as error:
        assert "^" in str(error)


def test_evaluating_keeps_no_array_alive():
    array = np.ones(9)
    watched = weakref.ref(array)
    gc.disable()
    try:
        evaluate([SYMBOLS["a"] / 2 + 1], {"a": array})
        del array
        assert watched() is None
    finally:
        gc.enable()


def random_formula(generator, depth):
    if not depth:
        return generator.choice(["a", "b", "mu", "1", "2", "0.25", "3"])
    forms = [
        "@ + @",
        "@ - @",
        "@*@",
        "@/(@)",
        "-(@)",
        "(@)*(@)",
        "(@)**2",
        "abs(@)**0.5",
        "(@ > @)",
    ]
    forms += ["min(@, @)", "max(@, @, @)", "tanh(@)", "cos(@)", "a**tanh(@)", "(@)**-1", "@/3"]
    first, *rest = generator.choice(forms).split("@")
    return first + "".join(random_formula(generator, generator.randrange(depth)) + x for x in rest)


def test_random_formulas_agree_with_python_when_converted_printed_and_differentiated():
    generator, compared = random.Random(0), 0
    point = {"a": 1.3171, "b": 0.7309, "mu": 2.4113}

    def python(text, shift=0.0):
        # The reference: this text is the test's own.
        names = point | {"a": point["a"] + shift, "tanh": math.tanh, "cos": math.cos}
        return float(eval(text, names))

    for _ in range(400):
        text = random_formula(generator, 4)
        try:
            expected, slope = python(text), (python(text, 1e-6) - python(text, -1e-6)) / 2e-6
        except ZeroDivisionError:
            continue
        formula = convert(parse(text), SYMBOLS)
        value, found = evaluate([formula, derivative(formula, SYMBOLS["a"])], point)
        assert value == pytest.approx(expected, abs=1e-9), text
        assert constant(parse(to_text(formula)), point) == pytest.approx(expected, abs=1e-9), text
        assert found == pytest.approx(slope, rel=1e-4, abs=1e-5), text
        compared += 1
    assert compared > 300
