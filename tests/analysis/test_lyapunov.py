"""Lyapunov functions whose derivatives are known in closed form."""

import shlex

import numpy as np
import pytest
from small_models import model

import episweep
from episweep import InputError
from episweep.cli.main import invoke

INVARIANT = "S + E + I + R <= Lambda/mu"


def found(result):
    counts = result.findings.squeeze().to_series()
    return counts[counts > 0].to_dict()


def printed_rise(command, capsys):
    capsys.readouterr()
    assert invoke(shlex.split(command)[1:]) == 0
    before, after = (float(x.split()[-1]) for x in capsys.readouterr().out.splitlines()[-2:])
    return after - before


def test_the_linear_function_holds_just_up_to_the_threshold():
    cube = episweep.sweep("seirs_treatment", {"R0": [0.5, 1, 1.00001]}, via="beta")
    result = episweep.check(cube, lyapunov="sigma*E + (mu + sigma)*I", where=INVARIANT)
    assert result.verdict.values.tolist() == [0, 0, 3]


def test_a_counter_example_is_true_and_its_command_shows_it(capsys):
    episweep.sweep("seirs_treatment", set={"beta": 0.001}, out="one.zarr")
    result = episweep.check("one.zarr", lyapunov="sigma*E + mu*I", where=INVARIANT)
    S, E, I, R = result.example_state.values[0]
    assert S + E + I + R <= 40
    slope = 0.143 * (0.001 * S * I - 0.14305 * E + 0.05 * I) + 5e-5 * (0.143 * E - 0.10255 * I)
    assert 0 < slope == pytest.approx(result.example_left.item())
    assert printed_rise(result.example_command.item(), capsys) > 0
    assert invoke(["check", "one.zarr", "--lyapunov", "E + I", "--where", "S < 1"]) == 0
    assert "evidence, not proof" in capsys.readouterr().out


@pytest.mark.parametrize(("weight", "finding"), [(1, "never_rises"), (1.001, "rises")])
def test_the_volterra_function_needs_its_exact_weight(weight, finding):
    # Its derivative is zero along a whole curve, where rounding must not count as a rise.
    equations = {
        "S": "mu - beta*S*I - mu*S",
        "E": "beta*S*I - (sigma + mu)*E",
        "I": "sigma*E - (0.2 + mu)*I",
    }
    start = {"S": 0.998, "E": 0.001, "I": 0.001}
    seir = model(equations, {"beta": 0.6, "sigma": 0.2, "mu": 4e-5}, start, "E I")
    cube = episweep.sweep(seir, {"beta": [0.1, 0.2001, 0.6, 30]}, until=10)
    S, E, I = (f"({x} - final_{x} - final_{x}*log({x}/final_{x}))" for x in "SEI")
    result = episweep.check(
        cube, lyapunov=f"{S} + {E} + {weight}*(sigma + mu)/sigma*{I}", where="R0 > 1"
    )
    assert found(result) == {finding: 3, "outside": 1}


def test_states_keep_the_conserved_totals_and_the_seasons_are_searched(capsys):
    # I' = (beta S - 1) I, with S at most 1 and beta at most 1.5 b.
    equations = {"S": "I - beta*S*I", "I": "beta*S*I - I"}
    let = {"beta": "b*(1 - 0.5*cos(2*pi*t))"}
    sis = model(equations, {"b": 1}, {"S": 0.9, "I": 0.1}, let=let)
    result = episweep.check(episweep.sweep(sis, {"b": [0.66, 0.67]}, until=1), lyapunov="I")
    assert result.verdict.values.tolist() == [0, 3]
    assert result.example_state.sum().item() == pytest.approx(1, rel=1e-13)
    assert np.mod(result.example_time.item(), 1) == pytest.approx(0.5, abs=0.03)
    assert printed_rise(result.example_command.item(), capsys) > 0


def test_a_function_may_sum_over_strata(capsys):
    # Two towns that never meet, each with the Volterra function of the SIR model.
    towns = {
        "infected": ["I"],
        "strata": {"town": {"labels": ["north side", "2"], "indices": ["i"]}},
        "equations": {"S[i]": "1 - b[i]*S[i]*I[i] - S[i]", "I[i]": "b[i]*S[i]*I[i] - 2*I[i]"},
        "parameters": {"b[i]": [3, 5]},
        "initial": {"S[i]": 1, "I[i]": 0.1},
    }
    cube = episweep.sweep(towns, {"b[north side]": [4, 6]})
    S, I = (f"sum(i, {x}[i] - final_{x}[i]*log({x}[i]))" for x in "SI")
    assert episweep.check(cube, lyapunov=f"{S} + {I}").passed
    wrong = episweep.check(cube, lyapunov=f"{S} + 2*{I}")
    assert printed_rise(wrong.example_command.values[0], capsys) > 0


def test_a_condition_may_be_an_equation():
    cube = episweep.sweep("siqs", set={"rho": 0, "phi": 0})
    assert episweep.check(cube, lyapunov="S + I + Q", where="S + I + Q == b/d").passed
    assert not episweep.check(cube, lyapunov="S + I + Q", where="S + I + Q == 59.9").passed


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"where": "R0 < 1"}, "Add --lyapunov"),
        ({"lyapunov": "k"}, "no function of the compartments"),
        ({"lyapunov": "I <= 0"}, "Give V alone"),
        ({"lyapunov": "I", "where": "S"}, "not a condition"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(InputError, match=said):
        episweep.check(episweep.sweep("siqs"), **options)
