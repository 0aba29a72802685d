"""`episweep.models`."""

from episweep.model.load import built_in_names, read_model


def models() -> dict[str, str]:
    """The name of each built-in model, with its description.

    >>> import episweep
    >>> "siqs" in episweep.models()
    True
    """
    return {name: read_model(name).description for name in built_in_names()}
