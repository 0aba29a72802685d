"""The indexed form of a model against its equations written out, with nothing compiled."""

import numpy as np
import pytest
from stratified import AGE_SIR, changed, kinds

import episweep
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.indexed import IndexedReproduction
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.kernel.codegen.program import program_of
from episweep.model.indexed.system import indexed_system
from episweep.model.structure.assembly import system_of
from episweep.model.symbolic.evaluate import stacked

KINDS = kinds(4)


def both(model):
    loaded = episweep.load_model(model)
    return indexed_system(loaded), system_of(loaded)


@pytest.mark.parametrize("name", KINDS)
def test_values_slopes_and_structure(name):
    indexed, written = both(KINDS[name])
    random = np.random.default_rng(0)
    values = indexed.defaults | {"beta": np.array([0.5, 2.0]), "scale_N": 1.5}
    values |= {"M[1,4]": np.array([0.2, 0.0]), "C[2,1]": 3.0}
    at = written.at(values, random.uniform(0.1, 1, (len(written.rates), 2)), np.array([1.0, 5.0]))
    for table in ("rates", "lets", "initial"):
        found, expected = (stacked(getattr(x, table).values(), at, 2) for x in (indexed, written))
        assert found == pytest.approx(expected)
    names = list(written.rates)
    assert indexed.jacobian_at(names, at, 2) == pytest.approx(written.jacobian_at(names, at, 2))
    ours, theirs = program_of(indexed), program_of(written)
    assert set(map(frozenset, ours.structure.strains)) == set(
        map(frozenset, theirs.structure.strains)
    )
    assert ours.structure.sinks == theirs.structure.sinks
    assert (len(ours.totals), ours.is_outbreak) == (len(theirs.totals), theirs.is_outbreak)
    times = (stacked((x for x, _ in one.switches), values, 2) for one in (ours, theirs))
    assert len({frozenset(one.ravel()) for one in times}) == 1


@pytest.mark.parametrize("name", KINDS)
def test_r0_and_the_growth_rate(name):
    indexed, written = both(KINDS[name])
    values = {"beta": np.array([0.5, 2.0, 0.0]), "C[2,1]": np.array([3.0, 0.0, 1.0])}
    ours, theirs = reproduction_of(indexed, values, 3), Reproduction(written, values, 3)
    assert isinstance(ours, IndexedReproduction)
    assert ours.r0() == pytest.approx(theirs.r0(), rel=1e-7)
    assert ours.growth() == pytest.approx(theirs.growth(), rel=1e-6)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"flows": {"-> I[1]": "0.1"}}, "comes in from outside"),
        ({"flows": {"I[i] -> R[i]": "(i > 1)*gamma*I[i]"}}, "no net outflow"),
    ],
)
def test_a_missing_r0_is_explained(tables, reason):
    found = reproduction_of(both(changed(AGE_SIR, **tables))[0], {}, 1)
    assert np.isnan(found.r0()[0])
    assert reason in " ".join(found.reasons)


def test_given_infections_a_given_state_and_a_comparison_at_a_trace():
    model = changed(
        AGE_SIR,
        flows={"S[i] -> I[i]": "(force[i] > 0)*force[i]*S[i]"},
        new_infections={"I[i]": "(i < 3)*(force[i] > 0)*force[i]*S[i]"},
        disease_free={"S[i]": "N[i]/2"},
    )
    indexed, written = both(model)
    expected = Reproduction(written, {}, 1).r0()
    assert reproduction_of(indexed, {}, 1).r0() == pytest.approx(expected)
    assert np.isfinite(expected[0])


@pytest.mark.parametrize("moves", [0.0, 0.05])
def test_r0_of_many_unlike_patches(moves):
    """Each case is in NumPy's reach, but too large for episweep to take all the eigenvalues."""
    size = 250
    risk = np.random.default_rng(0).uniform(0.5, 1, size)
    model = {
        "infected": ["I"],
        "strata": {"patch": {"size": size, "indices": ["i"]}},
        "equations": {"I[i]": "b[i]*(1 - I[i])*(I[i] + I[i-1] + I[i+1]) - (1 + m)*I[i] + m*I[i-1]"},
        "parameters": {"b[i]": risk, "m": moves},
        "initial": {"I[i]": 0},
    }
    gains = risk[:, None] * sum(np.eye(size, k=k) for k in (-1, 0, 1))
    losses = (1 + moves) * np.eye(size) - moves * np.eye(size, k=-1)
    found = reproduction_of(indexed_system(episweep.load_model(model)), {}, 1)
    assert found.r0() == pytest.approx(max(abs(np.linalg.eigvals(gains @ np.linalg.inv(losses)))))
    assert found.growth() == pytest.approx(max(np.linalg.eigvals(gains - losses).real))
