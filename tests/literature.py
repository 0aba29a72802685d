"""Models as the literature writes them, with R0 and the disease-free state derived by hand."""

from math import nan, sqrt

import numpy as np


def model(equations, infected, parameters, initial, let="", **tables):
    """A model's tables from 'name = value; ...' texts. Compartments not in `initial` start at 0."""

    def table(text):
        pairs = (part.split("=", 1) for part in text.split(";") if part.strip())
        return {name.strip(): value.strip() for name, value in pairs}

    return {
        "infected": infected.split(),
        "equations": table(equations),
        "let": table(let),
        "parameters": table(parameters),
        "initial": dict.fromkeys(table(equations), 0) | table(initial),
    } | {key: table(text) for key, text in tables.items()}


def radius(gains, losses):
    return max(abs(np.linalg.eigvals(np.array(gains) @ np.linalg.inv(losses))))


def sir(incidence, parameters="", extra=""):
    """SIR with births, in which S rests at 10 and a case lasts for 2."""
    return model(
        f"S = 1 - new - mu*S; I = new - (gamma + mu)*I {extra}; R = gamma*I - mu*R",
        "I",
        f"mu = 0.1; gamma = 0.4; k = 0.3; {parameters}",
        "S = 7; I = 1",
        f"new = {incidence}",
    )


def groups(count):
    """SEIR in `count` age groups, each with its own population, and its R0."""
    contact = np.random.default_rng(0).uniform(0.1, 1, (count, count)).round(2)
    ages, sizes = range(count), 100.0 * np.arange(1, count + 1)
    data = model(
        ";".join(
            f"S{i} = -force{i}*S{i}; E{i} = force{i}*S{i} - sigma*E{i};"
            f"I{i} = sigma*E{i} - gamma*I{i}; R{i} = (1 - f)*gamma*I{i}; D{i} = f*gamma*I{i}"
            for i in ages
        ),
        " ".join(f"E{i} I{i}" for i in ages),
        "beta = 0.1; sigma = 0.2; gamma = 0.25; f = 0.01;"
        + ";".join(f"c{i}_{j} = {contact[i, j]}" for i in ages for j in ages),
        ";".join(f"S{i} = {sizes[i] - 1}; I{i} = 1" for i in ages),
        ";".join(
            f"N{i} = S{i} + E{i} + I{i} + R{i};"
            f"force{i} = beta*({' + '.join(f'c{i}_{j}*I{j}/N{j}' for j in ages)})"
            for i in ages
        ),
    )
    return data, radius(0.1 * contact * np.outer(sizes, 1 / sizes), 0.25 * np.eye(count))


def stages(count):
    """SIR with a chain of `count` infectious stages, and its R0."""
    names = [f"I{i}" for i in range(count)]
    data = model(
        "S = mu - new - mu*S; I0 = new - (g + mu)*I0;"
        + ";".join(f"I{i} = g*I{i - 1} - (g + mu)*I{i}" for i in range(1, count)),
        " ".join(names),
        "mu = 0.01; g = 5; beta = 0.3",
        "S = 0.9; I0 = 0.01",
        f"new = beta*S*({' + '.join(names)})",
    )
    return data, 0.3 * sum(5**i / 5.01 ** (i + 1) for i in range(count))


_SEIAR = (
    "S = -force*S; E = force*S - sigma*E; I = p*sigma*E - gamma*I;"
    "A = (1 - p)*sigma*E - delta*A; R = gamma*I + delta*A; C = p*sigma*E",
    "beta = 0.5; eta = 0.4; p = 0.6; sigma = 0.2; gamma = 0.1; delta = 0.25",
    "S = 990; E = 6; I = 3; A = 1",
    "force = beta*(I + eta*A)/N; N = S + E + I + A + R",
)
_RELAPSE = (
    "S = mu - beta*S*I - mu*S; I = beta*S*I + delta*R - (gamma + mu)*I;"
    "R = gamma*I - (delta + mu)*R",
    "mu = 0.1; beta = 0.4; gamma = 0.5; delta = 0.3",
    "S = 0.9; I = 0.1",
)
_CHOLERA = (
    "S = n*(H - S) - a*B/(K + B)*S; I = a*B/(K + B)*S - r*I; B = e*I - m*B",
    "n = 0.01; H = 1e4; a = 1; K = 1e6; r = 0.2; e = 10; m = 0.33",
    "S = 9999; I = 1",
)
_DENGUE = (
    "Sh = muh*Nh - b*bh*Sh*Iv/Nh - muh*Sh; Ih = b*bh*Sh*Iv/Nh - (gamma + muh)*Ih;"
    "Rh = gamma*Ih - muh*Rh; Sv = A - b*bv*Sv*Ih/Nh - muv*Sv;"
    "Ev = b*bv*Sv*Ih/Nh - (k + muv)*Ev; Iv = k*Ev - muv*Iv",
    "muh = 0.001; b = 0.5; bh = 0.4; bv = 0.6; gamma = 0.2; A = 500; muv = 0.1; k = 0.1",
    "Sh = 990; Ih = 10; Sv = 100",
    "Nh = Sh + Ih + Rh",
)
_DENGUE_R0 = sqrt(0.2 / 0.1 * 0.5 * 0.3 * 5 / 0.201)


