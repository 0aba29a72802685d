"""Where the rates are not smooth in the state: division by the hosts, and thresholds."""

import functools

import sympy as sp

from episweep.model.symbolic.algebra import Equal, Expr, Gate, Larger
from episweep.model.symbolic.evaluate import is_divisor
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import vanishes

# Before a compartment's name, the symbol for its size at the start. No model can hold a space.
START_SIZE = "size of "
# The width of a softened threshold, relative to its level; and at zero, relative to that size.
_RAMP, _RAMP_AT_ZERO = 1e-7, 1e-10


def host_divisors(system: System) -> list[Expr]:
    """What the rates divide by that is zero when every compartment is, such as S + I + R."""
    powers = sp.Tuple(*system.rates.values()).atoms(sp.Pow)
    bases = {power.base for power in powers if is_divisor(power)}
    return sorted((x for x in bases if vanishes(x, system.rates)), key=sp.default_sort_key)


def softened(system: System, rate: Expr) -> Expr:
    """A rate with each threshold in the state made a steep ramp: Filippov regularisation.

    A path that is pushed onto a threshold from both sides then slides along it, where the jump
    itself would be crossed again at every step.
    """

    def is_threshold(node: Expr) -> bool:
        return _is_inequality(node) and node.args[0].is_Add and bool(system.compartments_in(node))

    def ramp(gate: Expr) -> Expr:
        terms = gate.args[0].args
        levels = [term for term in terms if not system.compartments_in(term)] or terms
        size = sp.Add(*(Larger(term, -term) for term in levels))
        return (1 + sp.tanh(gate.args[0] / (_RAMP * size + 1e-300))) / 2

    return rate.replace(is_threshold, ramp).xreplace(_ramps_at_zero(system))


def _is_inequality(node: Expr) -> bool:
    return isinstance(node, Gate) and not isinstance(node, Equal)


@functools.lru_cache(maxsize=64)
def _ramps_at_zero(system: System) -> dict[Expr, Expr]:
    """For each test such as S > 0 that stops an outflow of S, a ramp that is zero where S is."""
    return {
        gate: sp.tanh(gate.args[0] / (_RAMP_AT_ZERO * sp.Symbol(START_SIZE + name)))
        for name, symbol in system.symbols.items()
        for flow in system.flows[name]
        for gate in flow.term.atoms(Gate)
        if not flow.inward and _is_inequality(gate) and gate.args[0] == symbol
    }
