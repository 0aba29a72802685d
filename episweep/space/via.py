"""R0 as an input. A parameter is then solved for at each point, so that R0 has the given value."""

from collections.abc import Collection
from dataclasses import dataclass

from episweep.errors import InputError
from episweep.model.language.definition import Model, formulas, is_initial, settable_name, strata_of
from episweep.model.language.derived_names import changing_names, r0_name
from episweep.names import canonical


@dataclass(frozen=True)
class Via:
    # R0, or a [let] name that depends on the parameters alone, such as the model's own R0.
    target: str
    parameter: str


def targets(model: Model) -> list[str]:
    """The names that may be given a value by way of a parameter."""
    changing = {*changing_names(model), *strata_of(model).arrays}
    return [r0_name(model), *(name for name in formulas(model, "let") if name not in changing)]


def input_name(model: Model, name: object, via: object) -> str:
    """The stored form of a name that is to be varied or set. With `via`, a target may be."""
    stored = canonical(str(name))
    if via is not None and stored in targets(model):
        return stored
    if stored in ("R0", r0_name(model)) and stored in targets(model):
        example = next((x for x in model.parameters if x.startswith("beta")), "PARAMETER")
        raise InputError(
            f"{stored} follows from the parameters. To give it a value, name the one that is to "
            f"be solved for: --via {example}."
        )
    return settable_name(model, name)


def checked_via(model: Model, via: object, given: Collection[str]) -> Via | None:
    """`given` are the names that are varied or set."""
    if via is None:
        return None
    parameter, r0 = settable_name(model, via), r0_name(model)
    if is_initial(model, parameter):
        raise InputError(f"--via takes a parameter, and {parameter} is an initial value.")
    if parameter in given:
        raise InputError(f"--via solves for {parameter}, so it cannot be varied or set. Keep one.")
    asked = [name for name in targets(model) if name in given]
    if not asked:
        own = " R0 is the model's own parameter." * ("R0" in model.parameters)
        raise InputError(
            f"--via {parameter} needs a value to reach.{own} Add --vary {r0}=0.5:5:100, or --set "
            f"{r0}=3."
        )
    if len(asked) > 1:
        raise InputError(f"One parameter cannot fix both {asked[0]} and {asked[1]}. Keep one.")
    return Via(asked[0], parameter)
