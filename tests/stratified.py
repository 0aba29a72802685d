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
