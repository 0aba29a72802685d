"""The suggestion of infected compartments, and the warnings that the flows give rise to.

The expected lists are read off the equations by hand.
"""

import pytest
from literature import CASES, model

import episweep
from episweep.model.structure.assembly import system_of
from episweep.model.structure.lint import missing_infected, require_infected, slips


def built(equations, infected="", let=""):
    names = dict.fromkeys("abcdgkmpw", 0.3)
    values = "; ".join(f"{name} = {value}" for name, value in names.items())
    first = equations.split("=")[0]
    return episweep.load_model(model(equations, infected, values, f"{first} = 1", let))


def suggested(loaded):
    return missing_infected(episweep.load_model(loaded, infected=[])).rpartition("--infected ")[2]


MODELS = {
    "a virion is used up": ("T = a - d*T - k*T*V; I = k*T*V - g*I; V = p*I - c*V - k*T*V", "I,V"),
    "and cells are not replaced": ("T = -k*T*V; I = k*T*V - g*I; V = p*I - c*V - k*T*V", "I,V"),
    "and cells are cured": (
        "T = g*I - k*T*V; E = k*T*V - a*E; I = a*E - g*I; V = p*g*I - c*V - k*T*V",
        "E,I,V",
    ),
    "killer cells": (
        "T = a - d*T - k*T*I; I = k*T*I - g*I - p*I*Z; Z = c*p*I*Z - m*Z",
        "I",
    ),
    "a predator": (
        "S = a*S*(1 - S) - b*S*I - p*S*P; I = b*S*I - p*I*P - m*I; P = c*p*(S + I)*P - d*P",
        "I",
    ),
    "superinfection": (
        "S = m - a*S*I - b*S*J - m*S; I = a*S*I - c*I*J - m*I; J = b*S*J + c*I*J - d*J",
        "I,J",
    ),
    "bites shared between two populations": (
        "S = m - b*S*Y/(S + I + R + X + Y) - m*S; I = b*S*Y/(S + I + R + X + Y) - g*I; R = g*I;"
        "X = d - b*X*(S + I + R)/(S + I + R + X + Y)*I/(S + I + R + 1) - d*X;"
        "Y = b*X*(S + I + R)/(S + I + R + X + Y)*I/(S + I + R + 1) - d*Y",
        "I,Y",
    ),
    "awareness": ("S = -b*S*I - k*S*M + w*A; I = b*S*I - g*I; A = k*S*M - w*A; M = p*I - d*M", "I"),
    "spillover and waning": (
        "S = w*R - (b*I + c)*S; E = (b*I + c)*S - a*E; I = a*E - g*I; R = g*I - w*R",
        "E,I",
    ),
    "imports": ("S = -b*S*I; I = c + b*S*I - g*I", "I"),
    "a power of a sum": (
        "S = -b*S*(I + A)^p; E = b*S*(I + A)^p - 2*a*E; I = a*E - g*I; A = a*E - g*A",
        "E,I,A",
    ),
    "other units": ("T = -k*T*V; I = b*T*V - g*I; V = p*I - c*V", "I,V"),
    "infection leaves S alone": ("S = m - m*S; I = b*S*I - g*I", "I"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_suggestion_holds_what_leads_to_new_cases(name):
    equations, expected = MODELS[name]
    assert suggested(built(equations)) == expected


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("50")])
def test_models_of_the_literature_get_their_own_list_and_no_false_warning(name):
    loaded = episweep.load_model(CASES[name][0])
    found = suggested(loaded)
    assert set(found.split(",")) == set(system_of(loaded).infected)
    assert not [x for x in slips(loaded) if "sign" in x or "constant" in x or "listed as" in x]


@pytest.mark.parametrize(
    ("susceptible", "reason"),
    [
        ("m - m*S", "births fill it"),
        ("m*(S + I + R) - m*S", "births fill it"),
        ("a*S*(1 - S)", "births fill it"),
        ("w*R", "it holds hosts"),
    ],
)
def test_a_listed_compartment_that_needs_no_infection_is_pointed_out(susceptible, reason):
    loaded = built(f"S = {susceptible} - b*S*I; I = b*S*I - g*I; R = g*I - w*R", "S I")
    with pytest.warns(episweep.EpisweepWarning, match=f"S is listed .* {reason}.*--infected I$"):
        require_infected(loaded)


@pytest.mark.parametrize(
    ("equations", "slip"),
    [
        ("S = -b*S*I - c; I = b*S*I - g*I; R = g*I + c", "outflow c from S is constant"),
        ("S = -b*S*I; I = b*S*I - g*I - c*(t > 5); R = g*I", "from I is constant"),
        ("S = m - b*S*I - m*S; I = b*S*I - (g + m)*I; R = g*I + m*R", "m*R makes R grow"),
        ("S = m - b*S*I - m*S; I = b*S*I - (g - m)*I; R = g*I - m*R", "m*I makes I grow"),
        ("S = a - b*S*I + m*S; I = b*S*I - (g + m)*I; R = g*I - m*R", "m*S makes S grow"),
        ("S = a - b*S*I - m*S; I = b*S*I - (g + m)*I + d*I; R = g*I", "d*I makes I grow"),
    ],
)
def test_a_constant_outflow_and_a_wrong_sign_are_pointed_out(equations, slip):
    assert [x for x in slips(built(equations, "I")) if slip in x]


def test_births_that_are_shared_out_are_no_constant_outflow():
    loaded = built("S = m - p*m - b*S*I - m*S; I = b*S*I - (g + m)*I; R = p*m + g*I - m*R", "I")
    assert all("unused" in slip for slip in slips(loaded))
