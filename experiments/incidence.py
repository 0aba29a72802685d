"""The incidence forms that the papers name, in one model."""

from lab import Lab, flag_name, options, study
from matplotlib.figure import Figure
from page import figures, paragraph, table

import episweep

_COLOURS = ["#000000", "#E69F00", "#56B4E9", "#009E73", "#999999", "#0072B2", "#D55E00", "#CC79A7"]


def draw(lab: Lab) -> None:
    levels = lab.sweep("incidence/levels")
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = figure.subplots()
    for row, colour in enumerate(_COLOURS):
        form = levels.isel(sample=row)
        ax.plot(form.k, form.final_I, color=colour, label=form["name"].item())
    ax.set(xscale="log", xlabel="k", ylabel="long-run I, from a heavy start", xmargin=0)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    lab.save(figure, "incidence")


def section(lab: Lab) -> list[str]:
    model = options(study("incidence/model"))
    edges = episweep.boundary(study("incidence/thresholds"))
    at_default = episweep.sweep(study("incidence/thresholds"))
    rows = []
    for row in range(edges.sizes["sample"]):
        edge, point = edges.isel(sample=row), at_default.isel(sample=row)
        numbers = (point.R0, point.final_I, edge.invasion, edge.eradication)
        text = f"`{model['let'][edge.term.item()]}`"
        cells = (figures(x, 4) for x in numbers)
        rows.append((edge["name"].item(), text, *cells, flag_name(edge.bifurcation)))
    draw(lab)
    values = ", ".join(f"{x} = {y}" for x, y in model["parameters"].items() if x != "form")
    header = ("Form", "Incidence", "R0", "I*", "Invades above k", "Ends below k", "Bifurcation")
    return [
        "## Incidence forms",
        paragraph(
            f"""One SIRS model takes each incidence that the papers name, with {values}. The values
            and the exponents are ours. The units of k differ between the forms, so compare the
            shapes of the curves more than their positions. The last form, which is also that of
            Ruan and Wang, is of second order in I: no seed invades, yet it can be endemic."""
        ),
        table(header, rows),
        lab.publish("incidence", "The endemic level of each incidence form against k"),
    ]
