"""Models with strata, each with its equations written again in NumPy."""

import numpy as np

AGES = ["0-19", "[20,40)", "40+"]
CONTACTS = np.array([[9.0, 2.0, 0.5], [3.0, 6.0, 1.0], [0.7, 1.5, 2.5]])
PEOPLE = np.array([2e3, 5e3, 3e3])

AGE_SIR = {
    "infected": ["I"],
    "strata": {"age": {"labels": AGES, "indices": ["i", "j"]}},
    "flows": {"S[i] -> I[i]": "force[i]*S[i]", "I[i] -> R[i]": "gamma*I[i]"},
    "let": {
        "force[i]": "beta*u[i]*sum(j, C[i,j]*I[j]/N[j])",
        "attack": "sum(i, R[i])/sum(i, N[i])",
    },
    "parameters": {
        "beta": 0.05,
        "gamma": 0.25,
        "u[i]": [1, 0.8, 0.6],
        "N[i]": PEOPLE.tolist(),
        "C[i,j]": CONTACTS.tolist(),
    },
    "initial": {"S[i]": "N[i] - 1", "I[i]": 1, "R[i]": 0},
}


def age_sir(beta=0.05, gamma=0.25, u=(1, 0.8, 0.6), contacts=CONTACTS, people=PEOPLE):
    """The rates of AGE_SIR for SciPy, its start, and its R0."""

    def rates(t, y):
        S, I, _ = y.reshape(3, -1)
        cases = beta * np.array(u) * S * (contacts @ (I / people))
        return np.concatenate([-cases, cases - gamma * I, gamma * I])

    ones = np.ones(len(people))
    offspring = beta / gamma * (np.array(u) * people)[:, None] * contacts / people
    start = np.concatenate([people - 1, ones, 0 * ones])
    return rates, start, np.abs(np.linalg.eigvals(offspring)).max()


def changed(model, **tables):
    """A model with some entries of its tables replaced, or for None left out."""
    found = dict(model)
    for name, table in tables.items():
        merged = model.get(name, {}) | table if isinstance(table, dict) else table
        is_table = isinstance(merged, dict)
        found[name] = {k: v for k, v in merged.items() if v is not None} if is_table else merged
    return found


def _model(infected, size, parameters, initial, **tables):
    random = np.random.default_rng(1)
    shared = {"C[i,j]": random.uniform(0.1, 1, (size, size)), "N[i]": random.uniform(1, 2, size)}
    used = {key: x for key, x in shared.items() if f"{key[0]}[" in str((tables, initial))}
    strata = {"group": {"size": size, "indices": ["i", "j"]}} | tables.pop("strata", {})
    return {
        "infected": infected.split(),
        "strata": strata,
        "parameters": {k: v for k, v in used.items() if k not in tables.get("let", ())}
        | parameters,
        "initial": initial,
        **tables,
    }


