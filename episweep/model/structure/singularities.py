"""Features of a model that the solver must know of: breeding, division by hosts, thresholds."""

import sympy as sp

from episweep.model.symbolic.algebra import Equal, Expr, Gate, Larger
from episweep.model.symbolic.evaluate import is_divisor
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import vanishes

# The width of a softened threshold, relative to its level.
_RAMP = 1e-7


def breeding_stock(system: System) -> dict[str, set[str]]:
    """For each uninfected compartment that can regrow from a trace, those that hold the trace."""
    flows, stock = system.flows, {}
    terms = {flow.term for group in flows.values() for flow in group}
    for name in system.uninfected:
        for flow in flows[name]:
            parents = set(flow.uses) - set(system.infected)
            if not parents:
                continue
            if -flow.term in terms:
                # A transfer breeds only if its target recruits, as by imitation.
                if name in flow.needs and (flow.inward or _may_turn(flow.form)):
                    stock[name] = {name}
            elif not (flow.inward or _may_turn(flow.term)):
                continue
            elif name in flow.needs:
                stock[name] = {name}
            else:
                for member in parents | {name}:
                    stock.setdefault(member, parents | {name})
    return stock


def _may_turn(term: Expr) -> bool:
    sums = (factor for factor in sp.Mul.make_args(term) if factor.is_Add)
    return any(len({part.could_extract_minus_sign() for part in x.args}) > 1 for x in sums)


def host_divisors(system: System) -> list[Expr]:
    """What the rates divide by that is zero when every compartment is, such as S + I + R."""
    powers = sp.Tuple(*system.rates.values()).atoms(sp.Pow)
    bases = {power.base for power in powers if is_divisor(power)}
    return sorted((x for x in bases if vanishes(x, system.rates)), key=sp.default_sort_key)


def softened(system: System, rate: Expr) -> Expr:
    """A rate with each threshold in the state made a steep ramp.

    A path that is pushed onto a threshold from both sides then slides along it, as Filippov's
    solution does, where the jump itself would be crossed again at every step.
    """

    def is_threshold(node: Expr) -> bool:
        is_inequality = isinstance(node, Gate) and not isinstance(node, Equal)
        return is_inequality and node.args[0].is_Add and bool(system.compartments_in(node))

    def ramp(gate: Expr) -> Expr:
        terms = gate.args[0].args
        levels = [term for term in terms if not system.compartments_in(term)] or terms
        size = sp.Add(*(Larger(term, -term) for term in levels))
        return (1 + sp.tanh(gate.args[0] / (_RAMP * size + 1e-300))) / 2

    return rate.replace(is_threshold, ramp)
