"""Models with events and series, and a plain SciPy integration of such models to compare with."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

PULSES = """
infected = ["I"]
[equations]
S = "m*(1 - S) - beta*S*I"
I = "beta*S*I - (g + m)*I"
R = "g*I - m*R"
[[events]]
at = "first"
every = "T"
set = { S = "(1 - p)*S", R = "R + p*S", I = "(1 - cure)*I" }
[parameters]
beta = 1800
g = 100
m = 0.02
p = 0.5
T = 2
first = 0
cure = 0
[initial]
S = 0.055
I = 1e-4
R = 0.9449
"""

LOCKDOWNS = """
infected = ["I"]
[equations]
S = "wane*(1 - S - I) - beta*(1 - cut*locked)*S*I"
I = "beta*(1 - cut*locked)*S*I - gamma*I"
locked = "0"
count = "0"
[[events]]
when = "I > high"
set = { locked = 1, count = "count + 1" }
[[events]]
when = "I < low"
set = { locked = 0 }
[[events]]
at = ["day", "day + 10"]
set = { S = "S - doses", I = "keep*I + seed" }
[parameters]
beta = 0.3
gamma = 0.1
wane = 0
cut = 0.8
high = 0.05
low = 0.01
day = -20
doses = 0
keep = 1
seed = 0
[initial]
S = 0.999
I = 0.001
locked = 0
count = 0
"""


def pulse_r0(p, T, beta=1800, g=100, m=0.02):
    """Shulgin, Stone and Agur (1998): beta/(g + m) times the mean of S between two pulses."""
    x = np.expm1(m * T)
    return beta / (g + m) * (1 - p * x / (m * T * (x + p)))


def piecewise(rates, start, stops, jump=lambda t, y: y):
    """The state after each stop but the first. `rates` also gets a time within its piece."""
    states = [np.array(start, float)]
    for begin, end in itertools.pairwise(stops):
        run = solve_ivp(
            rates,
            (begin, end),
            states[-1],
            "DOP853",
            args=((begin + end) / 2,),
            rtol=1e-11,
            atol=1e-16,
        )
        states.append(np.array(jump(end, run.y[:, -1]), float))
    return np.array(states[1:])


def lockdowns(until, high=0.05, low=0.01, wane=0.0):
    """S and I of LOCKDOWNS at a time, and the times at which a lockdown began or ended."""
    time, state, switches = 0.0, [0.999, 0.001], []
    while time < until:
        locked = len(switches) % 2

        def rates(_, y, locked=locked):
            cases = 0.3 * (1 - 0.8 * locked) * y[0] * y[1]
            return [wane * (1 - y[0] - y[1]) - cases, cases - 0.1 * y[1]]

        def margin(_, y, locked=locked):
            return low - y[1] if locked else y[1] - high

        margin.terminal, margin.direction = True, 1
        run = solve_ivp(
            rates, (time, until), state, "DOP853", events=margin, rtol=1e-11, atol=1e-16
        )
        time, state = run.t[-1], run.y[:, -1]
        switches += [time] * run.status
    return state, switches
