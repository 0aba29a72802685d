"""Rates of growth and of return, and the visits to an orbit, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from small_models import boosting, seasonal, sir

import episweep

RATES = ["growth_rate", "return_rate", "ring_period"]
TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}


def seasonal_rates(t, logs, beta1):
    S, E, I = np.exp(logs)
    force = 1800 * (1 + beta1 * np.cos(2 * np.pi * t)) * I
    return np.array([0.02 / S - 0.02 - force, force * S / E - 35.86, 35.84 * E / I - 100.02])


@np.errstate(all="ignore")  # in steps that SciPy rejects
def years(logs, count, beta1):
    return solve_ivp(
        seasonal_rates, (0, count), logs, args=(beta1,), t_eval=range(1, count + 1), **TIGHT
    ).y


def test_an_equilibrium_rings_as_its_eigenvalues_say():
    cube = episweep.sweep(sir(), {"mu": [0.001, 0]}, keep=RATES)
    r0, mu = 0.6 / 0.201, 0.001
    [root, _] = np.roots([1, mu * r0, mu * 0.201 * (r0 - 1)])
    # With no births, an outbreak ends on a line of equilibria, where only the infection moves.
    expected = [
        [0.399, 0.4],
        [-root.real, 0.2 - 0.6 * cube.final_S[1]],
        [2 * np.pi / abs(root.imag), np.nan],
    ]
    assert cube[RATES].to_array().values == pytest.approx(np.array(expected), rel=1e-6, nan_ok=True)


def test_every_direction_counts_where_no_total_is_kept():
    cube = episweep.sweep("siqs", set={"k": 0.1}, keep=RATES)
    assert (cube.growth_rate.item(), cube.return_rate.item()) == pytest.approx((6 / 19 - 0.6, 0.1))
    found = episweep.sensitivity("siqs", of=RATES[:2], vary=["d"], set={"k": 0.1})
    assert found.elasticity.sel(output="return_rate").item() == pytest.approx(1)


def test_a_season_has_its_multipliers_and_its_visits():
    cube = episweep.sweep(
        seasonal(), {"beta1": [0.05, 0.2]}, keep=[*RATES, "strobe_I"], out="s.zarr"
    )
    assert cube.strobe_I.dims == ("beta1", "visit")
    for index, (beta1, lap) in enumerate([(0.05, 1), (0.2, 2)]):
        logs = years(np.log([0.06, 1e-4, 1e-3]), 20, beta1)[:, -1]
        cycle = fsolve(lambda x, *args: years(x, *args)[:, -1] - x, logs, (lap, beta1), xtol=1e-10)
        logs, visits = years(cycle, lap, beta1), cube.strobe_I[index].values
        assert np.sort(visits) == pytest.approx(
            np.sort(np.exp(logs[2])).repeat(64 // lap), rel=1e-6
        )
        assert visits[-1] == visits.max()
        ends = [
            years(logs[:, -1] + x, lap, beta1)[:, -1] for x in (*np.eye(3) / 1e4, *np.eye(3) / -1e4)
        ]
        roots = np.linalg.eigvals(np.subtract(ends[:3], ends[3:]) / 2e-4).astype(complex)
        exponent = np.log(roots[np.abs(roots).argmax()]) / lap
        expected = -exponent.real, 2 * np.pi / abs(exponent.imag)
        assert (cube.return_rate[index], cube.ring_period[index]) == pytest.approx(
            expected, rel=1e-4
        )


def test_the_rate_of_return_to_a_cycle_has_an_elasticity():
    found = episweep.sensitivity(seasonal(), of="return_rate", vary=["mu"])
    rates = episweep.sweep(seasonal(), {"mu": 0.02 * np.exp([-0.01, 0.01])}, keep="return_rate")
    slope = np.diff(np.log(rates.return_rate)).item() / 0.02
    assert found.elasticity.item() == pytest.approx(slope, rel=1e-3)


def test_the_visits_before_a_time_are_those_of_the_path():
    logs = years(np.log([0.06, 1e-12, 1e-3]), 70, 0.05)
    for until, expected in ((70, logs[2, -64:]), (3.5, np.r_[[np.nan] * 61, logs[2, :3]])):
        cube = episweep.sweep(seasonal(), set={"beta1": 0.05}, keep="strobe_I", until=until)
        assert cube.strobe_I.values == pytest.approx(np.exp(expected), rel=1e-3, nan_ok=True)


def test_a_free_cycle_is_visited_at_its_peaks():
    cube = episweep.sweep(boosting(), {"kappa": [0.5, 5]}, keep=[*RATES, "strobe_I", "strobe_W"])

    def rates(_t, y):
        S, I, W = y[0], np.exp(y[1]), y[2]
        R = 1 - S - I - W
        return [
            0.0125 * (1 - S) - 260 * S * I + 0.2 * W,
            260 * S - 17.0125,
            0.2 * R - 1300 * W * I - 0.2125 * W,
        ]

    def peak(t, y):
        return rates(t, y)[1]

    peak.direction = -1
    peaks = solve_ivp(rates, (0, 400), [0.06, np.log(0.01), 0.01], events=peak, **TIGHT)
    logs = peaks.y_events[0][:, 1]
    assert cube.strobe_I[0].values == pytest.approx(cube.final_I[0].item())
    assert cube.strobe_I[1].values == pytest.approx(np.exp(logs[-1]), rel=1e-5)
    gaps = np.diff(logs)
    near = np.flatnonzero(np.abs(gaps) < 1e-5)[0]
    decay = np.log(abs(gaps[near] / gaps[near + 1])) / np.diff(peaks.t_events[0])[-1]
    assert cube.return_rate[1] == pytest.approx(decay, rel=1e-2)
