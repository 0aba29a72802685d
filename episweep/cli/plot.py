"""`episweep plot`."""

from typing import Unpack

import click

from episweep.cli import options, report
from episweep.options import Viewing


@click.command(short_help="Draw a cube as a curve, a map or a scatter plot.")
@click.argument("cube")
@options.flags(Viewing)
@options.out("Write the figure here: .png, .pdf or .svg.", required=True)
@options.overwrite
@options.json
def plot(
    cube: str, out: str, overwrite: bool | None, json: bool | None, **view: Unpack[Viewing]
) -> None:
    """Draw a cube: a curve, a map, small multiples or a scatter plot.

    A list of values, as in --at alpha=0.1,0.3, gives a panel for each.

    \b
    Example:
      episweep plot map.zarr --of final_I -o level.pdf
    """
    from episweep.api.plot import plot

    plot(cube, out=out, overwrite=overwrite, **view)
    if json:
        report.say_json({"out": out})
    else:
        report.say(f"Figure: {out}")
