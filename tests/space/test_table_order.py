"""The order in which a model file gives its lines changes no result."""

import itertools

import pytest
from small_models import model, summary

import episweep
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.model.structure.assembly import system_of

# Closed, so that the disease-free state comes from the initial values: S = 900 + 7 + 3.
EQUATIONS = {
    "S": "-beta*S*I",
    "E": "beta*S*I - sigma*E",
    "I": "sigma*E - gamma*I",
    "R": "gamma*I",
}
PARAMETERS = {"beta": 0.001, "sigma": 0.3, "gamma": 0.5}
INITIAL = {"S": 900, "E": 7, "I": 3, "R": 90}
R0 = 0.001 * 910 / 0.5


def seir(equations, initial, infected="E I"):
    rates, starts = {x: EQUATIONS[x] for x in equations}, {x: INITIAL[x] for x in initial}
    return model(rates, PARAMETERS, starts, infected)


def test_each_initial_value_goes_to_its_own_compartment():
    for order in itertools.permutations("SEIR"):
        found = Reproduction(system_of(seir("SEIR", order)), {}, 1)
        assert found.r0()[0] == pytest.approx(R0), order
        assert found.disease_free()["R"][0] == 90


@pytest.mark.filterwarnings("ignore:An outbreak can burn out")
def test_every_command_agrees_when_no_two_tables_share_an_order():
    shuffled = seir("RISE", "ESRI", infected="E I")
    assert summary(shuffled)["R0"] == pytest.approx(R0)
    cube = episweep.sweep(shuffled, {"gamma": [0.5, 2]}, starts=3)
    assert cube.R0.values == pytest.approx([R0, R0 / 4])
    assert episweep.check(cube).passed
    edge = episweep.boundary(shuffled, {"gamma": (0.1, 5)})
    assert edge.invasion.item() == pytest.approx(0.91)
    slopes = episweep.sensitivity(shuffled, "R0", vary=["initial_S", "initial_R"]).elasticity
    assert slopes.values.ravel() == pytest.approx([900 / 910, 0])
