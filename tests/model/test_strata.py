"""Strata and flows mean what the same equations do in NumPy, and their faults are named."""

import numpy as np
import pytest
from stratified import AGE_SIR, AGES, age_sir, changed

import episweep
from episweep import InputError
from episweep.model.language.definition import settable_name
from episweep.model.language.write import to_toml
from episweep.model.structure.assembly import system_of
from episweep.model.structure.flows import new_infections
from episweep.model.symbolic.evaluate import stacked

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")


def rates_at(model, state, **values):
    system = system_of(episweep.load_model(model))
    at = system.at(system.defaults | values, np.array(state, float))
    return stacked(system.rates.values(), at, 1)[:, 0]


def test_flows_and_sums_give_the_rates():
    state = np.arange(1.0, 10.0)
    assert rates_at(AGE_SIR, state) == pytest.approx(age_sir()[0](0, state))
    assert episweep.load_model(AGE_SIR).infected == tuple(f"I[{age}]" for age in AGES)


def test_an_entry_overrides_its_array_and_a_scale_multiplies_both():
    state = np.arange(1.0, 10.0)
    found = rates_at(AGE_SIR, state, u=0.5, scale_u=2.0, **{"u[40+]": 0.1})
    assert found == pytest.approx(age_sir(u=[1, 1, 0.2])[0](0, state))


X = np.array([2.0, 3.0, 5.0])
M = np.array([[0, 1, 2], [3, 0, 4], [5, 6, 0.0]])


def chain(**tables):
    base = {
        "strata": {"stage": {"labels": ["a", "b", "c"], "indices": ["k", "j"]}},
        "parameters": {"m[k,j]": M.tolist()},
        "initial": {"X[k]": 1},
    }
    return changed(base, **tables)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"X[k]": "X[k-1] - X[k+2]"}, [-5, 2, 3]),
        ({"X[k]": "k*X[3] + (k == 'b')*X['a'] + X[b]"}, [8, 15, 18]),
        ({"dX[j]/dt": "sum(k, m[k,j]*X[k])"}, M.T @ X),
        ({"X[k]'": "sum(j, (j < k)*X[j])"}, [0, 2, 5]),
        ({"X[k]": "(k > 1)*X[k]/X[k-1]"}, [0, 1.5, 5 / 3]),
        ({"X[k]": "-X[k+1]/m[k+1,1]"}, [-1, -1, 0]),
        ({"X[k]": "X[k]", "X[1]": "-7"}, [-7, 3, 5]),
        ({"X[k]": "2*[X[k] + 1]"}, 2 * X + 2),
    ],
)
def test_subscripts(equations, expected):
    assert rates_at(chain(equations=equations), X) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ({"X[k] -> X[k+1]": "X[k]"}, [-2, -1, 3]),
        ({"X[k-1] → X[k]": "X[k-1]", "X[3] ->": "X[3]", "-> X['a']": 10}, [8, -1, -2]),
        ({"X[k] -> X[j]": "m[k,j]*X[k]"}, M.T @ X - M.sum(axis=1) * X),
        ({"X[k] -> X[1]": "X[k]"}, [8, -3, -5]),
        ({"X[j] -> X[j+1]": "sum(k, m[j,k]*X[k])"}, [-13, 13 - 26, 26]),
    ],
)
def test_flows_between_entries(flows, expected):
    assert rates_at(chain(flows=flows), X) == pytest.approx(expected)


def test_two_strata_and_a_flow_that_sums_over_one():
    model = {
        "strata": {"age": {"size": 2, "indices": ["i"]}, "town": {"size": 3, "indices": ["m"]}},
        "flows": {"S[i,m] -> D[m]": "i*S[i,m]"},
        "equations": {"D[m]": "m"},
        "initial": {"S": [[1, 2, 3], [4, 5, 6]], "D[m]": 0, "D[2]": 7},
    }
    system = system_of(episweep.load_model(model))
    start = system.start({}, 1)[:, 0]
    assert start.tolist() == [0, 7, 0, 1, 2, 3, 4, 5, 6]
    assert rates_at(model, start).tolist() == [10, 14, 18, -1, -2, -3, -8, -10, -12]
    assert system.start({"initial_S": 9, "initial_S[1,2]": 8}, 1)[3:6, 0].tolist() == [9, 8, 9]


def test_given_flows_are_not_guessed():
    """Neither term has the usual shape: the infection names no S, and the transfer does."""
    model = {
        "infected": ["I", "H"],
        "flows": {"S -> I": "b*I", "I -> H": "I*S/(S + I + H)", "H ->": "H"},
        "parameters": {"b": 2},
        "initial": {"S": 1, "I": 0.1, "H": 0},
    }
    found = new_infections(system_of(episweep.load_model(model)))
    assert {name: str(rate) for name, rate in found.items()} == {"I": "I*b", "H": "0"}


