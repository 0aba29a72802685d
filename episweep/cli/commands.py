"""The `episweep` command. Each subcommand imports its libraries only when it runs."""

import warnings

import click

from episweep.cli import boundary, check, cubes, models, plot, run, sensitivity, simulate
from episweep.errors import EpisweepWarning, InputError, note, suggest
from episweep.version import __version__

# What people type for a command, where the spelling is no guide.
_MEANT = {"sweep": "run", "list": "models", "help": "--help"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        word = args[0]
        if word not in self.commands and not word.startswith("-"):
            mend = (
                f"Did you mean '{_MEANT[word]}'?"
                if word in _MEANT
                else suggest(word, self.commands)
            )
            raise click.UsageError(f"No such command '{word}'. {mend}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=[
        *(models.models, models.show, simulate.simulate, run.run, plot.plot, check.check),
        *(boundary.boundary, sensitivity.sensitivity, cubes.info, cubes.export, models.convert),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="episweep")
def cli() -> None:
    """Explore the parameter space of epidemic ODE models.

    \b
    Example:
      episweep run siqs --vary k=0.05:1:200 --vary sigma=0.05:1.5:200 -o map.zarr --plot map.png
    """


def dispatch(arguments: list[str] | None) -> int:
    """Run a command, with errors and warnings as plain lines on standard error."""
    said: set[str] = set()

    def show(message: Warning | str, *_where: object, **_file: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EpisweepWarning)
        warnings.showwarning = show
        try:
            return int(cli.main(arguments, "episweep", standalone_mode=False) or 0)
        except InputError as error:
            note(f"Error: {error}")
        except MemoryError:
            note("Error: Out of memory. Ask for fewer points, or store the cube with -o.")
        except OSError as error:  # such as a full disk behind standard output
            note(f"Error: {error}.")
        except click.ClickException as error:
            error.show()
            if mend := _mend(error):
                note(mend)
        except click.Abort:
            raise KeyboardInterrupt from None
    return 2


def _mend(error: click.ClickException) -> str | None:
    """Advice on the slips that Click can only name."""
    context = getattr(error, "ctx", None)
    flags = {flag.name for flag in context.command.params} if context else set()
    if isinstance(error, click.NoSuchOption):
        if error.option_name == "--plot" and "out" in flags:
            return "This command takes the name of its figure with -o."
        if "set" in flags:
            return "A model's parameters are given as --set NAME=VALUE or --vary NAME=RANGE."
    elif "extra argument" in error.message:
        return "A flag takes one value: repeat it for each, and quote a value that has spaces."
    return None
