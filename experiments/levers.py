"""Quarantine (sigma) against the two behavioural changes (alpha, beta) in the SIQS model."""

import itertools

import numpy as np
import xarray as xr
from lab import Lab, has_outcome, options, study
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from page import Finding, compared, findings_table, holds, paragraph, table

import episweep

LETTERS = {"beta": "β", "sigma": "σ", "alpha": "α"}
PUBLISHED = {"beta": "37.01", "sigma": "34.45", "alpha": "7.59"}
# The first is the paper's.
RANKINGS = [" > ".join(order) for order in itertools.permutations(LETTERS.values())]
_COLOURS = ["#0072B2", "#56B4E9", "#E69F00", "#F0E442", "#009E73", "#CC79A7"]
_NOT_ENDEMIC = "#E8E8E8"


def ranked(values: xr.DataArray) -> str:
    return " > ".join(LETTERS[x] for x in values.sortby(-abs(values)).parameter.values)


def rankings(cube: xr.Dataset) -> xr.DataArray:
    """At each endemic point, the place in RANKINGS of the order of the rises that halving gives."""
    defaults = episweep.load_model("siqs").parameters
    points = cube.final_I.to_dataframe().reset_index().filter(defaults)
    levels = []
    for lever in LETTERS:
        halved = points.assign(**{lever: points.get(lever, defaults[lever]) / 2})
        levels.append(episweep.sweep("siqs", points=halved, rtol=1e-9).final_I.values)
    places = np.full(len(points), np.nan)
    for place, (first, second, third) in enumerate(itertools.permutations(levels)):
        places[(first > second) & (second > third)] = place
    endemic = has_outcome(cube, "endemic")
    return endemic.copy(data=places.reshape(endemic.shape)).where(endemic)


def draw_rankings(lab: Lab) -> None:
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    defaults = episweep.load_model("siqs").parameters
    seen = set()
    for name, ax in zip(("ranking_k", "ranking_alpha"), figure.subplots(1, 2), strict=True):
        places = rankings(lab.sweep(f"siqs/{name}"))
        x, y = places.dims
        colours = ListedColormap(_COLOURS).with_extremes(bad=_NOT_ENDEMIC)
        ax.pcolormesh(places[x], places[y], places.T, cmap=colours, vmin=-0.5, vmax=5.5)
        ax.set(xscale="log", yscale="log", xlabel=LETTERS.get(x, x), ylabel=LETTERS.get(y, y))
        ax.set(xlim=places[x].values[[0, -1]], ylim=places[y].values[[0, -1]])
        (star,) = ax.plot(defaults[x], defaults[y], "*", ms=14, mfc="white", mec="black")
        seen |= {int(place) for place in np.unique(places.fillna(0))}
    star.set_label("the paper's point")
    keys = [Patch(color=_COLOURS[place], label=RANKINGS[place]) for place in sorted(seen)]
    keys += [Patch(color=_NOT_ENDEMIC, label="not endemic"), star]
    figure.legend(
        handles=keys, loc="outside right center", frameon=False, title="Rise in I* on halving"
    )
    lab.save(figure, "rankings")


def indices(lab: Lab, local: xr.Dataset) -> str:
    path = study("siqs/levers")
    found = {x: episweep.sensitivity(path, method=x, **lab.sized(path)) for x in ("sobol", "prcc")}
    for method, result in found.items():
        lab.draw(result, f"siqs_{method}")
    rows = [
        ("Elasticity", *(f"{x:.4f}" for x in local.elasticity.values), ranked(local.elasticity))
    ]
    for title, method, index in (
        ("Sobol, first order", "sobol", "S1"),
        ("Sobol, total", "sobol", "ST"),
        ("PRCC", "prcc", "prcc"),
    ):
        result = found[method].sel(output="final_I", parameter=list(LETTERS))
        columns = (result[index + end].values for end in ("", "_low", "_high"))
        cells = ("{:.3f} ({:.3f} to {:.3f})".format(*cell) for cell in zip(*columns, strict=True))
        rows.append((title, *cells, ranked(result[index])))
    return table(("Index of I*", *LETTERS.values(), "Ranking"), rows)


def elsewhere(lab: Lab) -> list[str]:
    line = rankings(episweep.sweep(study("siqs/ranking_line"))).dropna("k")
    stretches = []
    for place, group in itertools.groupby(line, key=int):
        ks = [float(point.k) for point in group]
        stretches.append((f"{ks[0]:.3f} to {ks[-1]:.3f}", RANKINGS[place]))
    sample = rankings(lab.sweep("siqs/samples", rtol=1e-9)).dropna("sample")
    shares = [f"{float((sample == place).mean()):.1%}" for place in range(len(RANKINGS))]
    draw_rankings(lab)
    return [
        "### Where the ranking changes",
        "With the paper's other values, halving gives these rankings as k varies:",
        table(("k", "Ranking"), stretches),
        lab.publish("rankings", "The ranking of the three levers over two planes"),
        paragraph(f"Over the {sample.size:,} endemic points of the sample of all parameters:"),
        table(("Ranking", *RANKINGS), [("Share of points", *shares)]),
    ]


def section(lab: Lab) -> list[str]:
    local = episweep.sensitivity(study("siqs/halving"), vary=list(LETTERS))
    lab.draw(local, "siqs_halving")
    local = local.sel(output="final_I", parameter=list(LETTERS)).squeeze("change")
    rises = 100 * local.relative_change
    findings = [
        compared(f"Halving {letter} raises I*, in %", PUBLISHED[x], rises.sel(parameter=x), 4)
        for x, letter in LETTERS.items()
    ]
    order = ranked(rises)
    findings.append(Finding("Their ranking", RANKINGS[0], order, holds(order == RANKINGS[0])))
    ranges = options(study("siqs/levers"))["vary"]
    spans = ", ".join(f"{LETTERS[x]} from {ranges[x].replace(':', ' to ')}" for x in LETTERS)
    return [
        "## Quarantine or behavioural change in `siqs`",
        paragraph(
            """Rufai and Obabiyi (2019) rank quarantine (σ) and the behavioural changes of the
            susceptible (α) and the infective (β) by halving each at one point."""
        ),
        findings_table(findings),
        paragraph(
            f"""The elasticities are at that point. The other indices, with their 95% intervals, are
            over uniform ranges: {spans}."""
        ),
        indices(lab, local),
        *elsewhere(lab),
    ]
