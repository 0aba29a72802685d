"""What the solvers are told of a model: strains, sinks, totals, switches and periods."""

import math

import pytest
from literature import CASES, sir

from episweep.errors import InputError
from episweep.model.load import read_model
from episweep.model.structure.assembly import system_of
from episweep.model.structure.flows import susceptibles
from episweep.model.structure.lint import require_true_period, timing_slips
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import conserved_totals
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.timing import timing_of


def case(name):
    return system_of(read_model(CASES[name][0]))


def forced(factor, **top):
    return system_of(read_model(sir(f"k*S*I*({factor})", "a = 20") | top))


def test_strains_and_sinks():
    strains = structure_of(case("two strains with cross-immunity")).strains
    assert strains == (("I1", "J1"), ("I2", "J2"))
    assert structure_of(case("three ways in, and a counter")).sinks == ("R", "C")
    assert structure_of(system_of(read_model("siqs"))).strains == (("I",),)


def test_conserved_totals():
    dengue = case("dengue")
    assert conserved_totals(dengue, dengue.rates) == [{"Sh": 1, "Ih": 1, "Rh": 1}]
    assert conserved_totals(case("cholera"), case("cholera").rates) == []


def test_hosts_are_counted_back_but_a_reservoir_is_not():
    assert susceptibles(case("dengue")) == {"Ih": ["Sh"], "Ev": ["Sv"], "Iv": ["Sv"]}
    assert susceptibles(case("a closed population and a reservoir")) == {"I": ["S"]}


@pytest.mark.parametrize(
    ("factor", "times"),
    [
        ("(t >= a)*(t < a + 0.5)", [20, 20.5]),
        ("t/7 > a", [140]),
        ("abs(t - a) < 2", [18, 20, 22]),
        ("(t - a)^2 < 4", [18, 22]),
        ("exp(-t/a) < 0.5", [20 * math.log(2)]),
        ("min(1, t/a)", [20]),
        ("exp(-(t - a)^2)", [20]),
    ],
)
def test_the_times_of_switches(factor, times):
    system = forced(factor)
    found = evaluate([time for time, _ in timing_of(system).switches], system.defaults)
    assert sorted({round(float(time), 9) for time in found}) == pytest.approx(times)
    assert not timing_slips(system)


def test_a_switch_that_cannot_be_timed_is_pointed_out():
    assert "could not be solved for" in timing_slips(forced("t*exp(-t) > 0.1"))[0]


def test_the_period_of_two_waves():
    system = forced("2 + cos(2*pi*t/a) + sin(3*pi*t/a)")
    assert evaluate([timing_of(system).period], system.defaults)[0] == pytest.approx(40)
    assert timing_of(forced("2 + cos(t) + cos(pi*t)")).irregular


def test_a_false_period_is_refused():
    true, false = (forced("1 + cos(2*pi*t/a)", forcing_period=x) for x in ("2*a", 7))
    require_true_period(true, true.defaults)
    with pytest.raises(InputError, match="do not repeat"):
        require_true_period(false, false.defaults)
