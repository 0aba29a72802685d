"""The names of what episweep derives from a model. They yield to the model's own."""

from episweep.model.language.definition import Model, families, formulas, series_of


def own_names(model: Model) -> set[str]:
    """The names that a model defines."""
    changing = (*families(model), *formulas(model, "let"), *series_of(model))
    return {*model.parameters, *model.tables, *changing}


def r0_name(model: Model) -> str:
    """The name under which the next-generation R0 is stored."""
    return "R0_ngm" if "R0" in own_names(model) else "R0"


def changing_names(model: Model) -> set[str]:
    """Time, the compartments, the series, and the [let] names that depend on them."""
    changing = {*families(model), *series_of(model), "t"}
    for name, formula in formulas(model, "let").items():
        if any(node.name in changing for node in formula.tree.names()):
            changing.add(name)
    return changing
