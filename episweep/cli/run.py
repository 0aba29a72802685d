"""`episweep run`."""

from typing import TYPE_CHECKING, NotRequired, Unpack

import click

from episweep.cli import options, report
from episweep.errors import size_text
from episweep.options import PathName, SweepOptions

if TYPE_CHECKING:
    from episweep.api.sweep import Estimate


class _Summary(report.Counts):
    points: int
    computed: int
    seconds: float
    points_per_second: float
    out: PathName | None
    plot: PathName | None
    notes: list[str]
    values: NotRequired[dict[str, float]]


@click.command()
@options.model
@options.flags(
    SweepOptions,
    plot={"help": "Draw a figure (.png, .pdf, .svg) or an interactive page (.html)."},
    kind={"help": "The kind of figure: contour, bars or orbit."},
)
def run(model: str, **flags: Unpack[SweepOptions]) -> None:
    """Sweep a model over a space of parameters.

    MODEL is a built-in name, a model file, an SBML file, a study file, or a cube to repeat.

    \b
    Example:
      episweep run siqs --vary k=0.05:1:200 --vary sigma=0.05:1.5:200 -o map.zarr --plot map.png
    """
    from episweep.api.study import resolve
    from episweep.api.sweep import run_sweep
    from episweep.dynamics.invasion.reproduction import r0_remark

    done = run_sweep(*resolve(model, flags))
    chosen, tally, points = done.options, done.tally, done.plan.space.size
    if done.estimate:
        return (report.say_json if chosen["json"] else _say_estimate)(done.estimate)
    summary: _Summary = {
        "points": points,
        "computed": tally.computed,
        **report.counts(tally.outcomes, tally.causes),
        "seconds": tally.seconds,
        "points_per_second": tally.computed / tally.seconds if tally.computed else 0.0,
        "out": chosen["out"],
        "plot": chosen["plot"],
        "notes": [remark] if (remark := r0_remark(done.plan.job.program.system)) else [],
    }
    if points == 1:
        found = done.arrays or done.dataset()
        values = {x: found[x].item() for x in done.plan.blueprint.outputs if found[x].size == 1}
        summary["values"] = {name: x for name, x in values.items() if isinstance(x, float)}
    return (report.say_json if chosen["json"] else _say_summary)(summary)


def _say_summary(summary: _Summary) -> None:
    line = report.plural(summary["points"], "point")
    if summary["computed"] < summary["points"]:
        line += f", {summary['computed']:,} of them computed now"
    if summary["computed"]:
        line += f" in {report.duration(summary['seconds'])}"
    if summary["computed"] > 1:
        line += f" ({summary['points_per_second']:,.0f} a second)"
    report.say(line)
    report.say_counts(summary["outcomes"], summary["causes"])
    report.say_table(((name, f"{x:.8g}") for name, x in summary.get("values", {}).items()), "<<")
    for remark in summary["notes"]:
        report.say(remark)
    if summary["out"] or summary["points"] > 1:
        report.say(f"Cube: {summary['out'] or 'not stored; add -o NAME.zarr to keep it'}")
    if summary["plot"]:
        report.say(f"Figure: {summary['plot']}")


def _say_estimate(estimate: "Estimate") -> None:
    report.say("Dry run: nothing is stored.")
    workers = report.plural(estimate["workers"], "worker")
    rows = {
        "points": f"{estimate['points']:,}",
        "pending": f"{estimate['pending']:,}",
        "chunks": f"{estimate['chunks']:,}",
        "disk": size_text(estimate["disk_bytes"]),
        "memory": size_text(estimate["memory_bytes"]),
        "time": f"about {report.duration(estimate['seconds'])} on {workers}, from a small sample",
    }
    if estimate["pending"] == estimate["points"]:
        del rows["pending"]
    report.say_table(rows.items(), "<<")
