"""What each paper says of its own simulations, against the same runs."""

import numpy as np
import xarray as xr
from lab import CLAIMS, Lab, flag_name, has_outcome, study
from page import Finding, compared, figures, holds

import episweep


def own_runs(model: str, **keywords) -> xr.Dataset:
    return episweep.sweep(study(f"{model}/runs"), **keywords).swap_dims(sample="run")


def state(point: xr.Dataset, compartments: str) -> list[float]:
    return [point[f"final_{name}"].item() for name in compartments]


def ends(claim: str, outcome: str, point: xr.Dataset) -> Finding:
    found = flag_name(point.outcome)
    return Finding(claim, outcome, f"{found}, R0 = {figures(point.R0)}", holds(found == outcome))


def formula(claim: str, cube: xr.Dataset, equation: list[str]) -> Finding:
    """An equilibrium formula at a single point."""
    result = episweep.check(cube, equilibrium=equation)
    given = "the same value" if result.passed else figures(result.example_right, 5)
    return Finding(claim, f"its formula gives {given}", figures(cube.final_I), holds(result.passed))


def siqs(lab: Lab) -> list[Finding]:
    runs = own_runs("siqs")
    equilibria = {
        "5.2": "32.8984, 8.2479, 3.5345",
        "5.3": "30.6924, 11.0894, 2.3765",
        "5.4": "30.8432, 8.8741, 3.8017",
        "5.5": "22.8508, 11.3061, 4.8457",
    }
    reduced = CLAIMS["siqs"][2]["equilibrium"]
    harmless = episweep.sweep("siqs", set={"rho": 0, "phi": 0})
    return [
        ends("Figure 5.1", "disease-free", runs.sel(run="figure 5.1")),
        *(
            compared(f"E* of figure {x}", printed, state(runs.sel(run=f"figure {x}"), "SIQ"), 7)
            for x, printed in equilibria.items()
        ),
        formula("I* of the reduced system, at figure 5.2", episweep.sweep("siqs"), reduced),
        formula("The same with ρ = φ = 0, so that N = b/d", harmless, reduced),
    ]


def siqs_saturated(lab: Lab) -> list[Finding]:
    runs = own_runs("siqs_saturated")
    endemic = runs.sel(run="figure 5.2")
    deadly = episweep.sweep("siqs_saturated", set={"d1": 0.1})
    values = episweep.load_model("siqs_saturated").parameters
    s, i = state(deadly, "SI")
    saturation = 1 + values["alpha"] * s
    v1, v2 = values["lambda"] * i / saturation**2, values["lambda"] * s / saturation
    is_needless = v1 < v2 and has_outcome(deadly, "endemic")
    slopes = episweep.sensitivity("siqs_saturated", "R0", vary=["phi", "alpha", "theta"])
    phi, alpha, theta = slopes.elasticity.sel(parameter=["phi", "alpha", "theta"]).values.ravel()
    return [
        ends("Figure 5.1", "disease-free", runs.sel(run="figure 5.1")),
        ends("Figure 5.2", "endemic", endemic)._replace(
            computed=f"{flag_name(endemic.outcome)} at {figures(state(endemic, 'SIQ'))}"
        ),
        Finding(
            "E* is stable provided V1 > V2",
            "a condition of the proof",
            f"at d1 = 0.1, V1 = {v1:.3f} and V2 = {v2:.3f}: {flag_name(deadly.outcome)}",
            "not needed" if is_needless else "not tested",
        ),
        Finding(
            "Rq against φ, α and θ",
            "falls, falls, no effect",
            f"elasticities {figures(np.round([phi, alpha, theta], 4) + 0.0)}",
            holds(phi < 0 and alpha < 0 and abs(theta) < 1e-5),
        ),
    ]


def sirs(lab: Lab) -> list[Finding]:
    runs = own_runs("sirs")
    first, second = runs.sel(run="figure 1"), runs.sel(run="figure 2")
    grid = lab.sweep("sirs/inhibition")
    lab.draw(grid, "sirs_inhibition", of="final_I")
    steps = {name: grid.final_I.diff(name) for name in ("alpha", "beta")}
    spread = float((grid.R0.max("beta") / grid.R0.min("beta")).max() - 1)
    return [
        ends("Figure 1", "disease-free", first),
        compared("R0 of figures 1 and 2", "0.73, 3.549", runs.R0),
        compared("E* of figure 2", "5.011, 8.43, 0.895", state(second, "SIR")),
        *(
            Finding(
                f"I* as {letter} rises (figure {number})",
                "falls",
                f"falls at {int((steps[name] < 0).sum()):,} of {steps[name].size:,} grid steps",
                holds((steps[name] < 0).all()),
            )
            for name, letter, number in (("beta", "β", 3), ("alpha", "α", 4))
        ),
        Finding(
            "R0 as β rises", "no effect", f"changes by {spread:.0%} at most", holds(spread < 1e-12)
        ),
    ]


def sirs_proportional(lab: Lab) -> list[Finding]:
    runs = own_runs("sirs_proportional")
    untreated = runs.sel(run="no treatment")
    left = own_runs("sirs_proportional", until=4).sortby("tau").final_I
    endemic = episweep.sweep("sirs_proportional", set={"beta": 12})
    printed = {"figure 1": "0.5876", "figure 2": "0.5267", "figure 3": "0.4768"}
    equation = CLAIMS["sirs_proportional"][1]["equilibrium"]
    return [
        *(compared(f"R0 of {x}", printed[x], runs.R0.sel(run=x), 5) for x in printed),
        Finding(
            "Treatment speeds the decline",
            "I falls as τ rises",
            f"I(4) = {figures(left, 2)} at τ = {figures(left.tau)}",
            holds((left.diff("run") < 0).all()),
        ),
        Finding(
            "Treatment makes the disease fade",
            "it fades as τ rises",
            f"without any: {flag_name(untreated.outcome)}, R0 = {figures(untreated.R0, 3)}",
            "not needed" if has_outcome(untreated, "disease_free") else "holds",
        ),
        formula("I* of equation (7), at β = 12", endemic, equation),
    ]


def sirs_power(lab: Lab) -> list[Finding]:
    """No numbers were published with the equations."""
    return []


def seirs_treatment(lab: Lab) -> list[Finding]:
    keep = ["peak_E", "peak_time_E", "peak_I", "peak_time_I"]
    runs, early = own_runs("seirs_treatment"), own_runs("seirs_treatment", until=100, keep=keep)
    leads = (early.peak_E > early.peak_I) & (early.peak_time_E < early.peak_time_I)
    e, e_time, i, i_time = (early[name].sel(run="p = 0.5").item() for name in keep)
    advised = runs.sel(run=runs.p > 0.5)
    return [
        Finding(
            "E peaks higher and sooner than I",
            "at p = 0.5",
            f"{e:.2f} at t = {e_time:.1f}, against {i:.2f} at t = {i_time:.1f}",
            holds(leads.sel(run="p = 0.5")),
        ),
        Finding(
            "The same, whatever p is",
            "at every p",
            f"at p = {figures(early.p[leads])}"
            + ("" if leads.all() else f"; not at p = {figures(early.p[~leads])}"),
            holds(leads.all()),
        ),
        Finding(
            "Keeping p in (0.5, 1) avoids an epidemic",
            "no epidemic",
            f"R0 = {figures(runs.R0.sel(run=['p = 0.5', 'p = 1']))} at the two ends",
            holds((advised.R0 < 1).all()),
        ),
    ]
