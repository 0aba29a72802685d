"""Writing small SBML models, and solving what is read from them with SciPy."""

import math
from pathlib import Path

import pytest
from scipy.integrate import solve_ivp

from episweep.model.language.definition import formulas
from episweep.model.language.expression import COMPARISONS, Node, constant
from episweep.model.load import read_model

libsbml = pytest.importorskip("libsbml")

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


def load(text, encoding="utf-8"):
    path = Path("model.xml")
    path.write_text(text, encoding=encoding)
    return read_model(path)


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
