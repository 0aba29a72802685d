"""Pasted values and foreign notations: each piece of advice is followed, and its result checked.

Every expected value is the pasted text worked out by hand, or by Python's own arithmetic.
"""

import math
import re
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import episweep
from episweep import EpisweepWarning, InputError
from episweep.cube.schema import recorded_model
from episweep.model.language.build import number
from episweep.model.language.definition import formulas
from episweep.model.language.expression import constant
from episweep.space.build import build_space
from episweep.space.ranges import parse_range
from episweep.table import read_table

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

FILE = """infected = ["I"]
[equations]
S = "-beta*S*I"
I = "beta*S*I - gamma*I"
[parameters]
gamma = 0.25
beta = VALUE
[initial]
S = 0.99
I = 0.01
"""


def advice(read, given):
    with pytest.raises(InputError) as error:
        read(given)
    return str(error.value).split("\n")[-1]


def followed(read, given):
    """What is read once the user has put in what the advice ends with."""
    return read(advice(read, given).rpartition(": ")[2])


def in_a_table(cell):
    Path("points.csv").write_text(f"beta\tgamma\n{cell}\t1\n", "utf-8")
    return read_table("points.csv", ["beta", "gamma"]).columns["beta"][0]


def in_a_file(value):
    return episweep.load_model(FILE.replace("VALUE", value)).parameters["beta"]


PLAIN = episweep.load_model(FILE.replace("VALUE", "1"))
PLACES = {
    "bare in a file": in_a_file,
    "quoted in a file": lambda text: in_a_file(f'"{text}"'),
    "--set": lambda text: build_space(PLAIN, set={"beta": text}).fixed["beta"],
    "an end of --vary": lambda text: parse_range("beta", f"0:{text}:2").values[1],
    "a list in Python": lambda text: parse_range("beta", [0, text]).values[1],
}
PASTED = {
    2.5e-4: "2.5 × 10−4|2.5×10-4|2.5·10–4|2.5 × 10 − 4|2.5*10-4|2.5x10-4|2.5 x 10^-4|2.5 e-4|2.5d-4"
    "|2.5 10-4|2.5 10⁻⁴"
    "|2·5 × 10−4|2,5 × 10−4|2,5e-4|0.000 25|2.5\u2009×\u200910−4|2.5 × 10−4 per day",
    1.1e7: "1.1 × 107|11 million|11,000,000|11 000 000|11.000.000|1,10,00,000",
    3e10: "3 × 1010",
    1e-4: "10−4|1 per 10,000|0.1 per thousand|1 in 10000",
    20000: "20,000|20 000|20\u2009000|20'000|20k|20,000 people",
    1234.5: "1,234.5|1.234,5|1 234,5",
    0.7: "70%|70 %|70 per cent|700‰|70% per year|0,7|0·7|０.７",
    0.5: "0.5 per day|0.5/day|0.5 day−1|0.5 day⁻¹|0.5 d-1|0.5 (1/day)|0.5 ± 0.1|0.5 [12]|~0.5"
    "|0.5 (0.3–0.7)|0.5 (95% CI 0.3-0.7)|0.5;|½|1/2 days",
    1 / 5.2: "1/5·2|1/5,2",
    # Of a range, the advice is to take the middle.
    0.6: "0.5–0.7|0.5-0.7|0.5 – 0.7|0.5—0.7|0.5−0.7|0.5 to 0.7|0·5–0·7|50–70%|5–7 × 10⁻¹"
    "|5×10−1–7×10−1|0.5–0.7 per day",
}
CASES = [(text, value) for value, texts in PASTED.items() for text in texts.split("|")]


@pytest.mark.parametrize("place", PLACES)
def test_a_pasted_value_is_refused_and_its_advice_gives_what_was_meant(place):
    for text, value in CASES:
        if (place, text) == ("a list in Python", "０.７"):  # NumPy reads these digits rightly
            continue
        assert followed(PLACES[place], text) == pytest.approx(value), text


