"""`episweep simulate`."""

from typing import Any

import click

from episweep.cli import options, report

# A longer table is cut to its first few rows.
_MOST_ROWS, _FEW_ROWS = 40, 10


@click.command()
@options.model
@options.until("Run to this time.")
@click.option("--times", metavar="RANGE", help="The times to report, such as 0:100:21.")
@options.set_values
@options.vary
@options.out("Write a figure (.png, .pdf, .svg) or a table (.csv, .nc).")
@click.option("--of", metavar="NAMES", help="The compartments to draw, as E,I.  [default: all]")
@options.sampling
@options.solving
@options.infected
@options.scheduling
@options.overwrite
@options.json
def simulate(model: str, json: bool | None, **flags: Any) -> None:
    """Compute time courses.

    \b
    Example:
      episweep simulate siqs --until 50 --vary sigma=0.15,0.3,0.6 -o course.png
    """
    from episweep.api.simulate import simulate

    courses = simulate(model, **flags)
    if json:
        report.say_json(_summary(courses) | {"out": flags["out"]})
        return
    _say_courses(courses, asked=flags["times"] is not None)
    if flags["out"]:
        report.say(f"Written: {flags['out']}")


def _summary(courses: Any) -> dict[str, Any]:
    last = courses.isel(t=-1)
    return {
        "points": next(iter(last.values())).size,
        "until": float(last["t"]),
        "varied": {name: one.to_numpy() for name, one in last.coords.items() if name != "t"},
        "final": {name: one.to_numpy() for name, one in last.items()},
    }


def _say_courses(courses: Any, asked: bool) -> None:
    """The times that were asked for if they fit, else a few of one course, or the end of each."""
    count, points = courses.sizes["t"], _summary(courses)["points"]
    if asked and count * points <= _MOST_ROWS:
        shown = list(range(count))
    else:
        shown = sorted({round(i * (count - 1) / 10) for i in range(11)}) if points == 1 else [-1]
    corner = courses.isel(t=shown).head(_MOST_ROWS)
    order = next(iter(corner.values())).dims
    names = [*(name for name in corner.coords if name != "t"), "t", *corner.data_vars]
    table = corner.to_dataframe(order).reset_index()[names]
    table = table.head(_FEW_ROWS) if points > _MOST_ROWS else table
    rows = [
        [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(index=False)
    ]
    report.say_table([names, *rows], ">" * len(names))
    if len(rows) < count * points:
        report.say(f"These are {len(rows)} of {count * points:,} rows. -o NAME.csv writes all.")
