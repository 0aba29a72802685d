"""Run every experiment, and write the findings page and the figures.

python experiments/run.py [--quick FOLDER]
"""

import argparse
import sys
from pathlib import Path

import incidence
import levers
import lyapunov
import matplotlib
import papers
import questions
import thresholds
from lab import CLAIMS, HERE, Lab, options, study
from page import paragraph

import episweep

# The fonts of episweep's own figures, for those that are put together here.
_STYLE = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 12,
}


def introduction(lab: Lab) -> list[str]:
    path = study("siqs/samples")
    samples = (options(path) | lab.sized(path))["samples"]
    return [
        "# Findings",
        paragraph(
            """This page holds the five papers behind the built-in models against computation.
            `make experiments` writes it from the study files in `experiments/studies/`. The papers'
            own simulations and the other figures go to `experiments/output/`."""
        ),
        paragraph(
            f"""Sampling is evidence, not proof. A claim made "in general" is checked at {samples:,}
            points over all the model's parameters, mostly from a third to three times their
            defaults, with {papers.STARTS} starts each. It holds if no point disagrees, which says
            nothing of other points or starts. A number holds if it agrees to its printed digits,
            and is close if it is within 0.5%."""
        ),
        paragraph(
            """The papers were read in machine transcriptions, which contain slips. Look up a
            refuted formula in the original before you cite the verdict."""
        ),
    ]


def demo_map(lab: Lab) -> None:
    """The README's figure, as `make demo` draws it."""
    path = HERE / "demo.toml"
    out, plot = lab.output / "map.zarr", lab.output / "map.png"
    episweep.sweep(path, out=out, plot=plot, overwrite=True, **lab.sized(path))
    lab.publish("map", "", width=900)


def run(lab: Lab) -> Path:
    for folder in (lab.output, lab.docs / "img"):
        folder.mkdir(parents=True, exist_ok=True)
    blocks, maps = introduction(lab), {}
    for model in CLAIMS:
        print(f"Reproducing {model}", file=sys.stderr)
        blocks += papers.section(lab, model)
        maps[model] = thresholds.measure(lab, model)
    print("Testing the Lyapunov functions", file=sys.stderr)
    blocks += lyapunov.section(lab)
    print("Drawing the maps, and studying the levers of siqs", file=sys.stderr)
    blocks += thresholds.section(lab, maps) + levers.section(lab)
    print("Studying the open questions and the incidence forms", file=sys.stderr)
    blocks += questions.section(lab, maps["sirs_power"]) + incidence.section(lab)
    demo_map(lab)
    page = lab.docs / "findings.md"
    page.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--quick", type=Path, metavar="FOLDER", help="run at a small size, and write only there"
    )
    folder = parser.parse_args().quick
    lab = Lab(folder, folder, quick=True) if folder else Lab(HERE / "output", HERE.parent / "docs")
    with matplotlib.rc_context(_STYLE):
        page = run(lab)
    print(f"Findings: {page}\nFigures: {lab.output}")


if __name__ == "__main__":
    main()
