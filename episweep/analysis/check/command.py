"""The command that runs one point of a cube again."""

import dataclasses
import shlex
from collections.abc import Mapping

from episweep.analysis.check.evidence import Run
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.write import to_toml
from episweep.model.load import built_in_names, read_model


def reproducing_command(
    run: Run, point: Mapping[str, float], cube_path: str | None, to_the_end: bool
) -> str:
    """A POSIX shell command. It needs no model file, which may have changed or gone.

    The model is named if it is built in, else taken from the stored cube, else written out.
    `to_the_end` leaves out the cube's `until`.
    """
    model = run.model
    drops_until = to_the_end and run.settings.until is not None
    is_built_in = model.name in built_in_names() and read_model(model.name) == model
    if cube_path and not is_built_in and not drops_until:
        # The cube brings its own settings, and the values that it set.
        source = "./" * (cube_path.startswith("-") or cube_path in built_in_names()) + cube_path
        return shlex.join(["episweep", "run", source, *_set_flags(point)])

    defaults = model.parameters
    changed = {name: value for name, value in run.fixed.items() if defaults.get(name) != value}
    words = ["episweep", "run", model.name if is_built_in else to_toml(model.to_dict())]
    words += _set_flags({**changed, **point}) + (["--via", run.via.parameter] if run.via else [])
    usual = Settings.checked(step=run.settings.step, until=run.settings.until)
    usual = dataclasses.replace(usual, step=None, until=run.settings.until if drops_until else None)
    for name, value in dataclasses.asdict(run.settings).items():
        if value != getattr(usual, name):
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words + ["--starts", str(run.starts)] * (run.starts > 1))


def _set_flags(values: Mapping[str, float]) -> list[str]:
    # The shortest digits that give the same float again.
    texts = (f"{name}={repr(float(value)).removesuffix('.0')}" for name, value in values.items())
    return [word for text in texts for word in ("--set", text)]