def test_a_table_reads_a_pasted_value_rightly_or_advises_it():
    for text, value in CASES:
        if text == "20,000":  # a table settles this by its other cells
            continue
        try:
            found = in_a_table(text)
        except InputError:
            found = followed(in_a_table, text)
        assert found == pytest.approx(value), text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2.5×10^-4", 2.5e-4),
        ("2.5 × 10⁻⁴", 2.5e-4),
        ("2·10⁻⁴", 2e-4),
        ("2·10^3", 2000),
        ("2.5e–4", 2.5e-4),
        ("2 × 100", 200),
        ("5 × 1000", 5000),
        ("70 × 365", 25550),
        ("2.5*10 - 4", 21),
        ("3*107", 321),
        ("1-0.3", 0.7),
        ("1–0.3", 0.7),
        ("1 – 5×10⁻³", 0.995),
        ("1000-1", 999),
        ("1e6−10", 999990),
        ("1/5-1/7", 2 / 35),
        ("0.02 - 0.03", -0.01),
    ],
)
def test_true_arithmetic_is_read_with_no_word(text, value):
    assert number(text, "The value") == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "typed", "meant"),
    [("1.1*107", 117.7, 1.1e7), ("10-4", 6, 1e-4), ("0.7–0.5", 0.2, 0.6), ("2·365", 730, 2.365)],
)
def test_what_may_be_either_is_read_as_typed_with_a_warning(text, typed, meant):
    with pytest.warns(EpisweepWarning) as said:
        assert number(text, "The value") == pytest.approx(typed)
    message = str(said[0].message)
    assert number(message.rpartition(": ")[2], "The value") == pytest.approx(meant)
    kept = re.search(r"is meant, write (.*?)\. ", message)[1]
    assert number(kept, "The value") == pytest.approx(typed)


def test_a_cube_keeps_the_reading_that_it_was_run_with():
    recorded = '{"equations": {"I": "-I"}, "initial": {"I": "1.1 × 107"}}'
    model = episweep.load_model(recorded_model({"model": recorded}), infected="I")
    assert constant(formulas(model, "initial")["I"].tree, {}) == pytest.approx(117.7)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:1:0.25", [0, 0.25, 0.5, 0.75, 1]),
        ("0:0.5:1", None),
        ("1:1:3", [1, 2, 3]),
        ("10:5:20", [10, 15, 20]),
        ("0.1 0.2 0.4", [0.1, 0.2, 0.4]),
        ("0,1; 0,2", [0.1, 0.2]),
        ("c(1, 2)", [1, 2]),
        ("np.linspace(0, 1, 3)", [0, 0.5, 1]),
        ("logspace(-2, 0, 3)", [0.01, 0.1, 1]),
        ("seq(0, 1, by=0.4)", [0, 0.4, 0.8]),
        ("seq(0, 1, length.out=3)", [0, 0.5, 1]),
    ],
)
def test_the_advice_for_a_grid_gives_its_values(text, values):
    grid = followed(lambda given: parse_range("k", given), text)
    assert grid.values == pytest.approx(values or [0, 0.5, 1])


def test_the_advice_for_a_dashed_range_spans_it():
    for text, ends in [("0.5–0.7", [0.5, 0.7]), ("1/5–1/7", [1 / 7, 1 / 5])]:
        grid = re.search(r"as in (\S+)\.", advice(lambda x: parse_range("k", x), text))[1]
        assert parse_range("k", grid).values[[0, -1]] == pytest.approx(ends)


AT = {"S": 0.7, "I": 0.2, "beta": 1.3, "k": 0.4, "p": 2.0, "N": 3.0, "t": 6.0, "pi": math.pi}
S, I, BETA, K, P, N, T, _ = AT.values()


def rate(text, **changes):
    parameters = {name: AT[name] for name in ("beta", "k", "p", "N")}
    data = {"equations": {"S": "-S", "I": text}, "initial": {"S": 1, "I": 1}}
    model = episweep.load_model(data | {"parameters": parameters})
    return constant(formulas(model, "equations")["I"].tree, AT | changes)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("beta*S*Iᵖ", BETA * S * I**P),
        ("Iᵖ⁺¹*S", I ** (P + 1) * S),
        ("e⁻ᵏᵗ", math.exp(-K * T)),
        ("I*e^(-k*t)", I * math.exp(-K * T)),
        ("np.exp(-k*t)*math.sqrt(I)", math.exp(-K * T) * math.sqrt(I)),
        ("k*sin^2(t) + cos²(t)", K * math.sin(T) ** 2 + math.cos(T) ** 2),
        ("beta*heav(t - 5) + k*heav(t - 7)", BETA),
        ("k/power(I, p + 1)", K / I ** (P + 1)),
        ("k*ceil(t/4)", K * math.ceil(T / 4)),
        ("EXP(I) + ln(S)", math.exp(I) + math.log(S)),
        ("I*where(t > 5, k + 1, beta)", I * (K + 1)),
        ("I*if(t<5)then(k)else(beta)", I * BETA),
        ("IF TIME > 5 THEN k ELSE beta + 1", K),
        ("I*(k if t < 5 else beta + 1)", I * (BETA + 1)),
        ("I*(t > 5 ? k : beta)", I * K),
        ("STEP(k, 5)", K),
        ("beta.*S.*I./N;", BETA * S * I / N),
        ("S(t)*I(t)", S * I),
        (
            r"\frac{\beta S I}{N + 1} - k I e^{-kt}",
            BETA * S * I / (N + 1) - K * I / math.exp(K * T),
        ),
        ("√I*|S - 1|", math.sqrt(I) * (1 - S)),
        ("βSI/N - kI", BETA * S * I / N - K * I),
        ("beta*S*I/2N", BETA * S * I / (2 * N)),
        ("I/kN", I / (K * N)),
        ("1/2 beta S", BETA * S / 2),
        ("70%*I", 0.7 * I),
        ("min(I, 1,000) + 0,5*S", I + 0.5 * S),
        ("2.5 × 10−4*S*I", 2.5e-4 * S * I),
        ("S - 0·5*I", S - 0.5 * I),
        ("0.5 per day*I  # recovery", 0.5 * I),
    ],
)
def test_the_advice_for_an_expression_gives_what_was_meant(text, value):
    mended = re.split("For a product, write |: ", advice(rate, text))[-1]
    assert rate(mended) == pytest.approx(value)


