"""`episweep models`, `show` and `convert`."""

import textwrap
from typing import Any

import click

from episweep.cli import options, report
from episweep.errors import warn


@click.command()
@options.json
def models(json: bool | None) -> None:
    """List the built-in models.

    \b
    Example:
      episweep models
    """
    from episweep.model.load import built_in_names, read_model

    found = {name: read_model(name).description for name in built_in_names()}
    if json:
        report.say_json(found)
    else:
        report.say_table(found.items(), "<<")


@click.command(short_help="Show a model's equations, disease-free state and R0.")
@options.model
@options.set_values
@options.infected
@options.switch("--code", "Print the generated kernel instead.")
@options.json
def show(model: str, code: bool | None, **flags: Any) -> None:
    """Show a model's equations, disease-free state and R0, and warn of likely slips.

    \b
    Example:
      episweep show siqs --set k=0.2
    """
    from episweep.analysis.model_summary import kernel_source, portrait
    from episweep.api.study import resolve

    loaded, chosen = resolve(model, flags)
    if code:
        click.echo(kernel_source(loaded))
        return
    found = portrait(loaded, chosen["set"])
    if chosen["json"]:
        report.say_json(found)
    else:
        _say_portrait(found)
    for slip in found["warnings"]:
        warn(slip)


def _say_portrait(found: dict[str, Any]) -> None:
    report.say(f"{found['name']}: {found['description']}".removesuffix(": "))
    sections = {
        "Equations": [f"{x}' = {text}" for x, text in found["equations"].items()]
        + [f"{name} = {text}" for name, text in found["let"].items()],
        "Parameters": _listed(found["parameters"]),
        "Initial values": _listed(found["initial"]),
        "Balance": _balance(**found["balance"]),
    }
    if found["infected"]:
        sections["Infected"] = textwrap.wrap(", ".join(found["infected"]), 96)
        sections["New infections"] = [
            f"into {name}: {rate}" for name, rate in found["new_infections"].items()
        ]
        sections["Disease-free state"] = [
            _with_formula(name, found["disease_free_formulas"].get(name), value)
            for name, value in found["disease_free"].items()
        ]
        r0 = _with_formula("R0", found["R0_formula"], found["R0"])
        sections["Reproduction number"] = [r0, *found["notes"]]
    for title, lines in sections.items():
        if any(lines):
            report.say(f"\n{title}\n" + "\n".join(f"  {line}" for line in lines))


def _balance(total: str, of: list[str], rate: str) -> list[str]:
    members = of if len(of) <= 10 else [*of[:3], "...", of[-1]]
    return [f"{total} = {' + '.join(members)}", f"{total}' = {rate}"]


def _listed(values: dict[str, float]) -> list[str]:
    # The null characters keep name = value on one line.
    text = ", ".join(f"{name}\0=\0{value:.6g}" for name, value in values.items())
    return [line.replace("\0", " ") for line in textwrap.wrap(text, 96, break_on_hyphens=False)]


def _with_formula(name: str, formula: str | None, value: float) -> str:
    number = f"{value:.8g}"
    if formula is None:
        return f"{name} = {number}" + ("  (found numerically)" if value == value else "")
    return f"{name} = {number}" if formula == number else f"{name} = {formula} = {number}"


@click.command()
@options.model
@options.out("The model file to write (.toml). Without it, the file is printed.")
@options.infected
@options.overwrite
def convert(model: str, out: str | None, infected: str | None, overwrite: bool | None) -> None:
    """Write an SBML model, or any other, as a model file.

    \b
    Example:
      episweep convert siqs -o my_model.toml
    """
    from episweep.api.load_model import load_model
    from episweep.files import output_path, replacing
    from episweep.model.language.write import to_toml

    path = None if out is None else output_path(out, (".toml",), overwrite)
    text = to_toml(load_model(model, infected=infected).to_dict())
    if path is None:
        click.echo(text, nl=False)
        return
    with replacing(path) as draft:
        draft.write_text(text, "utf-8")
    report.say(f"Written: {out}")
