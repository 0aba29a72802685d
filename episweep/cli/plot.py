"""`episweep plot`."""

from typing import Unpack

import click

from episweep.cli import options, report
from episweep.options import PlotKeywords


@click.command(short_help="Draw a cube as a figure, or as a page to explore.")
@click.argument("cube")
@options.flags(PlotKeywords)
@options.json
def plot(cube: str, json: bool | None, **flags: Unpack[PlotKeywords]) -> None:
    """Draw a cube, or the result of any other command.

    A list of values, as in --at alpha=0.1,0.3, gives a panel for each.

    \b
    Example:
      episweep plot map.zarr --of final_I --kind contour --size 85x70mm -o level.pdf
    """
    if flags["out"] is None:
        raise click.UsageError("Missing option '-o' / '--out'.")
    from episweep.api.plot import plot

    plot(cube, **flags)
    if json:
        report.say_json({"out": flags["out"]})
    else:
        report.say(f"Figure: {flags['out']}")
