"""The kernel of a model with many groups, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import episweep
from episweep.kernel.codegen.generate import generate
from episweep.kernel.codegen.program import program_of
from episweep.model.indexed.system import running_system
from episweep.outcomes import Outcome

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

GAMMA, ENDS = 0.25, [Outcome.disease_free, Outcome.endemic]


def patches(size, links=3):
    """An SIRS model, in which each patch meets the next few."""
    random = np.random.default_rng(0)
    near = sum(np.roll(np.eye(size), k, axis=1) for k in range(links))
    return {
        "infected": ["I"],
        "strata": {"patch": {"size": size, "indices": ["i", "j"]}},
        "flows": {
            "S[i] -> I[i]": "cases[i]",
            "I[i] -> R[i]": "gamma*I[i]",
            "R[i] -> S[i]": "w*R[i]",
        },
        "let": {"cases[i]": "beta*S[i]*sum(j, C[i,j]*I[j])"},
        "parameters": {
            "beta": 0.5,
            "gamma": GAMMA,
            "w": 0.05,
            "C[i,j]": near * random.uniform(0.5, 1.5, (size, size)) / links,
        },
        "initial": {"S[i]": 0.999, "I[i]": 0.001, "R[i]": 0},
    }


def solved(contacts, times, beta=0.5, w=0.05):
    """The courses of S, I, R and the cases so far, as (name, patch, time)."""

    def rates(t, y):
        S, I, R, _ = y.reshape(4, -1)
        cases = beta * S * (contacts @ I)
        return np.concatenate([w * R - cases, cases - GAMMA * I, GAMMA * I - w * R, cases])

    start = np.repeat([0.999, 0.001, 0, 0], len(contacts))
    found = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-13)
    return found.y.reshape(4, len(contacts), -1)


def test_the_source_does_not_grow_with_the_groups():
    programs = (program_of(running_system(episweep.load_model(patches(x)))) for x in (20, 90))
    assert len({generate(program, "vern7", False).stepper for program in programs}) == 1


@pytest.mark.parametrize(("size", "links"), [(15, 15), (30, 2)])
def test_dense_and_sparse_tables_with_an_entry_varied(size, links):
    model = patches(size, links)
    cube = episweep.sweep(model, {"C[1,2]": [0, 0.7], "C[4,2]": [0, 2]}, until=60)
    contacts = model["parameters"]["C[i,j]"].copy()
    contacts[0, 1], contacts[3, 1] = 0.7, 2
    assert cube.final_I.values[1, 1] == pytest.approx(solved(contacts, [60])[1, :, 0], rel=1e-5)
    assert cube.R0.values[1, 1] == pytest.approx(max(abs(np.linalg.eigvals(contacts))) * 2)


def test_peaks_and_totals():
    model, times = patches(15), np.linspace(0, 80, 8001)
    cube = episweep.sweep(model, keep="peak_I,total_cases,peak_infected", until=80).squeeze()
    _, I, _, cases = solved(model["parameters"]["C[i,j]"], times)
    assert cube.peak_I.values == pytest.approx(I.max(axis=1), rel=1e-5)
    assert float(cube.peak_infected) == pytest.approx(I.sum(axis=0).max(), rel=1e-5)
    assert cube.total_cases.values == pytest.approx(cases[:, -1], rel=1e-5)


@pytest.mark.parametrize("size", [15, 140])
def test_the_long_run_with_and_without_a_jacobian(size):
    model = patches(size)
    cube = episweep.sweep(model, {"beta": [0.1, 0.5], "w": [0, 0.05]})
    assert cube.outcome.values.tolist() == [[Outcome.disease_free] * 2, ENDS]
    for column, w in enumerate(cube.w.values):
        expected = solved(model["parameters"]["C[i,j]"], [2000], w=w)[0, :, 0]
        assert cube.final_S.values[1, column] == pytest.approx(expected, rel=1e-4)


def test_a_threshold_is_checked_on_more_groups_than_can_be_written_out():
    cube = episweep.sweep(patches(140), {"beta": [0.1, 0.5], "w": [0, 0.05]})
    assert episweep.check(cube).claim_agree.sum() == 4
    assert episweep.check(cube, threshold="beta > 0.6").claim_disagree.sum() == 2


def test_only_the_invasion_is_sought_among_so_many():
    model = patches(140)
    with pytest.warns(episweep.EpisweepWarning, match="only the invasion is sought"):
        found = episweep.boundary(model, along={"beta": (0.1, 1)})
    radius = max(abs(np.linalg.eigvals(model["parameters"]["C[i,j]"])))
    assert float(found.invasion) == pytest.approx(GAMMA / radius, rel=1e-6)
    assert int(found.eradication_crossings) == -1


def test_an_outbreak_ends_though_slow_migration_never_quite_cancels():
    """Patches that are alike but for their size share the final size of one: s = exp(2(s - 1))."""
    model, random = patches(15), np.random.default_rng(0)
    model["flows"] = {"S[i] -> I[i]": "cases[i]", "I[i] -> R[i]": "gamma*I[i]"}
    model["flows"] |= {f"{x}[i] -> {x}[j]": f"w*C[i,j]*{x}[i]" for x in "SIR"}
    model["let"] = {"cases[i]": "beta*S[i]*I[i]/(S[i] + I[i] + R[i])"}
    model["parameters"]["C[i,j]"] = np.exp(random.normal(-4, 2, (15, 15)))
    cube = episweep.sweep(model, {"w": np.geomspace(1e-4, 1, 5)}, without="R0", max_steps=3000)
    assert (cube.outcome == Outcome.disease_free).all()
    left = brentq(lambda s: s - 0.999 * np.exp(2 * (s - 1)), 0, 0.5)
    assert cube.final_S.mean("patch").values == pytest.approx(left, rel=1e-4)
