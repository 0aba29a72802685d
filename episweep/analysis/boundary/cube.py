"""The cube that `episweep.boundary` gives."""

from collections.abc import Mapping

from episweep.analysis.boundary.along import Along, parse_along
from episweep.analysis.boundary.search import BOUNDARIES, DOUBLING, NOT_KNOWN, Bifurcation
from episweep.cube.schema import (
    Blueprint,
    Variable,
    flag_attributes,
    provenance,
    recorded,
    recorded_model,
)
from episweep.engine.coordinates import coordinates_of
from episweep.errors import InputError
from episweep.model.indexed.system import outlined, running_system
from episweep.model.language.definition import Model, about_of
from episweep.model.symbolic.timing import timing_of
from episweep.space.space import Space

KIND = "boundary"


def blueprint_of(model: Model, along: Along, space: Space, strain: str | None) -> Blueprint:
    coordinates, dimensions = coordinates_of(model, space), space.dimensions

    def variable(dtype: str, meaning: str) -> Variable:
        return Variable(dimensions, dtype, {"long_name": meaning})

    outputs = {x: variable("float64", f"{along.name} at which {y}") for x, y in BOUNDARIES.items()}
    flags = flag_attributes(Bifurcation, "direction of the bifurcation")
    outputs["bifurcation"] = Variable(dimensions, "int8", flags)
    for name in BOUNDARIES:
        outputs |= {
            f"{name}_R0": variable("float64", f"basic reproduction number at {name}"),
            f"{name}_last": variable("float64", f"{along.name} at the highest crossing of {name}"),
            f"{name}_side": variable("int8", "1 if infection or oscillation lies above, -1 below"),
            f"{name}_crossings": variable("int8", f"crossings in range; {NOT_KNOWN} if not known"),
        }
    if timing_of(outlined(running_system(model))).period is not None:
        outputs[DOUBLING] = variable("float64", f"{along.name} at which the seasonal cycle doubles")
    solved = [space.via.parameter] if space.via else []
    for name in (*coordinates, *solved):
        if name in outputs or name in space.counted:
            raise InputError(
                f"The result has its own '{name}', so no input can share it. Rename it."
            )
    outputs |= {name: variable("float64", f"{name} that was solved for") for name in solved}
    if unit := about_of(model).unit(along.name):
        for name in (x for x in outputs if x.removesuffix("_last") in (*BOUNDARIES, DOUBLING)):
            outputs[name].attributes["units"] = unit
    settings: dict[str, object] = {"along": {along.name: [along.low, along.high]}}
    settings |= {"strain": strain} if strain else {}
    sizes = dict(zip(dimensions, space.shape, strict=True))
    chunks = dict(zip(dimensions, space.chunk_shape(2**18), strict=True))
    attributes = provenance(model, space.record, settings, KIND)
    return Blueprint(sizes, chunks, coordinates, outputs, attributes)


def recorded_strain(attributes: Mapping[str, object]) -> str | None:
    strain = recorded(attributes, "settings").get("strain")
    return None if strain is None else str(strain)


def recorded_along(attributes: Mapping[str, object]) -> Along:
    return parse_along(recorded_model(attributes), recorded(attributes, "settings").get("along"))
