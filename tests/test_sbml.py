"""Small SBML models against their closed forms, and the refusal of all that is not covered."""

import itertools
import math
import sys
from math import exp, log

import pytest
from scipy.integrate import solve_ivp

from episweep.errors import EpisweepWarning, InputError
from episweep.model.definition import formulas
from episweep.model.expression import COMPARISONS, Node, constant
from episweep.model.load import read_model
from episweep.model.sbml import read_sbml
from episweep.model.write import to_toml

libsbml = pytest.importorskip("libsbml")
pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "assignmentRule": "Rules",
    "rateRule": "Rules",
    "algebraicRule": "Rules",
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def mathml(formula):
    """MathML from a formula. A name after `id_` escapes libsbml's own meaning of it."""
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return text.partition("?>")[2].replace("id_", "")


def sbml(*parts, attributes=""):
    lists = dict.fromkeys(LISTS.values(), "")
    for part in parts:
        lists[LISTS[part[1:].replace(">", " ").split()[0]]] += part
    body = "".join(f"<listOf{name}>{xml}</listOf{name}>" for name, xml in lists.items() if xml)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<sbml level="3" version="2" '
        f'xmlns="http://www.sbml.org/sbml/level3/version2/core" {attributes}>'
        f'<model id="m" name="Test">{body}</model></sbml>'
    )


def place(name, size):
    return f'<compartment id="{name}" size="{size}" spatialDimensions="3" constant="false"/>'


def species(name, start, where="V", amount=False, boundary=False, fixed=False):
    flags = f'hasOnlySubstanceUnits="{amount}" boundaryCondition="{boundary}" constant="{fixed}"'
    flags = flags.replace("True", "true").replace("False", "false")
    key, value = start.split("=")
    return f'<species id="{name}" compartment="{where}" initial{key}="{value}" {flags}/>'


def parameters(**values):
    return "".join(f'<parameter id="{k}" value="{v}" constant="false"/>' for k, v in values.items())


def reaction(name, reactants, products, rate, **local):
    def side(title, members):
        rows = "".join(
            f'<speciesReference species="{x}" stoichiometry="{n}" constant="true"/>'
            for x, n in members.items()
        )
        return f"<listOf{title}>{rows}</listOf{title}>" if rows else ""

    rows = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in local.items())
    rows = f"<listOfLocalParameters>{rows}</listOfLocalParameters>" if rows else ""
    return (
        f'<reaction id="{name}" reversible="false">{side("Reactants", reactants)}'
        f"{side('Products', products)}<kineticLaw>{mathml(rate)}{rows}</kineticLaw></reaction>"
    )


def rule(name, formula):
    return f'<assignmentRule variable="{name}">{mathml(formula)}</assignmentRule>'


def rate(name, formula):
    return f'<rateRule variable="{name}">{mathml(formula)}</rateRule>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{mathml(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{mathml(formula)}</functionDefinition>'


def event(name, trigger, extra="", at_start=False, early=True, **values):
    rows = "".join(
        f'<eventAssignment variable="{key}">{mathml(value)}</eventAssignment>'
        for key, value in values.items()
    )
    return (
        f'<event id="{name}" useValuesFromTriggerTime="{str(early).lower()}">'
        f'<trigger initialValue="{str(not at_start).lower()}" persistent="true">{mathml(trigger)}'
        f"</trigger>{extra}<listOfEventAssignments>{rows}</listOfEventAssignments></event>"
    )


def delay(formula):
    return f"<delay>{mathml(formula)}</delay>"


def area(*parts, integrand="k", **values):
    """A model in which x is the integral of k, which starts at 1."""
    return sbml(parameters(x=0, k=1, **values), rate("x", integrand), *parts)


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "model.xml"
        path.write_text(text, encoding=encoding)
        return read_model(path)

    return read


def value(tree, known):
    """A tree's value, where a false comparison in a product hides the other factors."""
    if tree.kind == "*" and any(
        x.kind in COMPARISONS and not value(x, known) for x in tree.arguments
    ):
        return 0.0
    numbers = tuple(Node("number", value=value(x, known)) for x in tree.arguments)
    return constant(Node(tree.kind, numbers) if numbers else tree, known)


def evaluate(model, table, **known):
    class Names(dict):
        def get(self, name):
            return self[name] if name in self else value(formulas(model, "let")[name].tree, self)

    names = Names({"pi": math.pi} | model.parameters | known)
    return [value(formulas(model, table)[x].tree, names) for x in model.compartments]


def state_at(model, until, **changes):
    def slope(t, y):
        state = dict(zip(model.compartments, y, strict=True))
        return evaluate(model, "equations", t=t, **state, **changes)

    start = evaluate(model, "initial", **changes)
    solution = solve_ivp(slope, (0, until), start, rtol=1e-9, atol=1e-10, max_step=0.5)
    return dict(zip(model.compartments, solution.y[:, -1], strict=True))


V = place("V", 2)
A = species("A", "Concentration=3")
LOSS = reaction("loss", {"A": 1}, {}, "0.1*A*V")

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
def test_time_courses(load, case):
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
def test_formulas(load, formula, expected):
    model = load(area(integrand=formula, a=2, b=3))
    assert evaluate(model, "equations") == pytest.approx([expected], rel=1e-14)


