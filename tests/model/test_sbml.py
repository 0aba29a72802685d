"""Small SBML models against their closed forms."""

import itertools
import math
from math import exp, log
from pathlib import Path

import pytest
from sbml_parts import (
    LOSS,
    A,
    V,
    area,
    delay,
    evaluate,
    event,
    function,
    initially,
    load,
    mathml,
    parameters,
    place,
    rate,
    reaction,
    rule,
    sbml,
    species,
    state_at,
)

import episweep
from episweep.cli.main import invoke
from episweep.errors import EpisweepWarning, InputError
from episweep.model.language.definition import formulas
from episweep.model.language.write import to_toml
from episweep.model.load import read_model
from episweep.model.sbml import read_sbml

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

# Each model, and its state at t = 10.
CASES = {
    "concentrations in two compartments": (
        sbml(
            V,
            place("W", 5),
            species("A", "Amount=6"),
            species("B", "Concentration=1", "W"),
            reaction("move", {"A": 1}, {"B": 2}, "0.4*A"),
        ),
        {"A": 3 * exp(-2), "B": 1 + 2 * 6 * (1 - exp(-2)) / 5},
    ),
    "an amount given as a concentration": (
        sbml(V, species("A", "Concentration=3", amount=True), LOSS),
        {"A": 6 * exp(-2)},
    ),
    "amounts in a growing compartment": (
        sbml(V, species("A", "Amount=3", amount=True), rate("V", "0.1"), LOSS),
        {"A": 3 * exp(-2.5), "V": 3},
    ),
    "boundary and constant species": (
        sbml(
            V,
            A,
            species("B", "Amount=8", boundary=True),
            species("C", "Concentration=0.5", boundary=True, fixed=True),
            species("D", "Concentration=1", boundary=True),
            rate("D", "C"),
            reaction("feed", {"B": 1, "C": 1}, {"A": 1, "D": 1}, "B*C"),
        ),
        {"A": 13, "D": 6},
    ),
    "a species on both sides": (
        sbml(V, A, reaction("grow", {"A": 1}, {"A": 2.5}, "0.1*A*V")),
        {"A": 3 * exp(1.5)},
    ),
    "a conversion factor": (
        sbml(V, A.replace("/>", ' conversionFactor="c"/>'), parameters(c=3), LOSS),
        {"A": 3 * exp(-3)},
    ),
    "stoichiometry from an initial assignment": (
        sbml(V, A, initially("n", "V + 1"), LOSS.replace("species=", 'id="n" species=')),
        {"A": 3 * exp(-3)},
    ),
    "local parameters that shadow and clash": (
        sbml(
            V,
            A,
            parameters(k=0.2, one_k=9),
            reaction("one", {"A": 1}, {}, "k*A", k=0.02),
            reaction("two", {"A": 1}, {}, "k*A*V", k=0.04, V=1),
            reaction("three", {"A": 1}, {}, "k*A"),
        ),
        {"A": 3 * exp(-1.3)},
    ),
    "functions whose arguments shadow": (
        area(
            function("f", "lambda(k, x, k - x)"),
            function("g", "lambda(x, k, 2/f(x, k)^2)"),
            integrand="g(k + 2, k)",
        ),
        {"x": 5},
    ),
    "rules, time and the rate of a reaction": (
        area(V, A, LOSS, rule("k", "loss + u"), rule("u", "time/5"), u=0),
        {"A": 3 * exp(-1), "x": 6 * (1 - exp(-1)) + 10},
    ),
    "initial assignments through rules": (
        area(V, A, LOSS, rule("u", "A + time"), initially("k", "2*u"), initially("x", "loss"), u=0),
        {"A": 3 * exp(-1), "x": 60.6},
    ),
    "piecewise that guards a root": (
        area(integrand="piecewise(1, time < 2, -sqrt(time - 6), time > 6, 3, time > 4, 0.5)"),
        {"x": 2 + 1 + 6 - 16 / 3},
    ),
    "logic": (
        area(
            integrand="piecewise(1, time < 1 || time > 9, 10, xor(time > 2, time > 4), "
            "100, !(time > 3 && time < 8), 0)"
        ),
        {"x": 2 + 20 + 200},
    ),
    "events in any order": (
        area(event("b", "time >= 6", k="5"), event("a", "2 < time", k="3")),
        {"x": 2 + 12 + 20},
    ),
    "events that build on earlier values": (
        area(
            event("a", "time >= 2", k="2*k", u="k"),
            event("b", "time >= 4", k="k + u + time"),
            event("c", "time >= 8", k="w"),
            rule("w", "k/7 + time"),
            u=0,
            w=0,
        ),
        {"x": 2 + 4 + 28 + 18},
    ),
    "an exact time": (area(event("a", "time == 4", k="2")), {"x": 16}),
    "a trigger to be solved for time": (
        area(rule("week", "time/7"), event("a", "u - week <= 0", k="2"), week=0, u=1),
        {"x": 13},
    ),
    "windows and switches": (
        area(
            event("a", "time >= 2 && time < 3 && on == 1", k="2"),
            event("b", "time >= 4 && on == 0", k="50"),
            event("c", "time >= 6 && time < 5", k="50"),
            on=1,
        ),
        {"x": 18},
    ),
    "a trigger that is true from the start": (area(event("a", "time >= 0", k="2")), {"x": 10}),
    "firing at the start": (area(event("a", "time >= -1", at_start=True, k="2")), {"x": 20}),
    "a delay, with the values at the trigger": (
        area(event("a", "time >= 2", delay("4"), k="k + time"), event("b", "time >= 4", k="2")),
        {"x": 4 + 4 + 12},
    ),
    "a delay, with the values at its end": (
        area(
            event("a", "time >= 2", delay("4"), early=False, k="k + time"),
            event("b", "time >= 4", k="2"),
        ),
        {"x": 4 + 4 + 32},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_time_courses(case):
    text, expected = CASES[case]
    model = load(text)
    assert state_at(model, 10) == pytest.approx(expected, rel=1e-6)
    assert read_model(to_toml(model.to_dict())) == model


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a - (b - a) - -b", 4),
        ("a/(b/a)/(a*b)", 2 / 9),
        ("(-a)^2 - a^2 + (a^b)^a + a^b^a + a^-b", 576.125),
        ("-(a + b)*-a", 10),
        ("log10(a) + log(b, a) + ln(b)", log(2, 10) + log(2, 3) + log(3)),
        ("root(3, a) + sqrt(b)", 2 ** (1 / 3) + 3**0.5),
        ("tan(a) + sinh(a) + cosh(b)", math.tan(2) + math.sinh(2) + math.cosh(3)),
        ("min(a, b, 7) + max(a, b) + abs(-a)", 7),
        ("pi*exponentiale + 1.1e-5", math.pi * math.e + 1.1e-5),
        ("piecewise(1, lt(1, a, b), 0) + piecewise(5, implies(true, a > b), 0)", 1),
        ("piecewise(1, a < b, 2, a >= b)", 1),
        ("+".join(["a"] * 900), 1800),
    ],
    ids=lambda item: str(item)[:30],
)
def test_formulas(formula, expected):
    model = load(area(integrand=formula, a=2, b=3))
    assert evaluate(model, "equations") == pytest.approx([expected], rel=1e-14)


