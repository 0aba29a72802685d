"""Where a seasonal cycle doubles its period, against SciPy's shooting."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from small_models import model

import episweep
from episweep.analysis.boundary.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")

# The total is conserved, so 1 is a multiplier too.
SIRS = model(
    {"S": "0.02*(I + R) - beta*S*I", "I": "beta*S*I - 28.02*I", "R": "28*I - 0.02*R"},
    {"b": 500, "e": 0.1},
    {"S": 0.06, "I": 0.001, "R": 0.939},
    let={"beta": "b*(1 + e*cos(2*pi*t))"},
)


def smallest_multiplier(b, e):
    def rates(t, y):
        S, I = np.exp(y[:2])
        beta = b * (1 + e * np.cos(2 * np.pi * t))
        jacobian = np.array([[-0.02 / S, -beta * I], [beta * S, 0]])
        changes = jacobian @ y[2:].reshape(2, 2)
        return [0.02 / S - 0.02 - beta * I, beta * S - 28.02, *changes.ravel()]

    def year(logs):
        return solve_ivp(rates, (0, 1), [*logs, 1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-12).y[
            :, -1
        ]

    cycle = fsolve(lambda logs: year(logs)[:2] - logs, np.log([28 / b, 6.7e-4]), xtol=1e-10)
    return np.linalg.eigvals(year(cycle)[2:].reshape(2, 2)).real.min()


def test_the_period_doubles_where_a_multiplier_passes_minus_one():
    found = episweep.boundary(SIRS, {"e": (0, 0.3)})
    edge = found.period_doubling.item()
    assert smallest_multiplier(500, edge) == pytest.approx(-1, abs=1e-6)
    assert (found.oscillation.item(), found.oscillation_side.item()) == (edge, 1)
    assert "doubles its period above" in " ".join(summarise(found)["findings"])


def test_a_narrow_window_of_doubling_is_found():
    found = episweep.boundary(SIRS, {"b": (10, 3000)}, set={"e": 0.042})
    ends = found.oscillation.item(), found.oscillation_last.item()
    assert found.oscillation_crossings == 2
    assert 0 < ends[1] - ends[0] < 60
    assert [smallest_multiplier(b, 0.042) for b in ends] == pytest.approx([-1, -1], abs=1e-6)
