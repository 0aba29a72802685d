"""`episweep models`, `show` and `convert`."""

from typing import Unpack

import click

from episweep.cli import options, report
from episweep.errors import warn
from episweep.options import ShowKeywords, ShowOptions


@click.command()
@options.json
def models(json: bool | None) -> None:
    """List the built-in models.

    \b
    Example:
      episweep models
    """
    from episweep.api.models import models

    found = models()
    if json:
        report.say_json(found)
    else:
        report.say_table(found.items(), "<<")


@click.command(short_help="Show a model's equations, disease-free state and R0.")
@options.model
@options.flags(ShowKeywords)
@options.switch("--latex", "Print a LaTeX document instead: equations, F, V, R0 and parameters.")
@options.switch("--code", "Print the generated kernel instead.")
@options.json
def show(
    model: str,
    latex: bool | None,
    code: bool | None,
    json: bool | None,
    **flags: Unpack[ShowKeywords],
) -> None:
    """Show a model's equations, disease-free state and R0, and warn of likely slips.

    \b
    Example:
      episweep show siqs --set k=0.2
    """
    from episweep.analysis.model_latex import latex_of
    from episweep.analysis.model_summary import kernel_source
    from episweep.analysis.model_text import text_of
    from episweep.api.show import summarised
    from episweep.api.study import resolve

    if latex and (code or json):
        raise click.UsageError("--latex prints a document. Drop --code and --json.")
    loaded, chosen = resolve(model, ShowOptions(json=json, **flags))
    if code:
        click.echo(kernel_source(loaded))
        return
    found, _ = summarised(loaded, chosen, flags)
    if latex:
        click.echo(latex_of(loaded, found), nl=False)
    elif chosen["json"]:
        report.say_json(found)
    else:
        report.say(text_of(found) + f"\n\nDiagram: {flags['diagram']}" * bool(flags["diagram"]))
    for slip in found["warnings"]:
        warn(slip)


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
    from episweep.api.convert import convert

    text = convert(model, out, infected=infected, overwrite=overwrite)
    if out is None:
        click.echo(text, nl=False)
    else:
        report.say(f"Written: {out}")