def test_swept_event_times_may_come_in_any_order():
    steps = {
        "a": ("2*k", lambda k: 2 * k),
        "b": ("k + 3", lambda k: k + 3),
        "c": ("7", lambda k: 7),
    }
    events = (event(f"at_{x}", f"time >= {x}", k=text) for x, (text, _) in steps.items())
    model = load(area(*events, a=1, b=2, c=3))
    for times in itertools.permutations([0, 2, 4, 6], 3):
        starts = dict(zip(steps, times, strict=True))
        for t in (1, 2, 3, 5, 7):
            k = 1.5
            for name in sorted(starts, key=starts.get):
                k = steps[name][1](k) if 0 < starts[name] <= t else k
            assert evaluate(model, "equations", t=t, k=1.5, **starts) == [k]


def test_an_sir_model_reads_as_it_would_be_written(tmp_path):
    path = tmp_path / "sir.xml"
    path.write_text(
        sbml(
            place("V", 1),
            species("S", "Amount=0", amount=True),
            species("I", "Amount=5", amount=True),
            parameters(beta=0.3, N=100),
            initially("S", "N - I"),
            reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "beta*S*I/N"),
            reaction("recovery", {"I": 1}, {}, "gamma*I", gamma=0.1),
            event("lockdown", "time > 30", beta="0.1"),
            event("release", "time > 60", beta="0.2"),
        )
    )
    assert read_sbml(path) == {
        "description": "Test",
        "equations": {"S": "-infection", "I": "infection - recovery"},
        "let": {
            "beta_t": "(t < 30)*beta + (t >= 30)*(t < 60)*0.1 + (t >= 60)*0.2",
            "infection": "beta_t*S*I/N",
            "recovery": "gamma*I",
        },
        "parameters": {"beta": 0.3, "N": 100, "V": 1, "gamma": 0.1, "I_0": 5},
        "initial": {"S": "N - I_0", "I": "I_0"},
    }
    assert read_model(path, infected="I").infected == ("I",)


