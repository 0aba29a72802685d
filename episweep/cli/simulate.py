"""`episweep simulate`."""

from typing import Any

import click

from episweep.cli import options, report


@click.command()
@options.model
@options.until
@click.option("--times", metavar="RANGE", help="The times to report, such as 0:100:21.")
@options.set_values
@options.vary
@options.out("Write a figure (.png, .pdf, .svg) or a table (.csv, .nc).")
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
        final = {str(name): course.isel(t=-1).to_numpy() for name, course in courses.items()}
        report.say_json({"until": float(courses["t"][-1]), "final": final, "out": flags["out"]})
        return
    count = courses.sizes["t"]
    alone = len(courses.sizes) == 1
    shown = sorted({round(i * (count - 1) / 10) for i in range(11)}) if alone else [count - 1]
    table = courses.isel(t=shown).to_dataframe().reset_index()
    names = [*courses.coords, *courses.data_vars]
    rows = [
        [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table[names].head(20).itertuples(index=False)
    ]
    report.say_table([list(map(str, names)), *rows], ">" * len(names))
    if len(table) > len(rows):
        report.say(f"  ... and {len(table) - len(rows):,} more")
    if flags["out"]:
        report.say(f"Written: {flags['out']}")
