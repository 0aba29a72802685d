"""`episweep info` and `episweep export`."""

from typing import TYPE_CHECKING

import click

from episweep.cli import options, report
from episweep.errors import size_text
from episweep.options import ByName, Slicing

if TYPE_CHECKING:
    from episweep.cube.overview import Column, Overview


@click.command()
@click.argument("cube")
@options.json
def info(cube: str, json: bool | None) -> None:
    """Say what a cube holds, and how much of it is pending.

    \b
    Example:
      episweep info map.zarr
    """
    from episweep.api.info import info
    from episweep.cube.overview import unfinished_text

    facts = info(cube)
    if json:
        report.say_json(facts)
        return
    _say_facts(facts)
    if facts.get("pending"):
        report.say(unfinished_text(facts["pending"], facts["points"]))


def _say_facts(facts: "Overview") -> None:
    space = facts["space"]
    shape = " x ".join(f"{size:,} {name}" for name, size in facts["sizes"].items())
    rows = {
        "model": ": ".join(filter(None, [facts["model"], facts["description"]])),
        "made by": f"{' and '.join(facts['made_by'])}: {facts['kind']}, format {facts['format']}",
        "size": f"{shape or '1 point'}, {size_text(facts['bytes'])}",
        "design": _listed({key: space.get(key) for key in ("design", "seed")}),
        "set": _listed(space.get("set", {})),
        "settings": _listed(facts["settings"]),
    }
    report.say_table(((name, text) for name, text in rows.items() if text), "<<")
    # Listed values are recorded by their count and a digest, of which the count will do.
    ranges = {name: str(text).split(", sha")[0] for name, text in space.get("vary", {}).items()}
    varied = [
        (name, ranges.get(name, ""), _span(one)) for name, one in facts["coordinates"].items()
    ]
    if varied:
        report.say("Coordinates")
        report.say_table(varied, "<<<")
    report.say("Outputs")
    outputs = facts["outputs"].items()
    report.say_table(((name, str(x.get("long_name", "")), _span(x)) for name, x in outputs), "<<<")
    if "outcomes" in facts:
        report.say(report.plural(facts["points"], "point"))
        report.say_counts(facts["outcomes"], facts["causes"])
    for note in facts["notes"]:
        report.say(note)


def _listed(values: dict[str, object]) -> str:
    texts = {k: ",".join(map(str, v)) if isinstance(v, list) else v for k, v in values.items()}
    return " ".join(f"{name}={text}" for name, text in texts.items() if text not in (None, ""))


def _span(column: "Column") -> str:
    if "min" not in column:
        return ""
    if column["min"] != column["min"]:
        return "NaN everywhere"
    gaps = f", NaN at {column['nan']:,}" if column["nan"] else ""
    unit = f" {column['units']}" if "units" in column else ""
    return f"from {column['min']:.6g} to {column['max']:.6g}{unit}{gaps}"


@click.command()
@click.argument("cube")
@options.out("Write a tidy table (.csv) or NetCDF (.nc).", required=True)
@options.flags(Slicing, at={"help": "Write the slice nearest to this value."})
@options.overwrite
@options.json
def export(
    cube: str, out: str, at: ByName | None, overwrite: bool | None, json: bool | None
) -> None:
    """Write a cube as a CSV table or a NetCDF file.

    \b
    Example:
      episweep export map.zarr -o table.csv
    """
    from episweep.api.export import export

    export(cube, out, at=at, overwrite=overwrite)
    if json:
        report.say_json({"out": out})
    else:
        report.say(f"Written: {out}")
