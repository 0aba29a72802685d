"""What stands for MODEL: a model, a study file, or a cube whose run is to be repeated."""

import functools
import numbers
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from episweep.errors import InputError, quoted, suggest, warn
from episweep.model.language.build import number
from episweep.model.language.definition import Model, about_of, settable, settable_name
from episweep.model.load import (
    ModelSource,
    built_in_names,
    is_sbml,
    is_text,
    locate,
    read_model,
)
from episweep.names import split_names
from episweep.options import STUDY_FLAGS, Group, Kind
from episweep.space.ranges import is_distribution
from episweep.space.ties import with_ties
from episweep.space.via import input_name
from episweep.text import parse_toml, read_text

if TYPE_CHECKING:
    from episweep.cube.datasets import CubeSource

_PATHS, _SWITCHES, _NUMBERS = (
    [name for name, flag in STUDY_FLAGS.items() if flag.kind is kind]
    for kind in (Kind.path, Kind.switch, Kind.number)
)
_PRODUCTS = ("out", "plot", "of", "at", "kind", "log", "size", "overwrite")
_KEYS = ("model", "description", *STUDY_FLAGS)
# Options as a study file or a user gives them, before they are checked.
_Unchecked = dict[str, Any]
_Cube = TypeVar("_Cube")
_Table = TypeVar("_Table")


def resolve(source: ModelSource, options: Group) -> tuple[Model, Group]:
    """The model, and the options with the study's values in place of each None."""
    model, merged = _resolve(source, dict(options))
    return model, cast(Group, merged)


def _resolve(source: ModelSource, given: _Unchecked) -> tuple[Model, _Unchecked]:
    study = _read_study(source)
    if "along" in given and "along" not in study:
        # This study is a sweep's, and so are the cube and the figure that it names.
        study = {key: value for key, value in study.items() if key not in _PRODUCTS}
    options = {key: study.get(key) if value is None else value for key, value in given.items()}
    for key in _NUMBERS:
        if isinstance(options.get(key), str):
            options[key] = number(options[key], f"--{key.replace('_', '-')}")
    model = read_model(study.get("model", source), options.pop("infected", None))
    tables = [key for key in ("vary", "set", "along") if key in given]
    for key in {"vary", "along"} & set(tables):
        for layer in (study, given, options):
            layer |= {key: _as_table(layer[key])} if key in layer else {}
    for key in tables:
        for table in (study.get(key), given[key]):
            if not isinstance(table, Mapping | None) and not (
                key == "along" and isinstance(table, str)
            ):
                raise InputError(
                    f"{key} must map names to values, as in {{'k': ...}}, not {quoted(table)}."
                )
    for key in tables:
        for name in study[key] if isinstance(study.get(key), Mapping) else ():
            if name in _KEYS and name not in model.parameters:
                raise InputError(
                    f"In {source}, {name} stands under [{key}]. Move it above the first table."
                )
    stored_name = functools.partial(input_name, model, via=options.get("via", study.get("via")))
    # A name given by a flag overrides the study's use of it, in whichever table.
    flagged = {
        stored_name(x) for key in tables if isinstance(given[key], Mapping) for x in given[key]
    }
    for key in {"vary", "set"} & set(tables):
        flags = {stored_name(name): name for name in given[key] or {}}
        merged = {}
        for name, value in (study.get(key) or {}).items():
            stored = stored_name(name)
            if stored in flags or stored not in flagged:
                merged[flags.get(stored, name)] = value
        options[key] = merged | dict(given[key] or {})
    if "method" not in given:
        for key in {"vary", "along"} & set(tables):
            options[key] = with_own_ranges(model, options[key], key)
    if options.get("ranges") is not None and "set" in options:
        _add_ranges(options, stored_name)
    if (varied := options.get("vary")) and "method" not in given:
        options["vary"] = {
            name: _read_tuple(name, values, options.get("samples") is not None)
            for name, values in varied.items()
        }
    if flagged:
        _drop_replaced_sampling(model, options, given, flagged)
    if settings := options.get("set"):
        moving = list(map(stored_name, _moving(options)))
        model, options["set"] = with_ties(model, settings, moving)
    return model, options


def _as_table(given: object) -> object:
    """Names alone, in a list or in text, as a table in which each has no range."""
    names = split_names(given) if isinstance(given, str) and "=" not in given else given
    is_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return dict.fromkeys(cast(list[str], names)) if is_names and names else given


def with_own_ranges(model: Model, table: _Table, option: str = "vary") -> _Table:
    """A table with the `range` of [about] for each name that has none of its own."""
    if not isinstance(table, Mapping):
        return table
    found = dict(table)
    for name in (name for name in table if table[name] is None):
        stored = settable_name(model, name) if name != "R0" else name
        if not (own := about_of(model).said_of(stored, "range")):
            form = "FROM:TO" if option == "along" else "FROM:TO:POINTS"
            raise InputError(
                f"--{option} takes NAME=RANGE, with no spaces, and {name} has no range. Write "
                f"{name}={form}, or give it a range under [about] in the model."
            )
        # A search chooses its own points.
        found[name] = ":".join(own.split(":")[:2]) if option == "along" else own
    return cast(_Table, found)


