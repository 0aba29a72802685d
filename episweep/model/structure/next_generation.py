"""The next-generation matrix, and R0 in closed form where that is quick."""

import functools
from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from episweep.model.structure.derived import DIVISOR, healthy_system, subsystem
from episweep.model.structure.flows import new_infections, split_terms
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.algebra import TIME, Expr, Gate
from episweep.model.symbolic.elimination import ClosedForm, Matrix, radius, tidy
from episweep.model.symbolic.entries import Unset
from episweep.model.symbolic.system import System, derivative
from episweep.names import INITIAL


@dataclass(frozen=True)
class NextGeneration:
    """New infections F and transitions V, linearised in the compartments `names`."""

    names: list[str]
    infections: Matrix
    transitions: Matrix
    # What must be zero for a disease-free state to exist: infections imported from outside.
    imports: list[Expr]
    # R0 in terms of the uninfected compartments.
    closed: ClosedForm | None


@functools.lru_cache(maxsize=64)
def next_generation(system: System) -> NextGeneration:
    # Compartments that never lead to transmission leave R0 as it is, and may make V singular.
    names = structure_of(system).spreading
    gains = new_infections(system)

    def linearised(rates: list[Expr]) -> Matrix:
        return [
            [at_a_trace(system, derivative(rate, system.symbols[x])) for x in names]
            for rate in rates
        ]

    infections = linearised([gains[name] for name in names])
    transitions = linearised([_net_outflow(system, name, gains[name]) for name in names])
    imports = [system.without_infection(system.rates[name]) for name in system.infected]
    pulses = (event.values.items() for event in system.events if event.repeats)
    imports += [
        system.without_infection(x) for own in pulses for y, x in own if y in system.infected
    ]
    # An inflow that is zero only because its source is empty would start with that source.
    imports += [
        derivative(x, system.symbols[y]) for x in imports for y in system.compartments_in(x)
    ]
    return NextGeneration(
        names,
        infections,
        transitions,
        [rate for rate in imports if rate != 0],
        closed_r0(infections, transitions),
    )


def at_a_trace(system: System, expression: Expr) -> Expr:
    """The limit as the infection falls to zero, in which a comparison such as I > 0 holds."""
    limits = {}
    for gate in expression.atoms(Gate):
        if system.without_infection(gap := gate.args[0]) == 0:
            slopes = (derivative(gap, system.symbols[name]) for name in system.infected)
            limits[gate] = gate.func(sp.Add(*slopes))
    return system.without_infection(expression.xreplace(limits))


def _net_outflow(system: System, name: str, gain: Expr) -> Expr:
    # Term by term, so that the new infections cancel.
    return sp.Add(*split_terms(system, gain)) - sp.Add(*split_terms(system, system.rates[name]))


def closed_r0(infections: Matrix, transitions: Matrix) -> ClosedForm | None:
    found = radius(infections, transitions)
    return None if found is None else ClosedForm({"R0": found[0]}, found[1])


def readable(system: System, expression: Expr, given: Collection[str]) -> Expr:
    """A closed form for display, with the initial values that are not `given` written out."""
    names = {INITIAL + name: value for name, value in system.initial.items()}
    initial = {
        sp.Symbol(name): Unset.formula(value) for name, value in names.items() if name not in given
    }
    return tidy(expression.xreplace(initial).xreplace({TIME: sp.S.Zero}))


@functools.lru_cache(maxsize=64)
def invasion_system(system: System, held: frozenset[str]) -> System:
    """A trace of infection in the healthy system, with its new infections divided by DIVISOR."""
    matrices = next_generation(system)
    symbols = [system.symbols[name] for name in matrices.names]
    rates = {
        name: sp.Add(
            *(
                (f / sp.Symbol(DIVISOR) - v) * x
                for f, v, x in zip(gains, losses, symbols, strict=True)
            )
        )
        for name, gains, losses in zip(
            matrices.names, matrices.infections, matrices.transitions, strict=True
        )
    }

    def linearised(value: Expr) -> Expr:
        total: Expr = sp.Add(*(at_a_trace(system, derivative(value, x)) * x for x in symbols))
        return total

    rates |= healthy_system(system, held).rates
    return subsystem(system, rates, tuple(matrices.names), held, linearised)