def test_ids_that_mean_something_else_elsewhere():
    values = {"t": 2, "pi": 3, "time": 5, "lambda": 7, "exp": 11, "initial_x": 13}
    with pytest.warns(EpisweepWarning, match="cannot be a name"):
        model = load(area(integrand="t*id_pi*id_time*id_lambda*id_exp + pi + time", **values))
    assert list(model.parameters) == ["k", "t_", "pi", "time", "lambda", "exp", "initial_x_"]
    assert evaluate(model, "equations", t=1) == pytest.approx([2310 + math.pi + 1])


def test_level_2_defaults_and_stoichiometry_math():
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
    <model><listOfCompartments><compartment id="V"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="V" initialAmount="3"/>
    <species id="B" compartment="V" initialAmount="0"/></listOfSpecies>
    <listOfReactions><reaction id="r">
    <listOfReactants><speciesReference species="A"/></listOfReactants>
    <listOfProducts><speciesReference species="B">
    <stoichiometryMath>{mathml("2*V")}</stoichiometryMath></speciesReference></listOfProducts>
    <kineticLaw>{mathml("k*A")}<listOfParameters><parameter id="k" value="0.1"/></listOfParameters>
    </kineticLaw></reaction></listOfReactions></model></sbml>"""
    with pytest.warns(EpisweepWarning, match="'V' has no size"):
        model = load(text)
    assert state_at(model, 10) == pytest.approx({"A": 3 * exp(-1), "B": 6 - 6 * exp(-1)})
    with pytest.raises(InputError, match="fast reaction 'r'"):
        load(text.replace('id="r"', 'id="r" fast="true"'))


def test_a_record_of_the_state_is_left_out_with_a_warning():
    with pytest.warns(EpisweepWarning, match="'end' only records the state, in half, size"):
        model = load(
            area(event("end", "time == 9", size="x"), rule("half", "size/2"), size=0, half=0)
        )
    assert model.parameters == {"k": 1}
    assert not formulas(model, "let")


def test_a_piecewise_with_gaps_is_pointed_out():
    with pytest.warns(EpisweepWarning, match="no 'otherwise'"):
        model = load(area(integrand="piecewise(2, time < 3)"))
    assert evaluate(model, "equations", t=4) == [0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings(encoding):
    text = area().replace("Test", "Zürich").replace("UTF-8", encoding[:6].strip("-"))
    assert load(text, encoding).description == "Zürich"


def test_a_download_without_its_suffix():
    Path("download").write_text(area())
    assert episweep.load_model("download").compartments == ("x",)


def test_an_sbml_file_works_wherever_a_model_does():
    load(
        sbml(
            V,
            species("S", "Concentration=0.99"),
            species("I", "Concentration=0.01"),
            parameters(beta=0.5),
            reaction("infection", {"S": 1}, {"I": 1}, "beta*S*I*V"),
            reaction("recovery", {"I": 1}, {"S": 1}, "gamma*I*V", gamma=0.1),
            event("masks", "time > 10", beta="0.2"),
        )
    )

    def logistic(start, beta, time):
        level = 1 - 0.1 / beta
        return level / (1 + (level / start - 1) * exp((0.1 - beta) * time))

    course = episweep.simulate("model.xml", times=[25])
    assert course.I.item() == pytest.approx(logistic(logistic(0.01, 0.5, 10), 0.2, 15), rel=1e-6)
    with pytest.raises(InputError, match=r"Likely: --infected I$"):
        episweep.sweep("model.xml")
    assert invoke(["convert", "model.xml", "--infected", "I", "-o", "sis.toml"]) == 0
    assert episweep.load_model("sis.toml") == episweep.load_model("model.xml", infected="I")


def test_a_constant_rule_is_a_parameter_but_a_rule_in_parameters_follows_them():
    model = load(area(rule("u", "1/7"), rule("w", "2*pi"), rule("k", "u*w"), u=0, w=0))
    assert model.parameters == {"u": 1 / 7, "w": 2 * math.pi}
    assert state_at(model, 10, u=0.5)["x"] == pytest.approx(10 * math.pi)


COPASI_RATE_OF = function("rateOf", "lambda(a, NaN)")


@pytest.mark.parametrize(
    "parts",
    [[rate("x", "rateOf(A) + rateOf(V)")], [COPASI_RATE_OF, rate("x", "id_rateOf(A)")]],
    ids=["Level 3", "COPASI"],
)
def test_rate_of_integrates_to_the_change(parts):
    state = state_at(load(sbml(V, A, LOSS, parameters(x=0), *parts)), 10)
    assert state["x"] == pytest.approx(3 * exp(-1) - 3)


def test_an_event_that_only_notes_the_time_of_a_peak_is_left_out():
    with pytest.warns(EpisweepWarning, match="only records the state, in peak"):
        model = load(area(V, A, LOSS, event("e", "rateOf(A) > -0.2", peak="time"), peak=0))
    assert state_at(model, 10) == pytest.approx({"A": 3 * exp(-1), "x": 10})


LAYOUT = 'xmlns:drawn="http://www.sbml.org/sbml/level3/version1/layout/version1"'


@pytest.mark.parametrize(
    ("attributes", "markup"),
    [
        (LAYOUT, ""),
        (f'{LAYOUT} drawn:required="true"', '<drawn:listOfLayouts><drawn:x drawn:id="k"/>@'),
        ('layout:required="false" render:required="false"', "<layout:listOfLayouts>@"),
        ("", '<annotation><listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2"/>@'),
        ("", "<notes>Plain words, where XHTML is due@"),
    ],
)
@pytest.mark.parametrize("level", [2, 3])
def test_drawings_and_notes_never_stop_a_file(attributes, markup, level):
    markup = markup.replace("@", f"</{markup[1:].partition('>')[0]}>")
    text = sbml(parameters(x=0), rate("x", "2"), attributes=attributes)
    if level == 2:
        text = text.replace('"3" version="2"', '"2" version="4"')
        text = text.replace("level3/version2/core", "level2/version4")
    assert state_at(load(text.replace("</model>", f"{markup}</model>")), 1) == pytest.approx(
        {"x": 2}
    )


def test_a_fault_keeps_its_line_below_notes():
    text = area().replace("<listOfParameters>", "<notes>\n\n</notes>\n<listOfParameters wish='1'>")
    with pytest.raises(InputError, match="line 5 is not valid SBML"):
        load(text)