def _moving(options: _Unchecked) -> list[str]:
    """The names that `vary`, `along` and `via` give."""
    along = options.get("along") or ()
    along = [along.partition("=")[0]] if isinstance(along, str) else along
    return [*(options.get("vary") or ()), *along, *filter(None, [options.get("via")])]


def _add_ranges(options: _Unchecked, stored_name: Callable[[object], str]) -> None:
    """Add the rows of a table of ranges, but for the names that are given in another way."""
    from episweep.space.range_table import read_ranges

    taken = list(map(stored_name, [*_moving(options), *options["set"]]))
    for key, rows in zip(("vary", "set"), read_ranges(options["ranges"]), strict=True):
        options[key] = {x: rows[x] for x in rows if stored_name(x) not in taken} | options[key]


def cube_named_by(cube: _Cube) -> _Cube | str:
    """The cube that a study file writes. Anything but a TOML file stands for itself."""
    if not isinstance(cube, str | os.PathLike) or Path(cube).suffix.lower() != ".toml":
        return cube
    if (out := _read_study(cube).get("out")) is None:
        raise InputError(
            f"{cube} is not a cube, nor a study with an `out`. Store a sweep first, with "
            "`episweep run MODEL -o NAME.zarr`, and give that."
        )
    return out


def _read_tuple(name: str, values: object, is_sampled: bool) -> object:
    """A tuple lists values, unless it is a pair to sample between, as in `sensitivity`."""
    if not isinstance(values, tuple) or not all(isinstance(x, numbers.Real) for x in values):
        return values
    if len(values) == 2 and is_sampled:
        return ":".join(repr(float(end)) for end in values)
    if len(values) == 3 and isinstance(values[2], numbers.Integral) and int(values[2]) >= 10:
        warn(
            f"{name} takes just the three values in its tuple. For a grid, write "
            f"'{':'.join(map(str, values))}'; for these three, a list."
        )
    return values


def _drop_replaced_sampling(
    model: Model, options: _Unchecked, given: _Unchecked, flagged: set[str]
) -> None:
    """Forget the study's design or table, as far as flags have replaced what it drew."""
    ranges = (options.get("vary") or {}).values()
    if not any(map(is_distribution, ranges)) and "method" not in given:
        options |= {key: given[key] for key in ("samples", "design", "seed") if key in given}
    table = options.get("points")
    if given.get("points") is None and table is not None and hasattr(table, "columns"):
        left = [name for name in table.columns if name not in flagged]
        options["points"] = table[left] if set(left) & set(settable(model)) else None


def _read_study(source: ModelSource) -> _Unchecked:
    """The options that `source` holds: none, if it is a plain model."""
    if hasattr(source, "data_vars") or _is_cube(source):
        return _recorded_study(cast("CubeSource", source))
    if not isinstance(source, str | os.PathLike) or is_text(source) or source in built_in_names():
        return {}
    path = locate(source)
    if is_sbml(path):
        return {}
    data = parse_toml(read_text(path), str(path))
    if "model" not in data and ("equations" in data or not {"vary", "set"} & set(data)):
        return {}
    study = {key.replace("-", "_"): value for key, value in data.items()}
    for key, value in study.items():
        if key not in _KEYS:
            raise InputError(f"{path}: unknown key {quoted(key)}. {suggest(key, _KEYS)}")
        if key in _SWITCHES and not isinstance(value, bool):
            raise InputError(f"{path}: {key} must be true or false, without quotes.")
        if key in _NUMBERS and isinstance(value, str):
            study[key] = number(value, f"{path}: {key}")
    if "model" not in study:
        raise InputError(f'{path} names no model. Put a line such as model = "siqs" at its top.')
    # A study's paths start from its own folder, so that it runs from anywhere.
    for key in ("model", *_PATHS):
        value = study.get(key)
        if (
            isinstance(value, str)
            and "://" not in value
            and not is_text(value)
            and value not in built_in_names()
        ):
            study[key] = str(path.parent / os.path.expanduser(value.replace("\\", "/")))  # noqa: PTH111
    return study


def _is_cube(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or is_text(source) or source in built_in_names():
        return False
    return "://" in str(source) or os.path.isfile(Path(source) / "zarr.json")  # noqa: PTH113


def _recorded_study(cube: "CubeSource") -> _Unchecked:
    from episweep.cube.datasets import undamaged_part
    from episweep.cube.schema import recorded, recorded_model

    dataset = undamaged_part(cube)
    study = recorded(dataset.attrs, "space") | recorded(dataset.attrs, "settings")
    study = {
        key: value
        for key, value in study.items()
        if key in _KEYS and key not in ("out", "plot", *_SWITCHES, "scheduler")
    }
    vary, listed = study.get("vary", {}), study.get("points", {})
    if not isinstance(vary, dict) or not isinstance(listed, dict):
        raise InputError("The cube's 'space' attribute is damaged. Run the sweep again.")
    stored = [name for name, text in vary.items() if "sha256" in str(text)]
    for name in (*stored, *listed):
        if name not in dataset.variables or dataset[name].ndim != 1:
            raise InputError(
                f"The cube has lost its values of {quoted(name)}. Give the whole cube, or run the "
                "command that made it again, which repairs it."
            )
    vary |= {name: dataset[name].to_numpy() for name in stored}
    if listed:
        import pandas as pd

        study["points"] = pd.DataFrame({name: dataset[name].to_numpy() for name in listed})
    return study | {"model": recorded_model(dataset.attrs)}
