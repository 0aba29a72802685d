"""`episweep.load_model`."""

from collections.abc import Sequence

from episweep.api.study import resolve
from episweep.model.language.definition import Model
from episweep.model.load import ModelSource


def load_model(model: ModelSource, *, infected: str | Sequence[str] | None = None) -> Model:
    """A checked model, from a built-in name, a path, the text of a model file, or a dict.

    The path may be that of a model file, an SBML file, a study file or a cube. `infected` names
    the infected compartments, in place of the model's own list.

    >>> import episweep
    >>> sis = episweep.load_model({
    ...     "infected": ["I"],
    ...     "equations": {"S": "gamma*I - beta*S*I", "I": "beta*S*I - gamma*I"},
    ...     "parameters": {"beta": 0.5, "gamma": 0.25},
    ...     "initial": {"S": 0.99, "I": 0.01},
    ... })
    >>> sis.compartments
    ('S', 'I')
    """
    return resolve(model, {"infected": infected})[0]
