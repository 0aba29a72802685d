"""The axes of a space as the coordinates of a cube."""

from episweep.cube.schema import Variable
from episweep.space.space import Space


def coordinates_of(space: Space) -> dict[str, Variable]:
    """A coordinate for each varied name and each label. Drawn values are left to their chunks."""
    coordinates = {}
    for axis in space.axes:
        for name in (*axis.columns, *axis.distributions):
            scale = {"scale": "log" if name in space.logarithmic else "linear"}
            values = axis.columns.get(name)
            coordinates[name] = Variable((axis.dimension,), "float64", scale, values)
        for name, labels in axis.labels.items():
            coordinates[name] = Variable((axis.dimension,), "str", {}, labels)
    return coordinates