def _listing(infected, parts):
    return model(parts[0], infected, *parts[1:])


# Each model, its R0, and part of its disease-free state.
CASES = {
    "asymptomatic cases": (_listing("E I A", _SEIAR), 3.32, {"S": 1000, "R": 0}),
    "latency not listed": (_listing("I", _SEIAR), 3.32, {"S": 1000}),
    "relapse": (_listing("I R", _RELAPSE), 0.4 / (0.6 - 0.5 * 0.75), {"S": 1}),
    "relapse not listed": (_listing("I", _RELAPSE), 0.4 / (0.6 - 0.5 * 0.75), {"S": 1}),
    "cholera": (_listing("I B", _CHOLERA), 0.1 / (0.2 * 0.33), {"S": 1e4}),
    "reservoir not listed": (_listing("I", _CHOLERA), 0.1 / (0.2 * 0.33), {"S": 1e4}),
    "dengue": (_listing("Ih Ev Iv", _DENGUE), _DENGUE_R0, {"Sh": 1000, "Sv": 5000}),
    "vectors not listed": (_listing("Ih", _DENGUE), _DENGUE_R0, {"Sh": 1000, "Sv": 5000}),
    "a closed population and a reservoir": (
        model(
            "S = -bi*S*I - bw*S*W; I = bi*S*I + bw*S*W - g*I; W = 10*I - 2*W; R = g*I",
            "I W",
            "bi = 0.2; bw = 0.03; g = 0.25",
            "S = 0.9; I = 0.1; W = 5",
        ),
        (0.2 + 0.15) / 0.25,
        {"S": 1},
    ),
    "a reservoir that grows": (
        model(
            "S = mu - b*S*B - mu*S; I = b*S*B - g*I; B = e*I + r*B*(1 - B/K) - m*B",
            "I B",
            "mu = 0.1; b = 0.2; g = 0.5; e = 3; r = 0.1; K = 50; m = 0.4",
            "S = 1; I = 0.1",
        ),
        0.2 * 3 / (0.5 * 0.3),
        {"S": 1},
    ),
    "three ways in, and a counter": (
        model(
            "S = -f*S; A = p*f*S - a*A; M = q*f*S - m*M; I = (1 - p - q)*f*S - g*I;"
            "R = a*A + m*M + g*I; C = f*S",
            "A M I",
            "p = 0; q = 0.3; a = 0.5; m = 0.2; g = 0.1; beta = 0.002",
            "S = 90; I = 10",
            "f = beta*(A/2 + M + I)",
        ),
        0.2 * (0.3 / 0.2 + 0.7 / 0.1),
        {"S": 100},
    ),
    "births in proportion to N": (
        model(
            "S = mu*N - beta*S*I/N - (mu + v)*S + w*V; V = v*S - (1 - e)*beta*V*I/N - (mu + w)*V;"
            "I = beta*(S + (1 - e)*V)*I/N - (gamma + mu + d)*I; R = gamma*I - mu*R",
            "I",
            "mu = 0.02; beta = 2; v = 0.1; w = 0.08; e = 0.8; gamma = 0.3; d = 0.08",
            "S = 700; I = 100; R = 200",
            "N = S + V + I + R",
        ),
        2 * 0.6 / 0.4,
        {"S": 500, "V": 500, "R": 0},
    ),
    "no births, at mu = 0": (
        model(
            "S = mu - beta*S*I - (mu + v)*S + w*V; V = v*S - (mu + w)*V;"
            "I = beta*S*I - (gamma + mu)*I",
            "I",
            "mu = 0; beta = 2; v = 0.7; w = 0.3; gamma = 0.3",
            "S = 0.9; I = 0.1",
        ),
        2,
        {"S": 0.3, "V": 0.7},
    ),
    "the vaccinated listed first": (
        model(
            "V = -e*beta*V*I; S = -beta*S*I; I = beta*I*(S + e*V) - gamma*I",
            "I",
            "beta = 1; e = 0.1; gamma = 0.2",
            "V = 0.6; S = 0.3; I = 0.1",
        ),
        2.3,
        {"S": 0.4, "V": 0.6},
    ),
    "vertical transmission": (
        model(
            "S = b*(S + R + (1 - p)*I) - beta*S*I - b*S; I = beta*S*I + p*b*I - (b + g)*I;"
            "R = g*I - b*R",
            "I",
            "b = 0.2; p = 0.5; beta = 0.9; g = 0.4",
            "S = 0.9; I = 0.1",
        ),
        0.9 / 0.5,
        {"S": 1},
    ),
    "vertical transmission counted as new": (
        sir("k*S*I", "p = 0.5", "+ p*mu*I") | {"new_infections": {"I": "new + p*mu*I"}},
        6.1,
        {"S": 10},
    ),
    "exogenous reinfection": (
        model(
            "S = L - b*S*I/N - mu*S; E = b*S*I/N - p*b*E*I/N - (mu + k)*E + s*b*T*I/N;"
            "I = p*b*E*I/N + k*E - (mu + r)*I; T = r*I - s*b*T*I/N - mu*T",
            "E I",
            "L = 400; b = 8; mu = 0.016; p = 0.4; k = 0.005; r = 2; s = 0.9",
            "S = 1e4; I = 100",
            "N = S + E + I + T",
        ),
        8 / 2.016 * 0.005 / 0.021,
        {"S": 25000, "T": 0},
    ),
    "treatment that fails": (
        model(
            "S = d - b1*S*I/N - d*S; E = b1*S*I/N + b2*T*I/N - (d + v + r1)*E + p*r2*I;"
            "I = v*E - (d + r2)*I; T = r1*E + (1 - p)*r2*I - b2*T*I/N - d*T",
            "E I",
            "d = 0.1; b1 = 3; b2 = 1; v = 0.5; r1 = 0.2; r2 = 0.7; p = 0.3",
            "S = 0.9; I = 0.1",
            "N = S + E + I + T",
        ),
        3 * 0.5 / (0.8 * 0.8 - 0.5 * 0.21),
        {"S": 1},
    ),
    "a transfer that depends on the uninfected": (
        model(
            "S = mu - b*S*(I + H) - mu*S; I = b*S*(I + H) - (h*M + mu)*I; H = p*h*M*I - g*H;"
            "M = 2 - M",
            "I H",
            "mu = 0.1; b = 0.3; h = 0.2; p = 0.5; g = 0.25",
            "S = 1; I = 0.1",
        ),
        0.3 / 0.5 * (1 + 0.2 / 0.25),
        {"M": 2},
    ),
    "room in hospital": (
        model(
            "S = mu - b*S*(I + H) - mu*S; I = b*S*(I + H) - g*I; H = p*g*I*(1 - H/K) - d*H",
            "I H",
            "mu = 0.1; b = 1; g = 0.2; p = 0.3; K = 0.1; d = 0.5",
            "S = 0.5; I = 0.1",
        ),
        (1 + 0.06 / 0.5) / 0.2,
        {"S": 1},
    ),
    "carriers born infected": (
        model(
            "S = mu*w*(1 - v*C) - f*S - mu*S; L = f*S - (s + mu)*L; I = s*L - (g + mu)*I;"
            "C = mu*w*v*C + q*g*I - (h + mu)*C",
            "L I C",
            "mu = 0.01; w = 0.9; v = 0.1; b = 2; e = 0.1; s = 6; g = 4; q = 0.3; h = 0.02",
            "S = 0.5; I = 0.1",
            "f = b*(I + e*C)",
        ),
        2 * 0.9 * 6 / 6.01 / 4.01 * (1 + 0.1 * 1.2 / (0.03 - 0.0009)),
        {"S": 0.9},
    ),
    "two strains with cross-immunity": (
        model(
            "S = mu - (f1 + f2 + mu)*S; I1 = f1*S - (g + mu)*I1; I2 = f2*S - (g + mu)*I2;"
            "R1 = g*I1 - (s*f2 + mu)*R1; R2 = g*I2 - (s*f1 + mu)*R2;"
            "J1 = s*f1*R2 - (g + mu)*J1; J2 = s*f2*R1 - (g + mu)*J2",
            "I1 I2 J1 J2",
            "mu = 0.1; g = 0.9; b1 = 2; b2 = 3; s = 0.5",
            "S = 0.9; I1 = 0.05; I2 = 0.05",
            "f1 = b1*(I1 + J1); f2 = b2*(I2 + J2)",
        ),
        3,
        {"S": 1, "R1": 0},
    ),
    "two risk groups, eliminated": (
        model(
            "H = (n - H)*(a*H + b*L) - g*H; L = (1 - n - L)*(b*H + c*L) - g*L",
            "H L",
            "n = 0.2; a = 10; b = 0.1; c = 1; g = 1",
            "H = 1e-5; L = 1e-3",
        ),
        radius([[2, 0.02], [0.08, 0.8]], np.eye(2)),
        {},
    ),
    "two ages": (
        model(
            "Sc = v - Sc*(a*Ic + b*Ia) - l*Sc; Ic = Sc*(a*Ic + b*Ia) - (g + l)*Ic;"
            "Sa = l*Sc - Sa*(b*Ic + c*Ia) - m*Sa; Ia = Sa*(b*Ic + c*Ia) + l*Ic - (g + m)*Ia",
            "Ic Ia",
            "v = 0.02; a = 100; b = 10; c = 20; g = 10; l = 0.1; m = 0.025",
            "Sc = 0.1; Sa = 0.1; Ic = 1e-4",
        ),
        radius([[20, 2], [8, 16]], [[10.1, 0], [-0.1, 10.025]]),
        {"Sc": 0.2, "Sa": 0.8},
    ),
    "migration between patches": (
        model(
            "S1 = g*I1 - a*S1*I1 + m*(S2 - S1); I1 = a*S1*I1 - g*I1 + m*(I2 - I1);"
            "S2 = g*I2 - b*S2*I2 + m*(S1 - S2); I2 = b*S2*I2 - g*I2 + m*(I1 - I2)",
            "I1 I2",
            "a = 1; b = 0.2; g = 0.5; m = 0.1",
            "S1 = 1.5; I1 = 0.1; S2 = 0.4",
        ),
        radius([[1, 0], [0, 0.2]], [[0.6, -0.1], [-0.1, 0.6]]),
        {"S1": 1, "S2": 1},
    ),
    "logistic growth with crowding": (
        model(
            "S = a*S - (b + c*N)*S - beta*S*I; E = beta*S*I - (s + b + c*N)*E;"
            "I = s*E - (alpha + b + c*N)*I",
            "E I",
            "a = 1; b = 0.5; c = 0.1; beta = 80; s = 13; alpha = 73",
            "S = 1; I = 0.1",
            "N = S + E + I",
        ),
        400 * 13 / (14 * 74),
        {"S": 5},
    ),
    "crowding in the infected": (
        model(
            "S = r*S*(1 - N/K) - beta*S*I; I = I*(beta*S - d - c*N)",
            "I",
            "r = 1; K = 50; beta = 0.1; d = 0.5; c = 0.01",
            "S = 10; I = 1",
            "N = S + I",
        ),
        5,
        {"S": 50},
    ),
    "logistic growth shared with the immune": (
        model(
            "S = r*S*(1 - (S + I + R)/K) - beta*S*I; I = beta*S*I - g*I; R = g*I",
            "I",
            "r = 1; K = 50; beta = 0.1; g = 0.5",
            "S = 10; I = 1; R = 20",
        ),
        6,
        {"S": 30, "R": 20},
    ),
    "per-head rates": (
        model(
            "S = S*(r - r*S/K - beta*I); I = I*(beta*S - d)",
            "I",
            "r = 1; K = 50; beta = 0.1; d = 0.5",
            "S = 10; I = 1",
        ),
        10,
        {"S": 50},
    ),
    "scaled equations": (
        model(
            "S = (A - b*S*I - m*S)/v; E = (b*S*I - k*E)/v; I = (k*E - g*I)/v",
            "I",
            "A = 2; b = 0.1; m = 0.1; k = 3; g = 0.5; v = 7",
            "S = 10; I = 1",
        ),
        4,
        {"S": 20},
    ),
    "eliminated S": (
        model(
            "I = beta*S*I/N - gamma*I; R = gamma*I - w*R",
            "I",
            "beta = 0.6; gamma = 0.2; w = 0.01; N = 1000",
            "I = 1; R = 300",
            "S = N - I - R",
        ),
        3,
        {"R": 0},
    ),
    "eliminated S, with N a compartment": (
        model(
            "N = L - mu*N - alpha*I; I = I*(beta*(N - I - R)/N - gamma - mu - alpha);"
            "R = gamma*I - mu*R",
            "I",
            "L = 20; mu = 0.1; alpha = 0.1; beta = 1; gamma = 0.2",
            "N = 100; I = 1",
        ),
        2.5,
        {"N": 200},
    ),
    "SIS in one equation": (
        model("I = beta*I*(1 - I/N) - g*I", "I", "beta = 0.6; g = 0.2; N = 50", "I = 1"),
        3,
        {},
    ),
    "a power of the eliminated": (
        model("I = b*I*(N - I)^2 - g*I", "I", "b = 2; g = 1; N = 3", "I = 0.1"),
        18,
        {},
    ),
    "Ross and Macdonald": (
        model(
            "X = a*b*Y*(H - X)/H - r*X; Y = a*c*X*(M - Y)/H - g*Y",
            "X Y",
            "a = 0.3; b = 0.5; c = 0.4; r = 0.01; g = 0.1; H = 100; M = 1e5",
            "X = 1; Y = 5e4",
        ),
        sqrt(0.09 * 0.2 * 1000 / 0.001),
        {},
    ),
    "virus and cells": (
        model(
            "T = s - d*T - k*T*V; I = k*T*V - delta*I; V = p*I - c*V - k*T*V",
            "I V",
            "s = 10; d = 0.01; k = 1e-3; delta = 0.5; p = 20; c = 3",
            "T = 500; V = 1",
        ),
        20 / (0.5 * 4),
        {"T": 1000},
    ),
    "deaths that are counted": (
        model(
            "S = L - b*S*I - mu*S; I = b*S*I - (g + mu)*I; D = mu*(S + I)",
            "I",
            "L = 1; b = 0.1; mu = 0.1; g = 0.4",
            "S = 5; I = 1",
        ),
        2,
        {"S": 10},
    ),
    "a given disease-free state": (sir("k*S*I") | {"disease_free": {"S": "2/mu"}}, 12, {"S": 20}),
    "Capasso and Serio": (sir("k*S*I/(1 + b*I)", "b = 2"), 6, {"S": 10}),
    "Liu, Levin and Iwasa": (sir("k*I^p*S/(1 + b*I^q)", "b = 2; p = 2; q = 2"), 0, {}),
    "the same at p = 1": (sir("k*I^p*S/(1 + b*I^q)", "b = 2; p = 1; q = 2"), 6, {}),
    "Yuan and Li": (sir("k*S*(I/S)^l/(1 + a*(I/S)^h)", "a = 2; l = 1; h = 2"), 0.6, {}),
    "Poisson contacts": (sir("S*(1 - exp(-k*I))"), 6, {}),
    "negative binomial contacts": (sir("a*log(1 + k*I/a)*S", "a = 2"), 6, {}),
    "media coverage": (sir("(k - c*I/(m + I))*S*I", "c = 0.1; m = 2"), 6, {}),
    "protection taken off": (sir("k*S*I - e*k*S*I", "e = 0.25"), 4.5, {}),
    "saturated treatment": (sir("k*S*I", "r = 0.5; a = 3", "- r*I/(1 + a*I)"), 3, {}),
    "treatment up to a capacity": (sir("k*S*I", "r = 0.5; c = 3", "- min(r*I, c)"), 3, {}),
    "measures from the first case": (sir("k*(1 - c*(I > 0))*S*I", "c = 0.25"), 4.5, {}),
    "vaccination above a level": (
        model(
            "S = 1 - k*S*I - mu*S - v*(S > 2); I = k*S*I - g*I",
            "I",
            "mu = 0.1; k = 0.3; v = 0.5; g = 0.5",
            "S = 7; I = 1",
        ),
        3,
        {"S": 5},
    ),
    "no imports today": (sir("k*S*I + e*S", "e = 0"), 6, {"S": 10}),
    "imported cases": (sir("k*S*I", "m = 0.01", "+ m"), nan, {}),
    "spillover": (sir("(k*I + e)*S", "e = 0.01"), nan, {}),
    "no way out": (model("S = -b*S*I; I = b*S*I", "I", "b = 1", "S = 1; I = 0.1"), nan, {}),
    "50 compartments": (*groups(10), {"S0": 100, "S9": 1000}),
    "50 stages": (*stages(50), {"S": 1}),
}