def kinds(size):
    """Models of many kinds, each with a stratum of some size. `beta` scales their transmission."""
    ring = np.roll(np.eye(size), 1, axis=1) * np.linspace(0.5, 1, size)[:, None]
    sir = {"S[i]": "N[i] - 0.01", "I[i]": 0.01, "R[i]": 0}
    mixing = f"beta/{size}*sum(j, C[i,j]*I[j]/N[j])"
    return {
        "births and ageing": _model(
            "I",
            size,
            {"beta": 2, "gamma": 0.5, "mu": 0.05, "edge[i]": np.arange(size) ** 1.2, "p": 0.2},
            sir,
            flows={
                "-> S[1]": "(1 - p)*mu*sum(j, N[j])",
                "-> R[1]": "p*mu*sum(j, N[j])",
                "S[i] -> I[i]": f"S[i]*{mixing}",
                "I[i] -> R[i]": "gamma*I[i]",
                **{f"{x}[i] -> {x}[i+1]": f"0.1*{x}[i]/(edge[i+1] - edge[i])" for x in "SIR"},
                **{f"{x}[i] ->": f"mu*{x}[i]" for x in "SIR"},
            },
        ),
        "migration and waning": _model(
            "I",
            size,
            {"beta": 1, "gamma": 0.5, "w": 0.1, "m": 0.05, "M[i,j]": ring},
            {"S[i]": 1, "I[i]": 0, "I[2]": 0.01, "R[i]": 0},
            flows={
                "S[i] -> I[i]": "beta*(1 + i/100)*S[i]*I[i]/N[i]",
                "I[i] -> R[i]": "gamma*I[i]",
                "R[i] -> S[i]": "w*R[i]",
                **{f"{x}[i] -> {x}[j]": f"m*M[i,j]*{x}[i]" for x in "SIR"},
            },
            let={"N[i]": "S[i] + I[i] + R[i]"},
        ),
        "stages": _model(
            "I",
            size,
            {"beta": 0.5, "gamma": 0.25},
            {"S": 0.99, "I[i]": "0.01*(i == 2)", "R": 0},
            equations={
                "S": "-cases",
                "I[i]": f"(i == 1)*cases + {size}*gamma*(I[i-1] - I[i])",
                "R": f"{size}*gamma*I[{size}]",
            },
            let={"cases": "beta*S*sum(j, I[j])"},
        ),
        "strains": _model(
            "I",
            size,
            {"beta": 1, "gamma": 0.5},
            {"S": 0.9, "I[i]": 0.001},
            equations={
                "S": "0.1 - 0.1*S - S*sum(j, b[j]*I[j])",
                "I[i]": "I[i]*(b[i]*S - gamma)",
            },
            let={"b[i]": f"beta*(0.5 + i/{size})"},
        ),
        "eliminated susceptibles": _model(
            "I",
            size,
            {"beta": 2, "gamma": 0.5},
            {"I[i]": 0.01},
            equations={"I[i]": f"(N[i] - I[i])*{mixing} - gamma*I[i]"},
        ),
        "vectors, with an unlisted stage": _model(
            "I V",
            size,
            {"beta": 1, "gamma": 0.2},
            {"S[i]": "N[i]", "I[i]": 0.01, "U": 3, "L": 0, "V": 0},
            flows={
                "S[i] -> I[i]": "beta*V*S[i]/sum(j, N[j])",
                "I[i] -> S[i]": "gamma*I[i]",
                "-> U": 0.5,
                "U -> L": "beta*U*sum(j, I[j])/sum(j, N[j])",
                "L -> V": "0.3*L",
                **{f"{x} ->": f"0.1*{x}" for x in "ULV"},
            },
        ),
        "two strata, a lockdown in each town, and vaccination": _model(
            "I",
            size,
            {"beta": 2, "gamma": 0.5, "start[m]": [3, 7], "T[m,n]": [[0.9, 0.1], [0.3, 0.7]]},
            {"S[i,m]": "N[i]", "I[i,m]": "0.01*(m == 1)", "V[i,m]": 0, "R[m]": 0},
            strata={"town": {"labels": ["a", "b"], "indices": ["m", "n"]}},
            flows={
                "S[i,m] -> I[i,m]": "force[i,m]*S[i,m]",
                "S[i,m] -> V[i,m]": "0.01*(i > 2)*S[i,m]",
                "I[i,m] -> R[m]": "gamma*I[i,m]",
            },
            let={
                "force[i,m]": f"beta/{size}*sum(j, sum(n, mix[i,j,m]*T[m,n]*I[j,n]/N[j]))",
                "mix[i,j,m]": "(i == j) + (t < start[m])*C[i,j]",
            },
        ),
        "visits, as differences": _model(
            "I",
            size,
            {"beta": 1, "gamma": 0.5, "M[i,j]": ring / 2},
            sir,
            equations={
                "S[i]": "-beta*S[i]*I[i] - beta*S[i]*sum(j, M[i,j]*(I[j] - I[i]))",
                "I[i]": "beta*S[i]*I[i] - (gamma*I[i] + beta*S[i]*sum(j, M[i,j]*(I[i] - I[j])))",
                "R[i]": "gamma*I[i]",
            },
        ),
        "pairs that do not factor": _model(
            "I",
            size,
            {"beta": 1, "gamma": 0.5, "M[i,j]": ring + np.eye(size), "q": 0.3},
            sir,
            equations={
                "S[i]": "-new[i]",
                "I[i]": "new[i] - gamma*I[i] + 0.1*sum(j, M[i,j]*(I[j] - I[i]))",
                "R[i]": "gamma*I[i]",
            },
            let={"new[i]": "beta*sum(j, (M[i,j] + q*(j == 1))*S[i]*I[j]/(1 + S[i]*I[j]))"},
        ),
    }
