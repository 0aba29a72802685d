"""The periodic R0 of a model with many groups, against SciPy's monodromy matrix."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import episweep

AGES = 14
CONTACTS = np.random.default_rng(0).uniform(0, 2 / AGES, (AGES, AGES))
SCHOOL = {
    "infected": ["I"],
    "strata": {"age": {"size": AGES, "indices": ["i", "j"]}},
    "flows": {
        "-> S[1]": "1",
        "S[i] -> I[i]": "beta*(1 + 0.4*cos(2*pi*t))*S[i]*sum(j, C[i,j]*I[j])",
        "I[i] -> R[i]": "gamma*I[i]",
        "R[i] -> S[i]": "0.1*R[i]",
        "S[i] ->": "0.05*S[i]",
    },
    "events": [{"at": 0, "every": 1, "set": {f"{x}[i]": f"{x}[i-1]" for x in "SIR"}}],
    "parameters": {"beta": 1, "gamma": 1, "C[i,j]": CONTACTS},
    "initial": {"S[i]": 1, "I[i]": 1e-3, "R[i]": 0},
}


def multiplier(beta, gamma):
    """Of one year, by which time each cohort of susceptibles has a closed form."""

    def rates(t, y):
        susceptible = (1 - np.exp(-0.05)) / 0.05 * np.exp(-0.05 * (np.arange(AGES) - 1 + t))
        susceptible[0] = (1 - np.exp(-0.05 * t)) / 0.05
        gains = beta * (1 + 0.4 * np.cos(2 * np.pi * t)) * susceptible[:, None] * CONTACTS
        return ((gains - gamma * np.eye(AGES)) @ y.reshape(AGES, AGES)).ravel()

    year = solve_ivp(rates, (0, 1), np.eye(AGES).ravel(), "DOP853", rtol=1e-11, atol=1e-25)
    return np.abs(np.linalg.eigvals(np.eye(AGES, k=-1) @ year.y[:, -1].reshape(AGES, -1))).max()


def test_yearly_ageing_and_seasons_need_no_written_equations(monkeypatch):
    monkeypatch.setattr("episweep.dynamics.invasion.choice.written_out", None)
    vary = {"beta": [2, 60], "gamma": [1, 30]}
    cube = episweep.sweep(SCHOOL, vary, until=1, keep=["growth_rate"])
    for _, point in cube[["R0", "growth_rate"]].to_dataframe().reset_index().iterrows():
        beta, gamma = point["beta"], point["gamma"]
        assert multiplier(beta / point["R0"], gamma) == pytest.approx(1, rel=1e-5)
        assert point["growth_rate"] == pytest.approx(np.log(multiplier(beta, gamma)), abs=1e-5)
