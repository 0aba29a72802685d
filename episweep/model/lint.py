"""The usual slips in a model that is otherwise valid."""

import numpy as np
import sympy as sp

from episweep.errors import InputError, suggest
from episweep.model.algebra import Expr, to_text
from episweep.model.definition import Model, formulas, used_names
from episweep.model.evaluate import evaluate
from episweep.model.flows import flows_of, split_terms
from episweep.model.structure import expanded_size
from episweep.model.system import System, system_of
from episweep.model.timing import timing_of


def balance(system: System) -> Expr:
    """N', the rate of change of the sum of all compartments."""
    total = sp.Add(*(term for rate in system.rates.values() for term in _terms(system, rate)))
    return sp.collect(total, list(system.symbols.values())) if len(total.args) < 100 else total


def _terms(system: System, rate: Expr) -> list[Expr]:
    """Terms with their sums of parameters opened, so that -(a + b)*I cancels against a*I."""
    terms = []
    for term in split_terms(system, rate):
        factor, rest = term.as_independent(*system.symbols.values(), as_Add=False)
        opened = sp.expand_mul(factor) if expanded_size(factor) <= 100 else factor
        terms += [part * rest for part in sp.Add.make_args(opened)]
    return terms


def slips(model: Model) -> list[str]:
    """What looks like a mistake."""
    system, used = system_of(model), used_names(model)
    shown = {
        node.name for formula in formulas(model, "let").values() for node in formula.tree.names()
    }
    found = [
        f"The parameter {name} is unused" + (" by the equations." if name in shown else ".")
        for name in model.parameters
        if name not in used
    ]
    flows = flows_of(system)
    found += [
        f"The infected compartment {name} has no outflow: nobody recovers from it or dies in it."
        for name in model.infected
        if all(flow.inward for flow in flows[name])
    ]
    remaining = set(_terms(system, balance(system)))
    for name, rate in system.rates.items():
        for term in _terms(system, rate):
            # Deaths are linear, so a nonlinear loss that reaches nobody is more likely a slip.
            uses = system.compartments_in(term)
            lost = term in remaining and term.could_extract_minus_sign()
            if (
                lost
                and len(uses) > 1
                and name not in model.infected
                and set(uses) & set(model.infected)
            ):
                found.append(
                    f"The outflow {to_text(-term)} from {name} has no matching inflow: "
                    "it shows in the balance N'."
                )
            elif lost and uses and name not in uses:
                found.append(
                    f"The outflow {to_text(-term)} from {name} does not vanish with {name}."
                )
    return found + timing_slips(system)


def timing_slips(system: System) -> list[str]:
    return [
        f"The times at which {text} switches could not be solved for, so a brief pulse could be "
        "missed. Write it with comparisons that are linear in t."
        for text in sorted(map(to_text, timing_of(system).unscheduled))
    ]


def likely_infected(system: System) -> list[str]:
    """Compartments that a contact between two others fills, and those that drive that contact."""
    flows, likely = flows_of(system), set()
    for name in system.rates:
        for flow in flows[name]:
            drained = {x for x in flow.uses if any(-flow.term == other.term for other in flows[x])}
            if flow.inward and len(flow.uses) > 1 and drained:
                spreaders = {
                    x for x in flow.uses if flow.term.xreplace({system.symbols[x]: sp.S.Zero}) == 0
                }
                likely |= {name} | spreaders - drained
    return [name for name in system.rates if name in likely]


def require_infected(model: Model) -> None:
    """Refuse a model that does not say which compartments are infected."""
    if model.infected:
        return
    likely = likely_infected(system_of(model))
    hint = f"Likely: --infected {','.join(likely)}" if likely else suggest("", model.compartments)
    raise InputError(
        f"The model {model.name} does not say which compartments are infected. Give --infected, "
        f'or put a line such as infected = ["I"] at the top of a model file. {hint}'
    )


def require_true_period(system: System, values: dict[str, float]) -> None:
    """Refuse a `forcing_period` at which the rates do not repeat."""
    timing = timing_of(system)
    if system.forcing_period is None or not timing.depends_on_time:
        return
    period, *switches = evaluate([system.forcing_period, *(t for t, _ in timing.switches)], values)
    if not 0 < period < np.inf:
        return
    late = max((time for time in switches if np.isfinite(time)), default=0.0) + 1000 * period
    times, rates = late + period * np.linspace(0.013, 0.987, 16), list(system.rates.values())
    now, next_cycle = (system.probe(rates, 16, **values, t=times + lag) for lag in (0, period))
    swing = np.abs(now).max(axis=1, keepdims=True)
    if timing.period is None or (np.abs(next_cycle - now) > 1e-4 * swing).any():
        raise InputError(
            f"forcing_period is {period:g}, but the rates do not repeat with that period. Correct "
            "it or remove it. A season that repeats is written with sin or cos: cos(2*pi*t) > 0."
        )
