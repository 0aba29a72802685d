"""A user's `vary`, `set` and design options to a checked space."""

import collections
import dataclasses
import functools
from collections.abc import Collection, Mapping

import numpy as np

from episweep.errors import InputError, choose, quoted, warn, whole
from episweep.model.language.build import number
from episweep.model.language.definition import (
    Model,
    bare,
    default_of,
    families,
    formulas,
    is_initial,
    names_in_lets,
    scale_name,
    scales,
    settable,
    used_names,
)
from episweep.names import INITIAL
from episweep.space.designs import DESIGNS, MAX_SAMPLES
from episweep.space.entries import is_uneven, listed_entries
from episweep.space.ranges import Distribution, Grid, about_a_value, parse_range
from episweep.space.space import SAMPLE, SCENARIO, Axis, Space, fingerprint
from episweep.space.via import checked_via, input_name, targets

MAX_AXES = 30
MAX_POINTS = 10**15


def by_name(
    model: Model, given: Mapping[str, object] | None, option: str, via: object = None
) -> dict[str, object]:
    """A mapping from users' spellings of parameters, under the stored names."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{option} must map names to values, as in {{'k': ...}}, not {quoted(given)}."
        )
    found: dict[str, object] = {}
    for name, value in (given or {}).items():
        stored = input_name(model, name, via)
        if stored in found:
            raise InputError(f"{option} gives {stored} twice. Keep one.")
        found[stored] = value
    return found


def fixed_values(
    model: Model, given: Mapping[str, object] | None, via: object = None
) -> dict[str, float]:
    """The checked values of `set`."""
    fixed: dict[str, float] = {}
    for name, value in by_name(model, given, "set", via).items():
        if (entries := listed_entries(model, name, value)) is not None:
            fixed = entries | fixed
            continue
        value = np.asarray(value).item() if getattr(value, "ndim", 1) == 0 else value
        fixed[name] = number(value, f"--set {name}")
    for name, value in fixed.items():
        if bare(name).removeprefix(INITIAL) in families(model) and value < 0:
            raise InputError(f"{name} is {value:g}. An initial value cannot be negative.")
        if value < 0 < default_of(model, name):
            warn(f"{name} is set to {value:g}, though a rate or a count cannot be negative.")
    return fixed


def ranges(
    model: Model, given: Mapping[str, object] | None, fixed: dict[str, float], via: object = None
) -> dict[str, Grid | Distribution]:
    """The checked ranges of `vary`."""
    found = {}
    for name, text in by_name(model, given, "vary", via).items():
        if isinstance(text, str):
            text = about_a_value(text, functools.partial(_own_value, model, name, fixed))
        found[name] = parse_range(name, text)
    for name, spread in found.items():
        if is_uneven(model, name):
            warn(
                f"Each value of {name} replaces all its entries, which differ. To scale them "
                f"together instead, vary {scale_name(model, name)}."
            )
        if default_of(model, name) >= 0 and (share := _negative_share(spread)):
            shown = (
                f"{share:.0f}"
                if share >= 10
                else np.format_float_positional(share, 2, fractional=False, trim="-")
            )
            warn(
                f"The range of {name} yields negative values ({shown}% of them), which a rate "
                "or a count cannot take. Use one that stays positive, such as lognormal(m, s)."
            )
    return found


def _own_value(model: Model, name: str, fixed: dict[str, float]) -> float:
    """The value that a parameter or an initial value has if it is not varied."""
    if is_uneven(model, name):
        raise InputError(
            f"The entries of {name} differ. To scale them together, vary {scale_name(model, name)}."
        )
    if not is_initial(model, name):
        return fixed.get(bare(name), default_of(model, name))
    if name.removeprefix(INITIAL) not in model.compartments:
        raise InputError(f"{name} has no one default to take a share of. Give its two ends.")
    from episweep.model.indexed.system import running_system

    return float(running_system(model).initial_values(model.parameters | fixed, 1)[name][0])


def _negative_share(spread: Grid | Distribution) -> float:
    if isinstance(spread, Grid):
        return float(100 * (spread.values < 0).mean())
    if spread.quantile(np.array([1e-7]))[0] >= 0:
        return 0.0
    shares = np.geomspace(1e-7, 1 - 1e-9, 20_000)
    return float(100 * shares[spread.quantile(shares) < 0].max(initial=0.0))


def build_space(
    model: Model,
    vary: Mapping[str, object] | None = None,
    set: Mapping[str, object] | None = None,
    samples: int | None = None,
    design: str | None = None,
    seed: int | None = None,
    points: object = None,
    via: object = None,
    kept: Collection[str] = (),
) -> Space:
    """The dimensions are the samples, then the rows of a table, then each grid axis."""
    fixed = fixed_values(model, set, via)
    spreads = ranges(model, vary, fixed, via)
    grids = {name: grid for name, grid in spreads.items() if isinstance(grid, Grid)}
    drawn = {name: one for name, one in spreads.items() if isinstance(one, Distribution)}
    record: dict[str, object] = {
        "vary": {
            name: one.text or fingerprint(grids[name].values) for name, one in spreads.items()
        },
        "set": fixed,
    }
    axes = [Axis(name, len(grid.values), {name: grid.values}) for name, grid in grids.items()]
    design = None if design is None else choose("design", design, DESIGNS)
    seed = 0 if seed is None else whole("seed", seed, least=0)
    if points is not None:
        axes.insert(0, _table_axis(model, points, SCENARIO if drawn else SAMPLE, via))
        listed = axes[0].columns | axes[0].labels
        record["points"] = {name: fingerprint(values) for name, values in listed.items()}
        if drawn:
            axes[0].labels.update(_scenario_names(axes[0]))
    if drawn:
        if samples is None:
            name = next(iter(drawn))
            raise InputError(
                f"The range of {name} is a distribution. Add --samples N to draw from it, or give "
                f"a number of grid points: {name}=from:to:100."
            )
        count = whole("samples", samples, most=MAX_SAMPLES)
        record |= {"samples": count, "design": (design := design or "sobol"), "seed": seed}
        made = DESIGNS[design](len(drawn), count, seed)
        axes.insert(0, Axis(SAMPLE, count, design=made, distributions=drawn))
    elif samples is not None or design:
        raise InputError("--samples and --design need a distribution, such as --vary k=0.1:1.")

    logarithmic = frozenset(name for name, spread in spreads.items() if spread.log)
    space = Space(tuple(axes), fixed, logarithmic, record)
    if solved := checked_via(model, via, [*space.varied, *fixed]):
        space = dataclasses.replace(space, record=record | {"via": solved.parameter}, via=solved)
    _check(model, space, kept)
    return space


def _table_axis(model: Model, points: object, dimension: str, via: object) -> Axis:
    from episweep.table import read_table

    names = settable(model) + (targets(model) if via is not None else [])
    table = read_table(points, names, reserved=formulas(model, "let"))
    return Axis(dimension, len(table), table.columns, table.labels)


def _scenario_names(axis: Axis) -> dict[str, np.ndarray]:
    """The first column of labels that tells the scenarios apart names them, for `sel`."""
    distinct = (texts for texts in axis.labels.values() if len({*texts}) == axis.length)
    names = axis.labels.get(SCENARIO, next(distinct, None))
    return {} if names is None or SCENARIO in axis.columns else {SCENARIO: names}


def _check(model: Model, space: Space, kept: Collection[str]) -> None:
    given = [*space.varied, *space.fixed]
    for name, count in collections.Counter(given).items():
        if count > 1:
            raise InputError(
                f"{name} is given by more than one of --vary, --set and --points. Keep one."
            )
    if space.dimensions.count(SCENARIO) > 1:
        raise InputError(
            f"The rows of --points are the dimension '{SCENARIO}'. Rename the parameter."
        )
    if len(space.axes) > MAX_AXES or space.size > MAX_POINTS:
        raise InputError(
            f"The grid is beyond the limit of {MAX_AXES} axes and {MAX_POINTS:.0e} points. "
            "Sample it instead, with --samples."
        )
    warn_unused(model, given + ([space.via.parameter] if space.via else []), kept)


def warn_unused(model: Model, given: list[str], kept: Collection[str] = ()) -> None:
    """Point out the varied or set parameters that bear neither on a run nor on what is `kept`."""
    watched = [
        x for x in formulas(model, "let") if any(f"_{bare(y)}".endswith(f"_{x}") for y in kept)
    ]
    replaced = [name.removeprefix(INITIAL) for name in given if is_initial(model, name)]
    used, scaled = used_names(model, replaced, watched), scales(model)
    for name in dict.fromkeys(scaled.get(name, bare(name)) for name in given):
        if name in (*model.parameters, *model.tables) and name not in used:
            effect = "alters only [let] names" if name in names_in_lets(model) else "has no effect"
            warn(f"The parameter {name} is unused by the equations, so changing it {effect}.")
