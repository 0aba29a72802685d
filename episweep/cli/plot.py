"""`episweep plot`."""

from typing import Any

import click

from episweep.cli import options, report


@click.command(short_help="Draw a cube as a curve, a map or a scatter plot.")
@click.argument("cube")
@click.option("--of", metavar="OUTPUT", help="The output to draw.  [default: outcome]")
@options.at
@options.out("Write the figure here: .png, .pdf or .svg.", required=True)
@options.overwrite
@options.json
def plot(cube: str, json: bool | None, **flags: Any) -> None:
    """Draw a cube: a curve, a map, small multiples or a scatter plot.

    A list of values, as in --at alpha=0.1,0.3, gives a panel for each.

    \b
    Example:
      episweep plot map.zarr --of final_I -o level.pdf
    """
    from episweep.api.plot import plot

    plot(cube, **flags)
    if json:
        report.say_json({"out": flags["out"]})
    else:
        report.say(f"Figure: {flags['out']}")
