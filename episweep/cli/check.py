"""`episweep check`."""

import math
from typing import TYPE_CHECKING, Unpack

import click

from episweep.cli import options, report
from episweep.errors import InputError
from episweep.options import CheckOptions

if TYPE_CHECKING:
    from episweep.cube.schema import Record

_EXAMPLES_SHOWN = 3
# The findings that contradict a threshold, on each of its sides.
_BELOW, _ABOVE = {"persists_below", "outbreak_below"}, {"dies_out_above", "no_outbreak_above"}


@click.command(short_help="Test a threshold, an equilibrium or a Lyapunov function.")
@click.argument("cube")
@options.flags(
    CheckOptions,
    of={
        "metavar": "NAMES",
        "help": "What to draw: one or two varied parameters, or R0.",
        "default": "",
    },
)
def check(cube: str, **flags: Unpack[CheckOptions]) -> int:
    """Test a threshold, an equilibrium formula or a Lyapunov function at every point of a cube.

    The exit status is 1 if any point disagrees, and 2 if no point could test a claim.

    \b
    Example:
      episweep run siqs --vary k=0.05:1:200 --vary sigma=0.05:1.5:200 -o map.zarr
      episweep check map.zarr --threshold "k/(alpha*(gamma + d + rho + sigma)) > 1" --plot no.png
    """
    from episweep.analysis.check.summary import summarise, untested
    from episweep.api.check import run_check

    summary = summarise(run_check(cube, flags)) | {"plot": flags["plot"]}
    (report.say_json if flags["json"] else _say_summary)(summary)
    if summary["disagree"]:
        return 1
    if reason := untested(summary):
        raise InputError(reason)
    return 0


def _say_summary(summary: "Record") -> None:
    for claim in summary["claims"]:
        _say_claim(claim, [x for x in summary["counter_examples"] if x["claim"] == claim["claim"]])
        report.say()
    for remark in summary["notes"]:
        report.say(remark)
    if summary["plot"]:
        report.say(f"Figure: {summary['plot']}")
    word = "Refuted" if summary["disagree"] else "Holds" if summary["passed"] else "Not tested"
    if summary["passed"] and summary["pending"]:
        word = "Holds so far"
    names = ["agree", "disagree", "undecided", *["pending"] * bool(summary["pending"])]
    counts = ", ".join(f"{summary[name]:,} {name}" for name in names)
    report.say(f"{word}: {counts}, of {report.plural(summary['points'], 'point')}.")


def _say_claim(claim: "Record", examples: list["Record"]) -> None:
    from episweep.analysis.check.findings import MEANINGS, Finding

    report.say(f"{claim['kind'].capitalize()}: {claim['claim']}")
    seen = ((Finding[name], count) for name, count in claim["findings"].items())
    report.say_table(((x.verdict.name, f"{count:,}", MEANINGS[x]) for x, count in seen), "<><")
    if not examples:
        return
    if claim["kind"] == "lyapunov":
        _say_rises(examples)
        return
    whence = "the threshold" if claim["kind"] == "threshold" else "the formula"
    line = f"Disagreements reach {_share(claim['reach'])} from {whence}"
    if not math.isnan(claim["R0_low"]):
        line += f", at R0 from {claim['R0_low']:.6g} to {claim['R0_high']:.6g}"
    report.say(f"{line}. The worst:")
    # A command that holds a whole model is long, and the others differ only in their ends.
    for example in examples[: 1 if "\n" in examples[0]["command"] else _EXAMPLES_SHOWN]:
        sides = f"left side {example['left']:.7g}, right side {example['right']:.7g}"
        report.say(f"  {sides}: {MEANINGS[Finding[example['finding']]]}")
        report.say(f"    {example['command']}")
    if set(claim["findings"]) & _BELOW and set(claim["findings"]) & _ABOVE and not claim["agree"]:
        report.say("Is it reversed? --threshold says when the infection persists, not dies out.")


def _say_rises(examples: list["Record"]) -> None:
    report.say("Each command starts at such a state, and prints how far V rises:")
    for example in examples[: 1 if "\n" in examples[0]["command"] else _EXAMPLES_SHOWN]:
        place = example["state"] | ({"t": example["t"]} if example["t"] else {})
        state = ", ".join(f"{name} = {value:.4g}" for name, value in place.items())
        report.say(f"  dV/dt = {example['left']:.4g} at {state}")
        report.say(f"    {example['command']}")


def _share(distance: float) -> str:
    if distance >= 10:
        return f"{distance:.3g} times its size" if math.isfinite(distance) else "without bound"
    return f"{100 * distance:.3g}%"
