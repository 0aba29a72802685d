"""`episweep simulate`."""

from typing import TYPE_CHECKING, Unpack

import click

from episweep.cli import options, report
from episweep.options import SimulateOptions

if TYPE_CHECKING:
    import xarray as xr

# A longer table is cut to its first few rows.
_MOST_ROWS, _FEW_ROWS = 40, 10


@click.command()
@options.model
@options.flags(
    SimulateOptions,
    until={"help": "Run to this time."},
    kind={"help": "phase, for a phase portrait.", "default": ""},
    rtol={"default": "0.01 with --step, else 1e-9"},
)
def simulate(model: str, **flags: Unpack[SimulateOptions]) -> None:
    """Compute time courses.

    \b
    Example:
      episweep simulate siqs --until 50 --vary sigma=0.15,0.3,0.6 -o course.png
    """
    from episweep.api.simulate import run_simulation

    courses = run_simulation(model, flags)
    if flags["json"]:
        report.say_json(_summary(courses) | {"out": flags["out"]})
        return
    _say_courses(courses, asked=flags["times"] is not None)
    if flags["out"]:
        report.say(f"Written: {flags['out']}")


def _points(courses: "xr.Dataset") -> int:
    return next(iter(courses.isel(t=-1).values())).size


def _summary(courses: "xr.Dataset") -> dict[str, object]:
    last = courses.isel(t=-1)
    return {
        "points": _points(courses),
        "until": float(last["t"]),
        "varied": {name: one.to_numpy() for name, one in last.coords.items() if name != "t"},
        "final": {name: one.to_numpy() for name, one in last.items()},
    }


def _say_courses(courses: "xr.Dataset", asked: bool) -> None:
    """The times that were asked for if they fit, else a few of one course, or the end of each."""
    count, points = courses.sizes["t"], _points(courses)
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
    report.say_table([list(map(str, names)), *rows], ">" * len(names))
    if len(rows) < count * points:
        report.say(f"These are {len(rows)} of {count * points:,} rows. -o NAME.csv writes all.")