def test_swept_event_times_may_come_in_any_order(load):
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


def test_ids_that_mean_something_else_elsewhere(load):
    values = {"t": 2, "pi": 3, "time": 5, "lambda": 7, "exp": 11, "initial_x": 13}
    with pytest.warns(EpisweepWarning, match="cannot be a name"):
        model = load(area(integrand="t*id_pi*id_time*id_lambda*id_exp + pi + time", **values))
    assert list(model.parameters) == ["k", "t_", "pi", "time", "lambda", "exp", "initial_x_"]
    assert evaluate(model, "equations", t=1) == pytest.approx([2310 + math.pi + 1])


def test_level_2_defaults_and_stoichiometry_math(load):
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


def test_a_record_of_the_state_is_left_out_with_a_warning(load):
    with pytest.warns(EpisweepWarning, match="'end' only records the state, in half, size"):
        model = load(
            area(event("end", "time == 9", size="x"), rule("half", "size/2"), size=0, half=0)
        )
    assert model.parameters == {"k": 1}
    assert not formulas(model, "let")


def test_a_piecewise_with_gaps_is_pointed_out(load):
    with pytest.warns(EpisweepWarning, match="no 'otherwise'"):
        model = load(area(integrand="piecewise(2, time < 3)"))
    assert evaluate(model, "equations", t=4) == [0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings(load, encoding):
    text = area().replace("Test", "Zürich").replace("UTF-8", encoding[:6].strip("-"))
    assert load(text, encoding).description == "Zürich"


DOUBLING = [function(f"f{n + 1}", f"lambda(y, f{n}(f{n}(y)))") for n in range(40)]
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
REFUSALS = {
    "algebraic rule": area(f"<algebraicRule>{mathml('k - 1')}</algebraicRule>"),
    "constraint": area(f"<constraint>{mathml('x < 5')}</constraint>"),
    "package 'comp'": sbml(V, A, LOSS, attributes=COMP),
    "function 'delay'": area(integrand="delay(x, 1)"),
    "function 'rateOf'": area(integrand="rateOf(k)"),
    "function 'floor'": area(integrand="floor(time)"),
    "'kk' is not defined. Did you mean 'k'": area(integrand="kk"),
    "function 'f' is not defined": area(integrand="f(k)"),
    "'f' calls itself": area(function("f", "lambda(y, f(y))"), integrand="f(k)"),
    "'f' is given 2 arguments": area(function("f", "lambda(y, y)"), integrand="f(k, k)"),
    "no finite value": area(integrand="INF"),
    "'u' has no finite value": area('<parameter id="u" constant="true"/>', integrand="u"),
    "id 'k' is given 2 times": area(parameters(k=2)),
    "circular": area(rule("k", "u"), initially("u", "k"), u=1),
    "'x' has two rules": area(rate("x", "2")),
    "'A', but it has a rule": sbml(V, A, LOSS, rate("A", "1")),
    "size of compartment 'V' changes": sbml(V, A, LOSS, rate("V", "1")),
    "no kinetic law": sbml(V, A, '<reaction id="r" reversible="false"/>'),
    "nothing in it has a rate": sbml(parameters(k=1)),
    "'e' depends on 'x'": area(event("e", "x > 2", k="0")),
    "'e' makes 'x' jump": area(event("e", "time > 2", x="0")),
    "'e' sets 'k' from the state": area(event("e", "time > 2", k="x")),
    "trigger of event 'e'": area(event("e", "sin(time) > 0", k="2")),
    "trigger of event 'f'": area(event("f", "time == 1 || time == 2", k="2")),
    "priority of event 'e'": area(
        event("e", "time > 2", f"<priority>{mathml('1')}</priority>", k="2")
    ),
    "at the same time": area(event("e", "time > 2", k="2"), event("f", "time > 2", k="3")),
    "not valid SBML": area().replace("<listOfRules>", "<listOfWishes/><listOfRules>"),
    "not valid XML": area()[:-20],
    "not SBML": "<html></html>",
    "DOCTYPE": area().replace("\n", '<!DOCTYPE sbml [<!ENTITY a "aaaa">]>', 1),
    "levels of nesting": area(integrand="abs(" * 250 + "k" + ")" * 250),
    "1,000 operands": area(integrand="+".join(["k"] * 1001)),
    "10,000 terms": area(function("f0", "lambda(y, y*y)"), *DOUBLING, integrand="f40(k)"),
    "2,000,000 steps": area(function("f0", "lambda(y, y)"), *DOUBLING, integrand="f40(k)"),
    "too many events|10,000 terms": area(
        *(event(f"e{n}", f"time > u + {n}", k="2*k") for n in range(12)), u=1
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_their_cause(load, message):
    with pytest.raises(InputError, match=f"model.xml: .*({message})"):
        load(REFUSALS[message])


def test_without_libsbml_the_extra_is_named(load, monkeypatch):
    text = area()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"episweep\[sbml\]"):
        load(text)
