"""A model as the arrows of its flow diagram."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from episweep.model.language.build import build_model
from episweep.model.language.definition import (
    Model,
    bare,
    families,
    formulas,
    transfers_of,
    used_names,
)
from episweep.model.structure.assembly import Outline, system_of
from episweep.model.symbolic.algebra import Expr, size
from episweep.model.symbolic.system import TOO_LONG, System, written
from episweep.model.symbolic.terms import Flow, donors

# A larger rate is not tidied, which could take long.
_LARGEST_TIDIED = 300


class Arrow(NamedTuple):
    """An end that is None lies outside the model. The rate is in the model's own language."""

    giver: str | None
    taker: str | None
    rate: str
    # The giver causes the flow and loses nothing by it, as in shedding or in giving birth.
    is_production: bool = False


def arrows_of(model: Model) -> list[Arrow]:
    """The lines of [flows] as they were typed, and the terms of [equations] matched up."""
    declared = [
        Arrow(giver.name if giver else None, taker.name if taker else None, rate.text)
        for giver, taker, rate in transfers_of(model).values()
    ]
    data = model.to_dict()
    if not declared:
        return list(_matched(model))
    if not data.get("equations"):
        return declared
    blank = {one.key(name): "0" for name, one in formulas(model, "equations").items()}
    own = {bare(key) for key in data["equations"] if bare(key) == key or key in blank}
    data["equations"] |= {key: zero for key, zero in blank.items() if bare(key) not in own}
    del data["flows"]
    return [*declared, *_matched(build_model(data, model.name))]


def _matched(model: Model) -> Iterator[Arrow]:
    system = _by_family(model)
    moved: dict[tuple[str | None, str | None], Expr] = defaultdict(lambda: sp.S.Zero)
    produced: dict[tuple[str, str], Expr] = defaultdict(lambda: sp.S.Zero)
    left = {x: -sp.Add(*(y.term for y in system.flows[x] if not y.inward)) for x in system.rates}
    gains = [(name, flow) for name in system.rates for flow in system.flows[name] if flow.inward]
    for name, gain in gains:
        givers = (x for x in _donors(gain, system) if x != name)
        # No compartment gives more than it loses, as it would seem to in a burst of virions.
        giver = next((x for x in givers if _is_never_negative(system, left[x] - gain.term)), None)
        if giver:
            moved[giver, name] += gain.term
            left[giver] -= gain.term
        elif len(gain.uses) == 1 and gain.needs - {name} and name in system.infected:
            produced[min(gain.needs), name] += gain.term
        else:
            moved[None, name] += gain.term
    for name, rest in left.items():
        if not _is_zero(system, rest):
            moved[name, None] = rest
    lets = {x: system.lets[x] for x in system.lets if x in used_names(model)}
    for (giver, taker), rate in moved.items():
        yield Arrow(giver, taker, _text(system, rate, lets))
    for (giver, taker), rate in produced.items():
        yield Arrow(giver, taker, _text(system, rate, lets), is_production=True)


def _by_family(model: Model) -> System:
    """One equation for each array, also where only some of its entries are infected."""
    if not model.strata:
        return system_of(model)
    names = Outline(model)
    infected = tuple(x for x in families(model) if x in map(bare, model.infected))
    return System(
        names.table("equations"), names.table("initial"), infected, names.defaults, names.lets
    )


def _donors(gain: Flow, system: System) -> list[str]:
    """Also one that lacks the gain's compartments, as in a term over N - S."""
    losers = [x for x, flows in system.flows.items() if any(y.term == -gain.term for y in flows)]
    return [*losers, *donors(gain, system.flows)]


def _is_never_negative(system: System, rate: Expr) -> bool:
    value, scale = system.probe([rate, sp.Add(*(x**2 for x in sp.Add.make_args(rate)))], 8)
    return not (value < -1e-9 * scale**0.5).any()


def _is_zero(system: System, rate: Expr) -> bool:
    """Whether its terms cancel."""
    return _is_never_negative(system, rate) and _is_never_negative(system, -rate)


def _text(system: System, rate: Expr, lets: dict[str, Expr]) -> str:
    """As short as it readily gets, with the model's own [let] names."""
    forms = [rate]
    if size(rate, _LARGEST_TIDIED) <= _LARGEST_TIDIED:
        # The sums that the model names, or divides by, stay whole.
        whole = {x: sp.Symbol(name) for name, x in lets.items() if x.is_Add}
        whole |= {x: sp.Dummy() for x in rate.xreplace(whole).atoms(sp.Pow) if x.base.is_Add}
        back = {symbol: x for x, symbol in whole.items() if symbol.is_Dummy}
        named = rate.xreplace(whole).xreplace(whole)
        forms = [sp.factor_terms(x).xreplace(back) for x in (named, sp.expand_mul(named))]
        sums = {x: symbol for x, symbol in whole.items() if not symbol.is_Dummy}
        for name, formula in reversed(lets.items()):
            if formula.is_Mul:
                forms += [x.subs(formula.xreplace(sums), sp.Symbol(name)) for x in forms[-2:]]
    return min((written(system, form) for form in forms), key=_length)


def _length(text: str) -> int:
    """The number of operations, so that a long name counts for no more than a short one."""
    return sum(map(text.count, "+-*/^(")) + 100 * (text == TOO_LONG)
