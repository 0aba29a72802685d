"""A model's text, assembled into a system of SymPy equations."""

import functools
from dataclasses import replace

import sympy as sp

from episweep.errors import InputError
from episweep.model.language.definition import Formula, Model, forcing_period, formulas
from episweep.model.language.expression import ExpressionError
from episweep.model.structure.carriers import unlisted_carriers
from episweep.model.structure.transmission import transmission
from episweep.model.symbolic.algebra import TIME, Expr, convert
from episweep.model.symbolic.system import System


@functools.lru_cache(maxsize=64)
def system_of(model: Model) -> System:
    """The equations of a model."""
    names = {"pi": sp.pi, "t": TIME}
    names |= {name: sp.Symbol(name) for name in (*model.parameters, *model.compartments)}
    for name, formula in formulas(model, "let").items():
        names[name] = _converted(formula, names, f"[let] {name}")

    def table(key: str) -> dict[str, Expr]:
        entries = formulas(model, key).items()
        return {name: _converted(formula, names, f"[{key}] {name}") for name, formula in entries}

    rates, initial, period = table("equations"), table("initial"), forcing_period(model)
    system = System(
        rates=rates,
        initial={name: initial[name] for name in model.compartments},
        infected=model.infected,
        defaults=model.parameters,
        lets={name: names[name] for name in formulas(model, "let")},
        new_infections=table("new_infections"),
        disease_free=table("disease_free"),
        forcing_period=_converted(period, names, "forcing_period") if period else None,
    )
    # A time course needs no list of the infected, but the kernel must still guard their troughs.
    carriers = (
        unlisted_carriers(system.flows, model.infected)
        if model.infected
        else transmission(system.flows).infected
    )
    if not carriers:
        return system
    return replace(system, infected=(*model.infected, *carriers), carriers=carriers)


def claim_of(model: Model, formula: Formula, what: str) -> Expr:
    """An expression from outside the model file, with the model's [let] names written out."""
    names = {node.name: sp.Symbol(node.name) for node in formula.tree.names()}
    if "pi" not in (*model.parameters, *model.compartments):
        names["pi"] = sp.pi
    return _converted(formula, names | system_of(model).lets, what)


def _converted(formula: Formula, names: dict[str, Expr], where: str) -> Expr:
    try:
        expression = convert(formula.tree, names)
    except ExpressionError as fault:
        raise InputError(f"In {where}, {fault.problem}. {fault.mend}") from None
    if expression.has(sp.zoo, sp.nan, sp.oo, sp.I):
        raise InputError(f"{where} has no real value anywhere. Check its divisors and logarithms.")
    return expression
