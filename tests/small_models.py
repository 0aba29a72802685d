"""Models that the solver's tests share, and SciPy's answers for them."""

import numpy as np
from scipy.integrate import solve_ivp

import episweep
from episweep.analysis.model_summary import summary_of


def model(equations, parameters, initial, infected="I", **more):
    tables = {"equations": equations, "parameters": parameters, "initial": initial}
    return episweep.load_model({"infected": infected.split(), **tables, **more})


def sir(beta="beta", parameters=None, initial=None, **more):
    """SIR with births; closed when mu is 0."""
    equations = {
        "S": f"mu*N - ({beta})*S*I/N - mu*S",
        "I": f"({beta})*S*I/N - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    values = {"beta": 0.6, "gamma": 0.2, "mu": 1 / (70 * 365), "N": 1} | (parameters or {})
    return model(equations, values, initial or {"S": "0.9999*N", "I": "1e-4*N", "R": 0}, **more)


def boosting():
    equations = {
        "S": "mu - mu*S - beta*S*I + 2*omega*W",
        "I": "beta*S*I - (mu + gamma)*I",
        "R": "gamma*I - (mu + 2*omega)*R + kappa*beta*W*I",
        "W": "2*omega*R - kappa*beta*W*I - (2*omega + mu)*W",
    }
    parameters = {"mu": 0.0125, "beta": 260, "gamma": 17, "omega": 0.1, "kappa": 5}
    return model(equations, parameters, {"S": 0.06, "I": 0.01, "R": 0.92, "W": 0.01})


def seasonal():
    equations = {
        "S": "mu - mu*S - beta*S*I",
        "E": "beta*S*I - (mu + sigma)*E",
        "I": "sigma*E - (mu + gamma)*I",
    }
    parameters = {"mu": 0.02, "beta0": 1800, "beta1": 0.2, "sigma": 35.84, "gamma": 100}
    let = {"beta": "beta0*(1 + beta1*cos(2*pi*t))"}
    initial = {"S": 0.06, "E": 0, "I": 0.001}
    return model(equations, parameters, initial, "E I", let=let, forcing_period=1)


def siqs_rates(_t, y, k=0.8, sigma=0.3, alpha=0.3, beta=4.0, mu=0.4):
    S, I, Q = y
    incidence = k * S * I / (1 + alpha * S + beta * I)
    return [
        6 + 0.1 * I + mu * Q - 0.1 * S - incidence,
        incidence - (0.3 + sigma) * I,
        sigma * I - (0.3 + mu) * Q,
    ]


def siqs_level(k, sigma):
    """R0, and the endemic I, at the default values of the other parameters."""
    leaving = 0.3 + sigma
    drain = (leaving - 0.1 - 0.4 * sigma / 0.7) / 0.1  # S = 60 - drain*I
    slope = k - 0.3 * leaving
    return k * 60 / (19 * leaving), (60 * slope - leaving) / (drain * slope + 4 * leaving)


def scipy_course(rates, start, times, method="DOP853", atol=1e-100, **more):
    span = (0.0, times[-1])
    return solve_ivp(rates, span, start, method, times, rtol=1e-12, atol=atol, **more).y


def labels(cube, name="outcome"):
    names = np.array(cube[name].attrs["flag_meanings"].split())
    return names[cube[name].to_numpy()].ravel().tolist()


def summary(model, fixed=None):
    """What `show --json` prints."""
    return summary_of(model, fixed)[0]
