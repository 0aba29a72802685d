"""The `of` and `at` options: which outputs to draw, and which slice of a Dataset."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from episweep.cube.schema import recorded
from episweep.errors import InputError, quoted, suggest, whole
from episweep.names import canonical, split_names
from episweep.options import ByName, Names
from episweep.plots.labels import values_label
from episweep.space.ranges import Grid, parse_range
from episweep.space.space import SCENARIO

_MOST_SET_VALUES = 8


def chosen_outputs(dataset: xr.Dataset, of: Names | None, advice: str = "") -> list[str]:
    """The variables that `of` names, in a list or in text with commas."""
    if not isinstance(of, str | Sequence | None):
        raise InputError(f"of takes the name of an output, not {quoted(of)}.")
    held = [str(name) for name in dataset.data_vars]
    texts = [of] if isinstance(of, str) else of or []
    found = []
    for given in (part for text in texts for part in split_names(str(text))):
        name = given if given in held else canonical(given)
        if name == "R0" and name not in held:
            name = "R0_ngm" if "R0_ngm" in held else name
        if name not in held:
            hint = f"final_{name}" if f"final_{name}" in held else name
            mend = f"{suggest(hint, held)} {advice}".strip()
            raise InputError(f"There is no output {quoted(given)} to draw. {mend}")
        if dataset[name].dtype.kind not in "biuf":
            raise InputError(f"{quoted(name)} holds no numbers, so it cannot be drawn.")
        found.append(name)
    return list(dict.fromkeys(found))


def with_entries(dataset: xr.Dataset, of: Names | None) -> xr.Dataset:
    """Add each single entry that `of` names, such as `final_I[40+]`, as an output of its own."""
    texts = [of] if isinstance(of, str) else of if isinstance(of, Sequence) else []
    for name in (part.strip() for text in texts for part in split_names(str(text))):
        whole, _, inside = name.removesuffix("]").partition("[")
        if inside and name not in dataset and canonical(whole) in dataset.data_vars:
            array = dataset[canonical(whole)]
            strata = [x for x in array.dims if x in array.indexes and array[x].dtype.kind in "OUT"]
            labels = [inside] if len(strata) == 1 else inside.split(",")
            if len(labels) == len(strata):
                pairs = zip(map(str, strata), labels, strict=True)
                entry = array.isel(
                    {x: _places(dataset, x, label)[0] for x, label in pairs}, drop=True
                )
                dataset = dataset.assign({name: entry})
    return dataset


def is_log(coordinate: xr.DataArray) -> bool:
    return coordinate.attrs.get("scale") == "log"


def nearest_index(coordinate: xr.DataArray, value: float) -> int:
    """The place of the value that lies nearest, on the axis's own scale."""
    values = coordinate.to_numpy()
    if is_log(coordinate) and value > 0 and values.min() > 0:
        values, value = np.log(values), np.log(value)
    return int(np.abs(values - value).argmin())


def sliced(dataset: xr.Dataset, at: ByName | None) -> tuple[xr.Dataset, list[str]]:
    """The slice nearest to `at`, and the axes of which `at` lists several values."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map names to values, as in {{'k': 0.3}}, not {quoted(at)}.")
    known = list(dict.fromkeys(map(str, [*dataset.dims, *dataset.coords])))
    places: dict[str, list[int]] = {}
    labels: dict[str, str] = {}
    for given, value in (at or {}).items():
        name = given if given in known else canonical(str(given))
        if name not in known:
            # A parameter that was held is no misspelling of one that was varied.
            is_held = name in recorded(dataset.attrs, "model").get("parameters", ())
            mend = suggest("" if is_held else name, known)
            raise InputError(f"--at names {quoted(given)}, which was not varied. {mend}")
        if not dataset[name].ndim:
            raise InputError(f"The Dataset holds {name} at one value already. Drop it from at.")
        dimension = str(dataset[name].dims[0])
        if dimension in places:
            raise InputError(f"--at picks from {dimension} twice. Keep one.")
        places[dimension] = _places(dataset, name, value)
        if dataset[name].dtype.kind not in "iuf" and name != dimension:
            texts = set(dataset[name].to_numpy()[places[dimension]])
            labels |= {name: str(texts.pop())} if len(texts) == 1 else {}
    several = [name for name, found in places.items() if len(found) > 1]
    single = {name: found[0] for name, found in places.items() if len(found) == 1}
    return dataset.isel(places | single).assign_coords(labels), several


def _split_labels(text: str, labels: list[str]) -> list[str]:
    """The parts between commas, except those within a label such as `[20,40)`."""
    parts, found = text.split(","), []
    while parts:
        joins = (",".join(parts[:count]).strip() for count in range(len(parts), 0, -1))
        found.append(next((join for join in joins if join in labels), parts[0]))
        parts = parts[found[-1].count(",") + 1 :]
    return found


def _places(dataset: xr.Dataset, name: str, given: object) -> list[int]:
    if name in dataset.coords and dataset[name].dtype.kind not in "iuf":
        labels = [str(one) for one in dataset[name].to_numpy()]
        listed = given if isinstance(given, list | tuple) else _split_labels(str(given), labels)
        texts = [str(one) if str(one) in labels else str(one).strip() for one in listed]
        if name in dataset.indexes:  # a group may also be given by its position, counted from 1
            counted = {str(place): text for place, text in enumerate(labels, 1)}
            texts = [text if text in labels else counted.get(text, text) for text in texts]
        for text in (text for text in texts if text not in labels):
            raise InputError(
                f"No point has {quoted(text)} as its {quoted(name)}. "
                f"{suggest(text, dict.fromkeys(labels))}"
            )
        return [at for text in dict.fromkeys(texts) for at, one in enumerate(labels) if one == text]
    if name not in dataset.dims:
        raise InputError(
            f"{name} is sampled, so it has no slices. --at takes a grid axis, a label column or "
            f"{dataset[name].dims[0]}=NUMBER."
        )
    wanted = parse_range(name, given)
    if not isinstance(wanted, Grid):
        raise InputError(f"--at {name} takes a value or a list of values, not {quoted(given)}.")
    if name not in dataset.coords:
        last = dataset.sizes[name] - 1
        return [whole(f"--at {name}", value, 0, last) for value in wanted.values.tolist()]
    low, high = float(dataset[name].min()), float(dataset[name].max())
    for value in wanted.values:
        # An end of the range may be typed as a figure shows it, to four digits.
        if not low - 1e-3 * abs(low) <= value <= high + 1e-3 * abs(high):
            raise InputError(
                f"--at {name}={value:g} is outside the values of {name}, which run from {low:g} "
                f"to {high:g}. Choose one in that range."
            )
    return list(dict.fromkeys(nearest_index(dataset[name], value) for value in wanted.values))


def held_text(dataset: xr.Dataset) -> str:
    """The values that are the same throughout a figure: those sliced at, then those set."""
    held = {str(x): one.to_numpy().item() for x, one in dataset.coords.items() if not one.ndim}
    if list(held.values()).count(held.get(SCENARIO)) > 1:  # it repeats a table's own label
        del held[SCENARIO]
    fixed = list(recorded(dataset.attrs, "space").get("set", {}).items())
    text = values_label(held | dict(fixed[:_MOST_SET_VALUES]))
    return text + ", …" * (len(fixed) > _MOST_SET_VALUES)


def digits_to_tell(values: np.ndarray) -> int:
    """Enough digits for different values to get different labels."""
    distinct = np.unique(values)
    return next(n for n in range(4, 18) if len({f"{x:.{n}g}" for x in distinct}) == len(distinct))
