"""The axes of a space as the coordinates of a cube."""

from episweep.cube.schema import Variable
from episweep.model.language.definition import Model, about_of
from episweep.space.space import Space


def coordinates_of(model: Model, space: Space) -> dict[str, Variable]:
    """A coordinate for each varied name and each label. Drawn values are left to their chunks."""
    coordinates, about = {}, about_of(model)
    for axis in space.axes:
        for name in (*axis.columns, *axis.distributions):
            scale = {"scale": "log" if name in space.logarithmic else "linear"}
            values = axis.columns.get(name)
            coordinates[name] = Variable(
                (axis.dimension,), "float64", scale | about.attributes(name), values
            )
        for name, labels in axis.labels.items():
            coordinates[name] = Variable((axis.dimension,), "str", {}, labels)
    return coordinates
