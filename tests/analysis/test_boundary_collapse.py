"""Boundaries of infections that can drive their hosts extinct."""

import numpy as np
import pytest
from small_models import model, scipy_course

import episweep

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")


def fertility_loss():
    equations = {"S": "r*(S + f*I)*(1 - N/K) - m*S - b*S*I/N", "I": "b*S*I/N - (m + a)*I"}
    parameters = {"r": 0.5, "f": 0.1, "K": 1000, "m": 0.1, "b": 1, "a": 0.3}
    return model(equations, parameters, {"S": 700, "I": 10}, let={"N": "S + I"})


def extinction(f):
    """Where a sparse population, with the endemic share 0.4/b susceptible, stops growing."""
    return 0.4 * (0.5 * (1 - f) + 0.3) / (0.4 - 0.5 * f)


def test_the_endemic_state_ends_with_its_hosts():
    with pytest.warns(episweep.EpisweepWarning) as said:
        found = episweep.boundary(fertility_loss(), {"b": (0.1, 3)}, {"f": [0, 0.1, 0.5, 0.9]})
    assert any("drives its hosts extinct" in str(one.message) for one in said)
    assert not any("burn out" in str(one.message) for one in said)
    assert found.eradication_crossings.values.tolist() == [2, 2, 2, 1]
    np.testing.assert_allclose(found.eradication, 0.4, rtol=1e-6)
    np.testing.assert_allclose(found.eradication_last[:3], extinction(found.f[:3]), rtol=1e-6)


def test_a_parameter_that_leaves_r0_alone_can_save_the_hosts():
    found = episweep.boundary(fertility_loss(), {"f": (0, 1)})
    assert (found.invasion_crossings, found.eradication_crossings) == (0, 1)
    assert found.eradication_side == 1
    assert extinction(found.eradication.item()) == pytest.approx(1, rel=1e-6)


def test_a_cycle_grows_until_it_crosses_an_allee_threshold():
    """Hilker, Langlais and Malchow's model. The unstable equilibrium outlives the cycle."""
    equations = {
        "P": "r*(1 - P)*(P - u)*P - alpha*I",
        "I": "(-alpha - d - r*u + (sigma - 1)*P - sigma*I)*I",
    }
    parameters = {"r": 0.2, "u": 0.1, "alpha": 0.1, "d": 0.25, "sigma": 2.5}
    allee = model(equations, parameters, {"P": 0.9, "I": 0.01})
    edge = episweep.boundary(allee, {"sigma": (1.1, 5)}).eradication_last.item()

    def hosts_left(sigma):
        def rates(_t, y):
            p, i = y[0], np.exp(y[1])
            return [0.2 * (1 - p) * (p - 0.1) * p - 0.1 * i, -0.37 + (sigma - 1) * p - sigma * i]

        # The equilibrium is the larger root of a cubic; start just off it.
        p = max(np.roots([-0.2, 0.22, -0.02 - 0.1 * (sigma - 1) / sigma, 0.037 / sigma]).real)
        start = [p * 1.01, np.log(((sigma - 1) * p - 0.37) / sigma)]
        return scipy_course(rates, start, [20_000], "LSODA", atol=1e-12)[0, -1]

    assert hosts_left(edge * 0.998) > 0.1 > hosts_left(edge * 1.002)
