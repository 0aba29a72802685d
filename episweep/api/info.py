"""`episweep.info`."""

from episweep.api.study import cube_named_by
from episweep.cube.datasets import CubeSource, as_dataset
from episweep.cube.overview import Overview, overview


def info(cube: CubeSource) -> Overview:
    """What a cube holds and how much of it is pending, as the dict that `info --json` prints.

    >>> import episweep
    >>> found = episweep.info(episweep.sweep("siqs", {"k": [0.1, 0.5, 0.8]}))
    >>> found["points"], found["pending"], found["outcomes"]["endemic"]
    (3, 0, 2)
    """
    return overview(as_dataset(cube_named_by(cube), verify=True))
