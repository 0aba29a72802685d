"""Three questions that the papers leave open."""

import thresholds
from lab import CLAIMS, Lab, has_outcome, options, study
from matplotlib.figure import Figure
from page import figures, paragraph, table

import episweep


def global_stability(lab: Lab) -> list[str]:
    cube = lab.sweep("siqs_saturated/stability")
    starts = options(study("siqs_saturated/stability"))["starts"]
    # From the formula, since a failed point would have no R0 and drop out unseen.
    leaving = cube.gamma + cube.phi + cube.d + cube.d1
    rq = cube["lambda"] * cube.b / ((cube.b * cube.alpha + cube.d) * leaving)
    above, below = cube.isel(sample=rq.values > 1), cube.isel(sample=rq.values <= 1)
    fading = int(has_outcome(below, "disease_free").sum())
    unknown = int((has_outcome(below, "undecided") | has_outcome(below, "failed")).sum())
    result = episweep.check(above, equilibrium=CLAIMS["siqs_saturated"][1]["equilibrium"])
    others = ("multistable", "oscillating", "disease_free")
    counts = {name: int(has_outcome(above, name).sum()) for name in others}
    rows = {
        "Every start reaches the paper's E*": int(result.agree),
        "Every start reaches another equilibrium": int(result.disagree),
        "The starts reach different attractors": counts["multistable"],
        "It oscillates": counts["oscillating"],
        "It dies out": counts["disease_free"],
    }
    rows["Undecided or failed"] = above.sizes["sample"] - sum(rows.values())
    is_refuted = int(result.disagree) + sum(counts.values()) > 0
    return [
        "### Is `siqs_saturated` globally stable when d1 > 0?",
        paragraph(
            f"""{"Not everywhere." if is_refuted else "No counter-example was found."} Joshi, Sharma
            and Prajapati prove it for d1 = 0 only. This sample has {cube.sizes["sample"]:,} points
            with {starts} starts each, d1 from {float(cube.d1.min()):.1g} to
            {float(cube.d1.max()):.0f}, and a tenth to ten times each other default."""
        ),
        table(("Where Rq > 1", "Points"), ((name, f"{count:,}") for name, count in rows.items())),
        paragraph(
            f"""Of the {below.sizes["sample"]:,} points with Rq < 1, it dies out from every start at
            {fading:,}, and {unknown:,} are undecided or failed."""
        ),
    ]


def bistability(lab: Lab, found: thresholds.Map) -> list[str]:
    point = episweep.boundary(study("sirs_power/diagram"))
    onset = episweep.boundary(study("sirs_power/onset"))
    backward = onset.bifurcation == onset.bifurcation.flag_meanings.split().index("backward")
    first = onset.p.where(backward).min("p")
    cube, edges = found
    between = (cube.k > edges.eradication) & (cube.k < edges.invasion)
    several = has_outcome(cube, "multistable")

    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    episweep.plot(point, ax=left)
    thresholds.draw(found, right)
    lab.save(figure, "bistability")
    return [
        "### Where is `sirs_power` bistable?",
        paragraph(
            f"""Between its eradication and invasion boundaries. At the default values, a seed
            invades above k = {figures(point.invasion)}, but an established infection persists down
            to k = {figures(point.eradication, 7)}, where R0 = {figures(point.eradication_R0, 3)}.
            On the map, {int(between.sum()):,} points lie between the two boundaries. Runs from
            several starts find two attractors at {int((several & between).sum()):,} of them, and at
            {int((several & ~between).sum()):,} others."""
        ),
        lab.publish("bistability", "The bifurcation diagram and the bistable region of sirs_power"),
        paragraph(
            f"""With q = 2, the region opens once the incidence falls with S at the disease-free
            state, which is where α(p − 1)(b/d)^p > 1. It starts too thin to measure, so the search,
            in steps of {float(onset.p[1] - onset.p[0]):.3f} in p, can find it a step late."""
        ),
        table(
            ("α", *map(figures, first.alpha)),
            [("Least p found to be backward", *map(figures, first))],
        ),
    ]


def treatment() -> list[str]:
    needed = episweep.boundary(study("seirs_treatment/treatment")).eradication
    by_share = episweep.boundary("seirs_treatment", {"p": (0, 1)}).eradication
    rate = episweep.load_model("seirs_treatment").parameters["theta"]
    enough = "no share p" if by_share.isnull() else f"a share p above {figures(by_share, 3)}"
    return [
        "### What treatment brings `seirs_treatment` under its threshold?",
        paragraph(
            f"""At the paper's rate of treatment, θ = {rate}, {enough} of completed treatments is
            enough. The rate must be at least {float(needed.min()) / rate:.0f} times as high."""
        ),
        table(
            ("p", *map(figures, needed.p)),
            [("Least θ that eradicates", *(figures(x, 5) for x in needed))],
        ),
    ]


def section(lab: Lab, power_map: thresholds.Map) -> list[str]:
    return ["## Open questions", *global_stability(lab), *bistability(lab, power_map), *treatment()]