def test_the_advice_for_a_remainder_marks_the_same_season():
    mended = advice(rate, "beta*(t % 365 < 90)").rpartition(": ")[2]
    general = re.search(r"and (\(.*\)) is 1", advice(rate, "2*t % 365"))[1]
    for time in range(3, 1200, 10):
        assert rate(mended, t=time) == pytest.approx(BETA * (time % 365 < 90))
        assert rate(general, t=time) == (time % 365 < 90)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("I(t - 2)", "delay"),
        ("t > 1 && t < 2", "multiply"),
        ("f(I)", "exp"),
    ],
)
def test_what_has_no_counterpart_is_not_called_a_product(text, word):
    assert word in (mend := advice(rate, text))
    assert "For a product" not in mend


def test_a_long_expression_gets_advice_for_its_fault_alone():
    assert advice(rate, "S + " * 4000 + "Iᵖ") == "In place of 'Iᵖ', write 'I^p'."


PIECES = [*"+-*/^()[]{},.%?:|\\ e01−–·×ᵖ²½kSI", "10", "000", "if ", " else ", "per ", "day", "pow("]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_advice_never_fails(text):
    for read in (rate, in_a_file):
        try:
            with warnings.catch_warnings(action="ignore"):
                read(text)
        except InputError as error:
            assert str(error).startswith("The model")
        except Exception as error:  # the test's own evaluation may divide by zero
            assert type(error).__name__ == "ExpressionError"


def test_a_total_under_equations_is_sent_to_let():
    text = FILE.replace("VALUE", "1").replace("*I", "*I/N")
    total = 'N = "S + I"\n'
    wrong = text.replace("[parameters]", total + "[parameters]")
    assert advice(episweep.load_model, wrong).endswith("Move it to [let].")
    assert episweep.load_model(text + "[let]\n" + total).compartments == ("S", "I")
    with pytest.warns(EpisweepWarning, match=r"N is a compartment .* move it to \[let\]"):
        episweep.load_model(wrong + "N = 1")


def test_keys_may_be_the_names_that_code_gives_to_derivatives():
    text = FILE.replace("VALUE", "1").replace('S = "', 'dSdt = "').replace('I = "', 'I_dot = "')
    assert episweep.load_model(text) == PLAIN


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("0.25", "-0.25", "gamma is -0.25 in the model"),
        ("0.25", '"0.5 - 0.7"', "gamma is -0.2 in the model"),
        ('"-beta', '"π - beta', "pi .* stands as a rate"),
        ("gamma*I", "(1 - pi)*gamma*I", "pi .* stands as a rate"),
    ],
)
def test_a_doubtful_rate_is_warned_of(old, new, warning):
    with pytest.warns(EpisweepWarning, match=warning):
        episweep.load_model(FILE.replace("VALUE", "1").replace(old, new))


@pytest.mark.parametrize("factor", ["(1 + beta*cos(2*pi*t))", "exp(beta*t)", "I^beta", "2*pi/365"])
def test_a_wave_or_an_exponent_is_no_rate(factor):
    text = FILE.replace("beta*S", f"{factor}*S").replace("VALUE", "-0.5")
    assert episweep.load_model(text).parameters["beta"] == -0.5
