"""The command that runs one point of a cube again."""

import dataclasses
import itertools
import re
import shlex
from collections.abc import Mapping

import numpy as np
import sympy as sp

from episweep.analysis.check.claims import Claim
from episweep.analysis.check.evidence import Run
from episweep.analysis.check.lyapunov import slope_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model, bare, is_initial, strata_of
from episweep.model.language.derived_names import own_names
from episweep.model.language.write import to_toml
from episweep.model.load import built_in_names, read_model
from episweep.model.structure.assembly import system_of
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.evaluate import evaluate, stacked
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.system import System
from episweep.names import INITIAL, canonical
from episweep.space.via import targets


def reproducing_command(
    run: Run, point: Mapping[str, float], cube_path: str | None, to_the_end: bool
) -> str:
    """A POSIX shell command. It needs no model file, which may have changed or gone.

    The model is named if it is built in, else taken from the stored cube, else written out.
    `to_the_end` leaves out the cube's `until`.
    """
    model = run.model
    drops_until = to_the_end and run.settings.until is not None
    is_built_in = _is_built_in(model)
    if cube_path and not is_built_in and not drops_until:
        # The cube brings its own settings, and the values that it set.
        return shlex.join(["episweep", "run", _as_source(cube_path), *_set_flags(point)])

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


def rising_command(run: Run, claim: Claim, at: Mapping[str, float], cube_path: str | None) -> str:
    """A command that starts at the state in `at`, and prints how far V has risen a little later."""
    model, system = run.model, system_of(run.model)
    given = [x for x in run.fixed if at[x] != model.parameters.get(x)] + run.varied + run.derived
    values = {x: at[x] for x in given if x not in targets(model) and not is_initial(model, x)}
    values |= {INITIAL + name: at[name] for name in model.compartments}
    # What the check computed, or read from the cube, stands in V as a number.
    numbers = {x: at[x] for x in claim.names if bare(x) not in (*own_names(model), "t")}
    text = _replaced(claim.function_text, {x: f"({value!r})" for x, value in numbers.items()})
    if any(name != bare(name) for name in numbers):
        text = _written_out(model, claim.function, numbers)
    later = {"t": f"(t + {at['t']!r})"} if at["t"] else {}
    [start] = evaluate([claim.function], at)
    name = next(
        x for x in ("rise" + "_" * n for n in itertools.count()) if x not in own_names(model)
    )
    rise = f"{name}={_replaced(text, later)} - ({float(start)!r})"

    data = model.to_dict()
    for table in ("equations", "flows", "let", "new_infections"):
        data[table] = {x: _replaced(str(rate), later) for x, rate in data.get(table, {}).items()}
    source = to_toml({key: table for key, table in data.items() if table})
    if _is_built_in(model) and not later:
        source = model.name
    elif cube_path and not (later or run.via or run.settings.until or run.settings.step):
        source = _as_source(cube_path)
    times = f"0,{_time_of_rise(system, claim.function, at):.2g}"
    words = [*_set_flags(values), "--times", times, "--rtol", "1e-12", "--keep", rise]
    return shlex.join(["episweep", "simulate", source, *words])


@np.errstate(all="ignore")
def _time_of_rise(system: System, function: Expr, at: Mapping[str, float]) -> float:
    """A time over which the state changes little, and V keeps at least half of its slope."""
    state = np.array([at[name] for name in system.rates])
    rates = stacked(system.rates.values(), at, 1)[:, 0]
    fastest = np.abs(system.jacobian_at(list(system.rates), at, 1)).diagonal(0, 1, 2).max()
    spans = 0.1 / (np.fmax(np.abs(rates / state).max(), fastest) or 1.0) * 0.5 ** np.arange(50)
    moved = system.at(at, state[:, None] + np.outer(rates, spans), at["t"] + spans)
    [slopes] = stacked([slope_of(system, function).value], moved, len(spans))
    fails = np.flatnonzero(~(slopes > slopes[-1] / 2))
    return float(spans[min(fails.max(initial=-1) + 1, len(spans) - 1)])


def _written_out(model: Model, function: Expr, numbers: Mapping[str, float]) -> str:
    """A function with numbers put in, and each entry of an array named by its positions."""
    spelt = {}
    for symbol in function.free_symbols:
        if symbol.name in numbers:
            spelt[symbol] = sp.Symbol(f"({numbers[symbol.name]!r})")
        elif found := strata_of(model).locate(symbol.name):
            spelt[symbol] = sp.Symbol(f"{found[0]}[{','.join(str(x + 1) for x in found[1])}]")
    return to_text(function.xreplace(spelt))


def _replaced(text: str, names: Mapping[str, str]) -> str:
    return re.sub(
        r"(?<![\w.])[^\W\d]\w*", lambda name: names.get(canonical(name[0]), name[0]), text
    )


def _is_built_in(model: Model) -> bool:
    return model.name in built_in_names() and read_model(model.name) == model


def _as_source(path: str) -> str:
    return "./" * (path.startswith("-") or path in built_in_names()) + path


def _set_flags(values: Mapping[str, float]) -> list[str]:
    # The shortest digits that give the same float again.
    texts = (f"{name}={repr(float(value)).removesuffix('.0')}" for name, value in values.items())
    return [word for text in texts for word in ("--set", text)]
