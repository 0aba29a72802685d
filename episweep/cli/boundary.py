"""`episweep boundary`."""

from typing import TYPE_CHECKING, Unpack

import click

from episweep.cli import options, report
from episweep.options import BoundaryOptions

if TYPE_CHECKING:
    from episweep.cube.schema import Record


@click.command(short_help="Find where invasion, eradication and oscillation begin.")
@options.model
@options.flags(
    BoundaryOptions,
    kind={"help": "orbit, for an orbit diagram.", "default": "orbit under seasons"},
    out={"help": "Store the result here, as a cube."},
    of={"metavar": "NAME", "help": "The compartment of the bifurcation diagram.", "default": ""},
)
def boundary(model: str, **flags: Unpack[BoundaryOptions]) -> None:
    """Find where an infection invades, is eradicated, or starts to oscillate.

    With nothing varied, --plot draws the bifurcation diagram. With --vary, it draws the
    boundaries over the curve R0 = 1.

    \b
    Example:
      episweep boundary sirs_power --along k=1:8 --plot diagram.png
      episweep boundary sirs_power --along k=1:12 --vary alpha=0.05:1:100 --plot curves.png
    """
    from episweep.analysis.boundary.summary import summarise
    from episweep.api.boundary import find_boundaries
    from episweep.api.study import resolve

    read, chosen = resolve(model, flags)
    summary = summarise(find_boundaries(read, chosen))
    summary |= {"out": chosen["out"], "plot": chosen["plot"], "branches": chosen["branches"]}
    (report.say_json if chosen["json"] else _say_summary)(summary)


def _say_summary(summary: "Record") -> None:
    [(name, (low, high))] = summary["along"].items()
    where = f", at {summary['points']:,} points" if summary["points"] > 1 else ""
    report.say(f"Along {name} from {low:g} to {high:g}{where}:")
    rows = [_row(name, x, found, summary["points"]) for x, found in summary["boundaries"].items()]
    report.say_table(rows, "<<<<")
    for sentence in (*summary["findings"], *summary["notes"]):
        report.say(sentence)
    if summary["out"] or summary["points"] > 1:
        report.say(f"Cube: {summary['out'] or 'not stored; add -o NAME.zarr to keep it'}")
    if summary["branches"]:
        report.say(f"Branches: {summary['branches']}")
    if summary["plot"]:
        report.say(f"Figure: {summary['plot']}")


def _row(along: str, name: str, overview: "Record", points: int) -> list[str]:
    def span(symbol: str, ends: list[float] | None, digits: int) -> str:
        texts = dict.fromkeys(f"{end:.{digits}g}" for end in ends or ())
        return f"{symbol} = {' to '.join(texts)}" if ends else ""

    if not overview["found"]:
        return [name, "not known" if overview["not_known"] else "none in range", "", ""]
    if points > 1:
        remark = f"at {report.plural(overview['found'], 'point')}"
    else:
        remark = "(the lowest of several)" * overview["several"]
    digits = 7 if points == 1 else 4
    return [name, span(along, overview["range"], digits), span("R0", overview["R0"], 4), remark]
