"""The direct search for equilibria, by which several starts find those with narrow basins."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from small_models import labels, model

import episweep
from episweep.dynamics.attractors.search import find_equilibria
from episweep.model.structure.assembly import system_of


def host_and_vector():
    equations = {
        "S": "10 - beta*W*S/N - 1e-4*S",
        "I": "beta*W*S/N - 0.2001*I",
        "R": "0.05*I - 1e-4*R",
        "U": "2e4 - 0.2*I*U/N - 0.1*U",
        "W": "0.2*I*U/N - 0.1*W",
    }
    start = {"S": 1e5, "I": 10, "R": 0, "U": 2e5, "W": 100}
    return model(equations, {"beta": 0.04}, start, "I W", let={"N": "S + I + R"})


def beta_at(infected):
    """The transmission rate at which so many hosts are infected at an equilibrium."""
    susceptible = (10 - 0.2001 * infected) / 1e-4
    hosts = susceptible + 501 * infected
    biting = 0.2 * infected / hosts
    return 0.2001 * infected * hosts / (susceptible * 2e5 * biting / (biting + 0.1))


def test_a_map_and_the_boundary_agree_on_a_bistable_range_with_narrow_basins():
    fold = minimize_scalar(beta_at, bounds=(1e-6, 49.9), options={"xatol": 1e-10}).fun
    invasion = beta_at(1e-12)
    beta = np.r_[0.999 * fold, np.linspace(1.001 * fold, 0.99 * invasion, 12), 1.1 * invasion]
    cube = episweep.sweep(host_and_vector(), {"beta": beta}, starts=3)
    assert labels(cube) == ["disease_free", *["multistable"] * 12, "endemic"]
    assert episweep.check(cube, f"beta > {fold}").passed
    found = episweep.boundary(host_and_vector(), {"beta": (0.01, 0.1)})
    assert float(found.eradication) == pytest.approx(fold, rel=1e-6)


def test_equilibria_that_differ_in_the_uninfected_are_all_found():
    equations = {
        "x": "1 - 0.1*x - 0.5*x*y",
        "y": "0.5*x*y - 0.2*y - y*z",
        "w": "0.1*x*y*w - 0.05*y*w - 0.01*w",
        "z": "0.05*y*w - 0.1*z",
    }
    memory = model(equations, {}, {"x": 10, "y": 0.1, "w": 0.001, "z": 0}, "y")
    _, states = find_equilibria(system_of(memory), {}, np.array([[10.0], [0], [0], [0]]))
    # With no memory cells y = 4.8. With them, (0.1/(0.1 + 0.5 y) - 0.05) y = 0.01.
    for level in (4.8, np.roots([0.025, -0.09, 0.001]).min()):
        assert np.isclose(states[1], level, rtol=1e-9).any()
    assert labels(episweep.sweep(memory, starts=3)) == ["multistable"]
