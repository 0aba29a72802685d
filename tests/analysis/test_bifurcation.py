"""The bifurcation diagram and the figure of boundaries, read back from their Axes."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import episweep
from episweep import plot as draw

POWER = {
    "infected": ["I"],
    "equations": {"S": "mu - b*S*I^p - mu*S", "I": "b*S*I^p - (g + mu)*I"},
    "parameters": {"b": 20, "g": 0.5, "mu": 1, "p": 2},
    "initial": {"S": 0.99, "I": 0.01},
}


def lines(axes, name):
    return [line for line in axes.lines if line.get_label().partition(" (")[0] == name]


def power_k(infected):
    """The k at which sirs_power has an equilibrium with so many infected."""
    s = (5 - 0.58 * infected + 1.5 * 0.29 * infected / 1.79) / 0.29
    return 0.58 * (1 + 0.5 * s**2 + 0.1 * infected**2) / s


@pytest.mark.parametrize("against", [None, "R0"])
def test_a_backward_bifurcation(against):
    axes = draw(episweep.boundary("sirs_power", "k=1:8"), against=against)
    unit = power_k(0) if against else 1
    [fold], [stable], [unstable] = (
        lines(axes, name) for name in ("fold", "endemic, stable", "endemic, unstable")
    )
    grid = np.linspace(5, 13, 80_001)
    turn = grid[power_k(grid).argmin()]
    assert fold.get_xydata()[0] == pytest.approx([power_k(turn) / unit, turn], rel=1e-4)
    for line in (stable, unstable):
        assert line.get_xdata() * unit == pytest.approx(power_k(line.get_ydata()), rel=1e-6)
    assert stable.get_ydata().min() == pytest.approx(unstable.get_ydata().max())
    assert (stable.get_linestyle(), unstable.get_linestyle()) == ("-", "--")
    [healthy] = lines(axes, "disease-free, stable")
    assert healthy.get_xdata()[[0, -1]] * unit == pytest.approx([1, power_k(0)])
    assert not healthy.get_ydata().any()


def test_of_picks_the_compartment():
    axes = episweep.plot(episweep.boundary("siqs", "k=0.01:1"), of="S", ax=Figure().subplots())
    assert lines(axes, "invasion")[0].get_xydata()[0] == pytest.approx([0.19, 60], rel=1e-5)


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
def test_a_hopf_point_and_the_range_of_its_cycles():
    axes = draw(episweep.boundary(POWER, "b=20:100", set={"mu": 0.05}))
    [hopf] = lines(axes, "Hopf point")
    assert hopf.get_xydata()[0] == pytest.approx([73.205, 0.025 / 0.55**2])
    [area] = [one for one in axes.collections if one.get_label() == "range of cycle"]
    outline = np.vstack([path.vertices for path in area.get_paths()])
    b = outline[np.abs(outline[:, 0] - 69).argmin(), 0]

    def rates(_, y):
        return [0.05 - (b * y[1] ** 2 + 0.05) * y[0], (b * y[0] * y[1] - 0.55) * y[1]]

    times = np.linspace(2900, 3000, 20_000)
    cycle = solve_ivp(rates, (0, 3000), [0.1, 0.08], "LSODA", times, rtol=1e-10, atol=1e-13).y[1]
    drawn = outline[outline[:, 0] == b, 1]
    assert [drawn.min(), drawn.max()] == pytest.approx([cycle.min(), cycle.max()], rel=1e-3)


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
def test_the_inside_of_a_hopf_curve_is_shaded():
    found = episweep.boundary(POWER, "b=20:120", {"mu": [0.045, 0.05, 0.055]})
    [area] = [one for one in draw(found).collections if one.get_gid() == "oscillating"]
    mu, b = area.get_paths()[0].vertices.T
    for value, lowest in zip(found.mu.values, found.eradication.values, strict=True):
        # The trace of the Jacobian is zero where b*I^2 = g.
        hopf = (0.5 + value) ** 4 / (0.5 * value**2)
        assert [b[mu == value].min(), b[mu == value].max()] == pytest.approx([lowest, hopf])


def test_measured_boundaries_lie_on_the_analytic_curve_in_each_panel():
    vary = {"sigma": "0.1:1:30", "alpha": [0.1, 0.3]}
    found = episweep.boundary("siqs", "k=0.01:1", vary, plot="curves.png")
    assert Path("curves.png").stat().st_size > 10_000
    for axes, alpha in zip(draw(found), vary["alpha"], strict=True):
        [analytic] = [one for one in axes.collections if one.get_gid() == "threshold"]
        for points in (lines(axes, "invasion")[0].get_xydata(), analytic.get_paths()[0].vertices):
            sigma, k = points.T
            assert k == pytest.approx((0.1 + 6 * alpha) * (0.3 + sigma) / 6, rel=1e-3)
        assert str(alpha) in axes.get_title()


def test_at_picks_a_slice_and_the_figure_states_it():
    found = episweep.boundary("siqs", "k=0.01:1", {"sigma": [0.3, 0.9], "alpha": [0.1, 0.3]})
    axes = draw(found, at={"alpha": 0.29})
    assert "0.3" in axes.get_title()
    assert lines(axes, "eradication")[0].get_ydata() == pytest.approx([0.19, 0.38])
    axes = draw(found, at={"alpha": 0.3, "sigma": 0.9})
    assert lines(axes, "invasion")[0].get_xdata() == pytest.approx([0.38])


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
def test_under_seasons_it_is_an_orbit_diagram():
    model = {
        "infected": ["I"],
        "equations": {"I": "b*(1 + 0.8*sin(2*pi*t))*(1 - I)*I - 3*I"},
        "parameters": {"b": 6},
        "initial": {"I": 0.1},
    }

    def yearly(b):
        def rate(t, y):
            return b * (1 + 0.8 * np.sin(2 * np.pi * t)) * (1 - y) * y - 3 * y

        return solve_ivp(rate, (0, 30), [0.1], rtol=1e-10, atol=1e-12).y[0, -1]

    episweep.sweep(model, {"b": [1, 9]}, kind="orbit", plot="swept.png", out="swept.zarr")
    for found in (episweep.boundary(model, "b=1:9"), "swept.zarr"):
        axes = draw(found, kind="orbit" if isinstance(found, str) else None)
        [dots] = [line for line in axes.lines if line.get_gid() == "visits"]
        b, level = dots.get_xydata().T
        assert dots.get_linestyle() == "None" and not axes.collections
        assert level[b == 9] == pytest.approx(np.full((b == 9).sum(), yearly(9)), rel=1e-4)
        # The mean of the seasons is 1, so the infection persists just where b > 3.
        assert b[level > 0].min() > 3
