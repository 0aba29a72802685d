"""Series and calendars in a run, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from timed_models import piecewise

import episweep
from episweep.outcomes import Cause, Outcome

pytestmark = pytest.mark.filterwarnings("ignore:R0 is NaN")

TIMES, VALUES = [0, 0.01, 3, 4, 9.5], [0.2, 40, 0, 3, 1]


def tallies(series, **rates):
    """A model whose compartments are the integrals of some rates."""
    return {
        "infected": ["I"],
        "equations": {"I": "-I", **rates},
        "series": series,
        "initial": {"I": 1, **dict.fromkeys(rates, 0)},
    }


@pytest.mark.parametrize("between", ["step", "linear"])
@pytest.mark.parametrize("ending", [{"after": "hold"}, {"repeat": 10}])
def test_no_kink_of_a_series_is_stepped_over(between, ending):
    series = {"x": {"times": TIMES, "values": VALUES, "between": between, **ending}}
    model = tallies(series, A="x", B="max(x - 2, 0)", C="x > 2")
    # Long steps would be exact for these polynomials, so only landing gets them right.
    run = episweep.sweep(model, until=25, rtol=1e-3, keep=["final_A", "final_B", "final_C"])
    t = (np.arange(2_500_000) + 0.5) * 1e-5
    phase = t % ending.get("repeat", np.inf)
    x = np.interp(t, TIMES, VALUES, period=ending.get("repeat"))
    x = x if between == "linear" else np.take(VALUES, np.searchsorted(TIMES, phase) - 1)
    expected = 25 * np.mean([x, np.maximum(x - 2, 0), x > 2], axis=1)
    assert [run.final_A, run.final_B, run.final_C] == pytest.approx(expected, rel=1e-5)


def test_calendars_land_on_their_switches():
    rates = {
        "A": "mod(t - 3, 365) < 0.01",
        "B": "floor(mod(t, 365)/30)",
        "C": "ifelse(mod(floor(t/7), 2) == 0, pow(2, 3), log10(100 + t - t))",
        "D": "floor(sqrt(t))",
        "E": "ifelse(t > 400, sqrt(t - 400), 0)*(t < 404)",
    }
    run = episweep.sweep(tallies({}, **rates), until=730, keep=[f"final_{x}" for x in rates])
    days = np.arange(730) + 0.5
    expected = [0.02, (days % 365 // 30).sum(), np.where(days // 7 % 2, 2, 8).sum()]
    expected += [np.floor(np.sqrt(days)).sum(), 16 / 3]
    assert [run[f"final_{x}"] for x in rates] == pytest.approx(expected, rel=1e-5)


SIS = """
infected = ["I"]
[equations]
I = "b*climate*(1 + term*(mod(t, P) < P/4))*I*(1 - I) - I"
[series.climate]
times = [0, 1, 3]
values = [2, 0.5, 1]
between = "step"
repeat = 4
[parameters]
b = 1
term = 0
P = 2
[initial]
I = 0.1
"""


def test_a_repeating_series_and_mod_are_seasons():
    run = episweep.sweep(SIS, {"b": [0.9, 2], "term": [0, 1]}, keep=["R0", "period", "final_I"])
    # With one infected compartment, R0 is the mean rate of infection over that of recovery.
    assert run.R0.values == pytest.approx(np.outer([0.9, 2], [1, 1 + 1.25 / 4]), rel=1e-6)
    assert (run.outcome == np.where(run.R0 > 1, Outcome.oscillating, Outcome.disease_free)).all()
    assert (run.period.sel(b=2) == 4).all()

    def rates(_, y, mid):
        return [2 * [2, 0.5, 0.5, 1][int(mid) % 4] * y[0] * (1 - y[0]) - y[0], y[0] / 4]

    total = piecewise(rates, [0.1, 0], range(81))[:, 1]
    assert run.final_I.sel(b=2, term=0) == pytest.approx(total[-1] - total[-5], rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*(points|common period)")
def test_swept_seasons_have_a_common_period_at_each_point_or_no_verdict():
    run = episweep.sweep(SIS, {"P": [3, math.pi]}, set={"b": 2, "term": 1}, keep=["R0", "period"])
    assert run.period[0] == 12
    assert run.cause[1] == Cause.irregular_forcing
    assert np.isnan(run.R0[1])


def test_a_run_past_the_end_is_refused_and_the_cube_holds_the_series(tmp_path):
    (table := tmp_path / "x.csv").write_text("day,x\n0,1\n1,2\n2,4\n")
    series = {"x": {"file": str(table), "between": "step"}}
    model = episweep.load_model(tallies(series, A="x", B="max(x - 2, 0)", C="x > 2"))
    for until in (None, 2.5):
        with pytest.raises(episweep.InputError, match=r'x ends at t = 2,.*after = "hold"'):
            episweep.sweep(model, until=until)
    episweep.sweep(model, until=2, keep=["final_A"], out=tmp_path / "x.zarr")
    table.unlink()
    assert episweep.open_cube(tmp_path / "x.zarr").final_A == pytest.approx(3)
    assert episweep.load_model(model.to_dict()) == model


@pytest.mark.parametrize("patches", [5, 30])
def test_loops_over_strata_read_series_and_fire_events(patches):
    weights = np.linspace(0.5, 1.5, patches)
    series = {"times": [0, 3, 7], "values": np.outer([1, 3, 2], weights), "between": "linear"}
    model = {
        "infected": ["I"],
        "strata": {"patch": {"size": patches, "indices": ["p", "q"]}},
        "flows": {"S[p] -> I[p]": "x[p]*y*S[p]*force", "I[p] -> R[p]": "I[p]"},
        "let": {"force": "sum(q, x[q]*I[q])/N"},
        "events": [{"at": 4, "set": {"S[p]": "S[p-1]", "I[p]": "I[p-1] + force"}}],
        "series": {
            "x[p]": series | {"after": "hold"},
            "y": {"times": [0, 5], "values": [0.5, 0.2], "between": "step", "after": "hold"},
        },
        "parameters": {"N": patches},
        "initial": {"S[p]": 1, "I[p]": 0.01, "R[p]": 0},
    }

    def contacts(t):
        return np.interp(t, [0, 3, 7], [1, 3, 2]) * weights

    def rates(t, y, mid):
        s, i = y.reshape(2, -1)
        cases = contacts(t) * (0.5 if mid < 5 else 0.2) * s * np.mean(contacts(t) * i)
        return np.r_[-cases, cases - i]

    def ageing(t, y):
        s, i = y.reshape(2, -1)
        return np.r_[0, s[:-1], np.r_[0, i[:-1]] + np.mean(contacts(t) * i)] if t == 4 else y

    expected = piecewise(rates, np.repeat([1, 0.01], patches), [0, 3, 4, 5, 7, 9], ageing)[-1]
    run = episweep.sweep(model, until=9, keep=["final_S", "final_I"])
    assert np.r_[run.final_S, run.final_I] == pytest.approx(expected, rel=1e-5)
    assert pytest.approx(0.5 * 1.01 * np.mean(weights**2)) == run.R0
    course = episweep.simulate(model, times=[1.5, 5], keep=["x", "y"])
    assert pytest.approx(np.array([contacts(1.5), contacts(5)])) == course.x.values.T
    assert course.y.values.tolist() == [0.5, 0.2]
