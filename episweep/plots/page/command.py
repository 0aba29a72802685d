"""The command that simulates a point of a cube, but for the values of that point."""

import math
import re
import shlex
from typing import TypedDict

import numpy as np
import xarray as xr

from episweep.cube.datasets import fixed_values, recorded_via, varied_names
from episweep.cube.schema import recorded, recorded_model
from episweep.model.language.definition import Model
from episweep.model.language.write import to_toml
from episweep.model.load import built_in_names, read_model
from episweep.model.structure.assembly import outline_of
from episweep.model.structure.next_generation import next_generation
from episweep.model.symbolic.evaluate import stacked
from episweep.model.symbolic.timing import timing_of

# A longer model would bury the command, and is offered as a file.
_LONGEST_INLINE = 3000
# How long a course runs if the cube has no end: this many stays in an infected compartment.
_STAYS, _SEASONS = 50, 20


class Command(TypedDict):
    # Up to the values of the point.
    start: str
    until: float
    file: str
    needsFile: bool
    model: str


def simulating_command(dataset: xr.Dataset) -> Command:
    """For a POSIX shell. A co-author has no model file, so the command holds the model itself."""
    model = recorded_model(dataset.attrs)
    text, file = to_toml(model.to_dict()), re.sub(r"\W", "_", model.name, flags=re.ASCII) + ".toml"
    is_built_in = model.name in built_in_names() and read_model(model.name) == model
    words = [model.name if is_built_in else text if len(text) <= _LONGEST_INLINE else file]
    held = {name: dataset[name].item() for name in varied_names(dataset) if not dataset[name].ndim}
    for name, value in (recorded(dataset.attrs, "space").get("set", {}) | held).items():
        words += ["--set", f"{name}={value}"]
    if via := recorded_via(dataset):
        words += ["--via", via.parameter]
    until = recorded(dataset.attrs, "settings").get("until") or _horizon(dataset, model)
    start = shlex.join(["episweep", "simulate", *words])
    return {
        "start": start,
        "until": until,
        "file": file,
        "needsFile": words[0] == file,
        "model": text,
    }


def _horizon(dataset: xr.Dataset, model: Model) -> float:
    """A round time, in the model's own unit, by which an outbreak has shown its course."""
    system = outline_of(model)
    values = system.defaults | fixed_values(dataset)
    at = system.at(values, system.start(values, 1))
    exits = [row[place] for place, row in enumerate(next_generation(system).transitions)]
    season = timing_of(system).period
    with np.errstate(all="ignore"):
        spans = _STAYS / stacked(exits, at, 1).ravel()
        if season is not None:
            spans = np.append(spans, _SEASONS * stacked([season], at, 1))
    longest = max(spans[np.isfinite(spans) & (spans > 0)], default=100.0)
    return float(round(longest, -math.floor(math.log10(longest))))
