"""Courses of expressions, totals and Rt, against SciPy and closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from small_models import model, scipy_course, siqs_rates

import episweep
from episweep import EpisweepWarning, InputError
from episweep.dynamics.invasion.radius import radius_at
from episweep.model.structure.assembly import system_of
from episweep.model.structure.effective import effective_generation

KEPT = ["incidence", "infected", "total_incidence", "interval_incidence", "Rt"]


def rt(loaded, **state):
    system = system_of(loaded)
    return radius_at(effective_generation(system), system.defaults | state, 1)[0].item()


def test_courses_of_anything():
    def rates(t, y):
        return [*siqs_rates(t, y[:3]), 0.8 * y[0] * y[1] / (1 + 0.3 * y[0] + 4 * y[1])]

    times = [1, 7, 14, 400]
    S, I, Q, cases = scipy_course(rates, [50, 30, 10, 0], times, atol=1e-12)
    per_head = 0.8 * S / (1 + 0.3 * S + 4 * I)
    found = episweep.simulate("siqs", times=times, keep=KEPT)
    assert list(found) == ["S", "I", "Q", *KEPT]
    expected = [per_head * I, I + Q, cases, np.diff(cases, prepend=0), per_head / 0.6]
    assert found[KEPT].to_array().values == pytest.approx(np.array(expected), rel=1e-7)
    assert found.Rt[-1] == pytest.approx(1)


def test_rt_counts_each_route_and_each_transfer_once():
    equations = {
        "S": "-S*(1 - exp(-2*I - A))",
        "E": "S*(1 - exp(-2*I - A)) - E - 3*E*I",
        "I": "0.4*E + 3*E*I - 0.5*I",
        "A": "0.6*E - 0.25*A",
    }
    loaded = model(equations, {}, {"S": 1, "E": 0, "I": 0, "A": 0}, "E I A")
    assert rt(loaded, S=0.5, E=0.1, I=0, A=0) == pytest.approx(0.5 * (0.4 * 4 + 0.6 * 4))
    force = (1 - np.exp(-0.7)) / 0.7
    expected = 0.5 * force * (1.0 * 4 + 0.6 * 4) / 1.6
    assert rt(loaded, S=0.5, E=0.1, I=0.2, A=0.3) == pytest.approx(expected)


def test_rt_has_the_rates_of_its_time():
    equations = {"H": "3*(1 - 0.5*(t > 5))*V*(1 - H) - H", "V": "2*H*(1 - V) - V"}
    loaded = model(equations, {}, {"H": 0.1, "V": 0}, "H V")
    assert rt(loaded, H=0.2, V=0.5, t=6) == pytest.approx(np.sqrt(1.5 * 0.8 * 2 * 0.5))


def test_stored_courses_resume():
    options = {"times": "0:20:11", "vary": {"k": "0.1:1:600"}, "keep": KEPT}
    in_memory = episweep.simulate("siqs", **options)
    xr.testing.assert_equal(episweep.simulate("siqs", **options, out="c.zarr"), in_memory)
    for name in ("outcome/c/1", "Rt/c/1/0"):
        Path("c.zarr", name).unlink()
    with pytest.warns(EpisweepWarning, match="unfinished"):
        episweep.export("c.zarr", "part.csv")
    xr.testing.assert_equal(episweep.simulate("siqs", **options, out="c.zarr"), in_memory)
    with pytest.raises(InputError, match="different"):
        episweep.simulate("siqs", **options | {"times": "1:20:11"}, out="c.zarr")


def test_courses_serve_sensitivity():
    found = episweep.sensitivity("siqs", of=["Rt", "interval_incidence"], times=[0, 1], vary=["k"])
    assert found.elasticity.sel(output="Rt", t=0).item() == pytest.approx(1)


def test_the_model_s_own_names_win():
    own = episweep.load_model("siqs").to_dict()
    own["let"] |= {"Rt": "2*S", "growth_rate": "k"}
    found = episweep.simulate(own, times=[0], keep="Rt,Rt_ngm")
    assert (found.Rt.item(), found.Rt_ngm.item()) == pytest.approx((100, 40 / 136 / 0.6))
    with pytest.raises(InputError, match="growth_rate_derived"):
        episweep.sweep(own, keep="growth_rate")


def test_an_output_of_the_wrong_call_is_explained():
    with pytest.raises(InputError, match="simulate"):
        episweep.sweep("siqs", keep="Rt")
    with pytest.raises(InputError, match="one value for a whole run"):
        episweep.simulate("siqs", 1, keep="peak_I")


@pytest.mark.parametrize("solver", ["rk4", "dp5", "vern7"])
@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_times_between_steps_are_as_accurate_as_the_steps(solver, rtol):
    # At the lower k the infection falls by 100 decades, in steps of many e-folds each.
    times = np.linspace(0, 400, 2001)
    found = episweep.simulate(
        "siqs", times=times, vary={"k": [0.001, 0.8]}, solver=solver, rtol=rtol
    )
    for index, k in enumerate([0.001, 0.8]):
        S, I, _ = scipy_course(
            lambda t, y, k=k: siqs_rates(t, y, k), [50, 30, 10], times, atol=1e-200
        )
        assert found.S[index].values == pytest.approx(S, rel=5 * rtol)
        assert found.I[index].values == pytest.approx(I, rel=30 * rtol, abs=0)


def test_times_cost_no_steps():
    few = {"vary": {"k": "0.05:1:11"}, "max_steps": 300}
    assert np.isfinite(episweep.simulate("siqs", times="0:100:5000", **few).I).all()