def test_a_model_file_is_written_that_reads_back_the_same():
    sparse = np.roll(np.eye(12), 1, axis=0)
    model = episweep.load_model(
        changed(
            AGE_SIR,
            strata={"town": {"size": 12, "indices": ["m", "n"]}},
            parameters={"ring[m,n]": sparse, "all[m,n]": 2},
            initial={"I[i]": [1, 0, 0], "R['40+']": 5},
        )
    )
    again = episweep.load_model(to_toml(model.to_dict()))
    assert again == model
    assert (again.tables["ring"] == sparse).all()
    assert again.strata["age"] == tuple(AGES)


def test_keys_need_no_quotes():
    text = """[strata.age]\nsize = 2\nindices = ["i"]\n[flows]\nS[i] -> I[i] = "S[i]"\n-> S[i] = 1
    [initial]\nS[i] = [1, 2]\nI[i](0) = 0"""
    assert rates_at(text, [1, 2, 0, 0]).tolist() == [0, -1, 1, 2]


def test_an_entry_is_named_by_label_or_else_by_position():
    model = episweep.load_model(AGE_SIR)
    for spelling in ("C[[20,40),40+]", "C[2, 3]", "C['[20,40)', \"40+\"]"):
        assert settable_name(model, spelling) == "C[[20,40),40+]"
    assert settable_name(model, "initial_I[1]") == "initial_I[0-19]"
    with pytest.raises(InputError, match=r"age has no '40'. Did you mean '40\+'"):
        settable_name(model, "u[40]")
    with pytest.raises(InputError, match=r"as in C\[0-19,0-19\]"):
        settable_name(model, "C[1]")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"let": {"attack": "R"}}, r"R needs a subscript(?s:.*)R\[i\]"),
        ({"let": {"attack": "R[i]"}}, r"i has no value here(?s:.*)sum\(i, "),
        ({"let": {"attack": "R[4]"}}, "age has no '4'"),
        ({"let": {"attack": "sum(R[i])"}}, "must name its index"),
        ({"let": {"attack": "gamma[1]"}}, "'gamma' has no strata"),
        ({"let": {"force[i]": "sum(i, I[i])"}}, "in use here(?s:.*)Use j"),
        ({"let": {"force[i]": "C[i]"}}, "C needs a subscript for age and age"),
        ({"let": {"force[i]": "beta I[i]"}}, "operator is missing"),
        ({"let": {"x[1]": "1"}}, "names only a part"),
        ({"let": {"x[k]": "1"}}, "'k' in 'x.k.' is not an index"),
        ({"initial": {"R[i]": None, "R[1]": 0}}, r"nothing for R\[\[20,40\)\]"),
        ({"initial": {"R[i]": None}}, r'no initial value for R.*"R\[i\]" = 0'),
        ({"initial": {"R[i,j]": 0}}, "different strata"),
        ({"flows": {"S -> R": "1"}}, r"lacks its subscripts. Write S\[i\]"),
        ({"flows": {"S[i] + I[i] -> R[i]": "1"}}, "is not a flow"),
        ({"equations": {"S[i] -> R[i]": "1"}}, "belongs under .flows."),
        ({"parameters": {"u[i]": [1, 2]}}, "has 2 items, but age has 3 groups"),
        ({"parameters": {"C[i,j]": [[1, 2, 3], [1, 2], [1, 2, 3]]}}, "item 2 of C.i,j. has 2"),
        ({"parameters": {"u[i]": [1, "0.5–0.7", 1]}}, "looks like a range"),
        ({"parameters": {"beta": [1, 2, 3]}}, "needs indices"),
        ({"parameters": {"j": 1}}, "both an index and a parameter"),
        ({"parameters": {"u[i]": {"file": "https://example.org/u.csv"}}}, "not a local file"),
        ({"strata": {"age": {"labels": ["a", "b", "a"], "indices": ["i"]}}}, "1 and 3 .* both 'a'"),
        ({"strata": {"age": {"size": 3}}}, "needs its indices"),
        ({"strata": {"age": {"size": 10**9, "indices": ["i"]}}}, "from 1 to 5,000"),
        ({"strata": {"age": None}}, "has no strata. Add"),
    ],
)
def test_faults_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        episweep.load_model(changed(AGE_SIR, **tables))


@pytest.mark.parametrize(
    ("equations", "message"),
    [({"X[i,j]": "1"}, "9,000,000 entries"), ({"X[i]": "sum(j, X[j]*X[i])"}, "4,000,000")],
)
def test_sizes_beyond_the_limits_are_refused(equations, message):
    strata = {"patch": {"size": 3000, "indices": ["i", "j"]}}
    with pytest.raises(InputError, match=message):
        episweep.load_model({"strata": strata, "equations": equations, "initial": {"X": 0}})
