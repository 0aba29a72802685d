"""Parameters that are set to expressions in others, as by --set "beta_v=2*beta_h".

Such a parameter becomes a [let] name of the model that is run. So the tie holds wherever the
others move: over a grid, along a boundary, and in a derivative.
"""

import re
from collections.abc import Collection, Mapping

from episweep.errors import InputError, nearest, quoted
from episweep.model.language.build import build_model, claimed, parse_claim
from episweep.model.language.definition import (
    Formula,
    Model,
    bare,
    formulas,
    scales,
    settable,
    settable_name,
)
from episweep.model.language.derived_names import changing_names, own_names
from episweep.model.language.expression import ExpressionError, constant, parse
from episweep.names import INITIAL, canonical
from episweep.numerals import value_advice


def with_ties(
    model: Model, settings: Mapping[str, object], varied: Collection[str]
) -> tuple[Model, dict[str, object]]:
    """The model with the ties among some `settings` written in, and the settings that are left."""
    texts = {name: str(text) for name, text in settings.items() if _is_tie(model, text)}
    left = {name: value for name, value in settings.items() if name not in texts}
    if not texts:
        return model, left
    ties = {settable_name(model, name): text for name, text in texts.items()}
    given = {*varied, *map(canonical, left)}
    data = model.to_dict()
    lets, used = data.setdefault("let", {}), set[str]()
    for name, text in ties.items():
        if name in given:
            raise InputError(f"{name} is given by more than one of --vary and --set. Keep one.")
        formula = parse_claim(model, text, f"--set {name}", settable(model))
        _check(model, name, formula)
        used |= {node.name for node in formula.tree.names()}
        data.setdefault("parameters", {}).pop(name, None)
        data.get("about", {}).get(name, {}).pop("range", None)
        lets[name] = text

    # An initial value that is tied, or that a tie uses, needs a name in the model.
    for compartment, formula in formulas(model, "initial").items():
        if (name := INITIAL + compartment) in used.difference(ties, own_names(model)):
            value = constant(formula.tree, {})
            if value is not None or name in given:
                data["parameters"][name] = value or 0.0
            else:
                lets[name] = formula.text
        if name in (*used, *ties):
            data["initial"][compartment] = name
    return build_model(data, model.name, "With its --set values, the model"), left


def with_formulas(model: Model, kept: object) -> tuple[Model, object]:
    """The model with a [let] for each NAME=FORMULA that is to be kept, and the list of names."""
    items = [kept] if isinstance(kept, str) else kept
    if not isinstance(items, list | tuple) or not any("=" in str(item) for item in items):
        return model, kept
    data, names = model.to_dict(), []
    for name, sign, text in (str(item).partition("=") for item in items):
        if sign and canonical(name) in own_names(model):
            raise InputError(f"--keep defines {quoted(name)}, which the model has. Rename it.")
        if sign:
            data.setdefault("let", {})[name] = parse_claim(model, text, f"--keep {name}").text
        names.append(name)
    return build_model(data, model.name, "With --keep, the model"), names


def _is_tie(model: Model, value: object) -> bool:
    """Whether a value is an expression in the model's names, or a slip for one."""
    if not isinstance(value, str):
        return False
    try:
        names = {node.name for node in parse(value, claimed(model)).names()} - {"pi"}
    except ExpressionError:
        return False
    known = [*own_names(model), *settable(model)]
    if names and names <= set(known):
        return True
    return not value_advice(value) and any(nearest(name, known) for name in names)


def _check(model: Model, name: str, formula: Formula) -> None:
    used = {node.name for node in formula.tree.names()}
    arrays = claimed(model).arrays
    starts = [x for x in used if x in arrays and x not in own_names(model)]
    for part in (x for x in (name, *starts) if bare(x) in (*arrays, *scales(model))):
        raise InputError(f"{part} has strata, so --set cannot tie it. Use [let] in the model.")
    if name in used:
        mend = "Use other parameters."
        if name in model.parameters:
            own = re.sub(rf"\b{re.escape(name)}\b", f"{model.parameters[name]:.12g}", formula.text)
            mend = f"To start from its default, write {name}={own}"
        raise InputError(f"--set {name} refers to {name} itself. {mend}")
    if changing := sorted(used & changing_names(model)):
        start = f", or {INITIAL}{changing[0]}" * (changing[0] in model.compartments)
        raise InputError(
            f"--set {name} uses {changing[0]}, which changes over time. Use parameters{start}."
        )
